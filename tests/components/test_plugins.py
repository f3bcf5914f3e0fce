import json
import random
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

import mfsim
from mfsim.engine.flow import Flow
from mfsim.testing import check_component

PLUGIN = """
import numpy as np, mfsim
from dataclasses import dataclass
@dataclass
class Signs:
    value: int = 1
    def draws(self, rng, length):
        while True:
            yield self.value * rng.choice([-1, 1], 100)
@mfsim.hookimpl
def mfsim_signs():
    return {NAMES}
"""
READER = """
import mfsim, pyarrow.parquet as pq
class Reader:
    def recognizes(self, path):
        return path.suffix == ".mine"
    def read(self, paths, options):
        return [pq.read_table(path.read_text()) for path in paths]
@mfsim.hookimpl
def mfsim_readers():
    return {"mine": Reader}
"""


@pytest.fixture
def install(tmp_path):
    """The command's own folder is on its path, so a package written there is installed."""

    def write(package, code):
        (info := tmp_path / f"{package}-1.2.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[mfsim]\n{package} = {package}\n")
        (tmp_path / f"{package}.py").write_text(code)

    return write


def test_a_plugin_works_by_name_beside_broken_ones(install, python, tmp_path):
    install("good", PLUGIN.replace("NAMES", "'coin': Signs"))
    install("forgetful", "def mfsim_signs(): ...")
    install("broken", "import no_such_module")
    install("hidden", "")
    (tmp_path / "hidden.py").unlink()
    (tmp_path / "hidden").mkdir()
    install("thief", PLUGIN.replace("NAMES", "'iid': Signs, 'odd': 3"))
    done = python("-m", "mfsim", "sign=coin", "sign.value=-1", "orders=1000", "report=false", "hydra.run.dir=run")
    assert done.returncode == 0
    assert "broken failed to import" in done.stderr and "sign=iid from the plugin thief" in done.stderr
    assert "sign=odd from the plugin thief" in done.stderr and "forgetful has no hooks" in done.stderr
    assert f"Python imported the folder {tmp_path / 'hidden'} in its place" in done.stderr
    assert mfsim.load(tmp_path / "run").summary["components"]["sign"] == {"package": "good", "version": "1.2"}
    assert "coin" in python("-m", "mfsim", "--help").stdout
    assert "sign=coin   (good 1.2)\n    sign.value = 1" in python("-m", "mfsim", "plugins").stdout

    done = python("-m", "mfsim", "sign=coin", "sign.value=2", "hydra.run.dir=bad")
    assert done.returncode == 1 and "from the plugin good failed" in done.stderr and "Traceback" not in done.stderr
    assert json.loads((tmp_path / "bad/summary.json").read_text())["status"] == "failed"


def test_two_plugins_with_one_name_are_both_named(install, python):
    for package in ("first", "second"):
        install(package, PLUGIN.replace("NAMES", "'coin': Signs"))
    done = python("-m", "mfsim", "sign=coin")
    assert done.returncode == 2 and "second is not available: first has that name" in done.stderr
    assert "pip uninstall second or pip uninstall first" in done.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("without_scorecard")
def test_a_plugin_can_read_a_format(install, python, tmp_path, recorded):
    install("reader", READER)
    (tmp_path / "day.mine").write_text(str(recorded / "events.parquet"))
    done = python("-m", "mfsim", "calibrate", "day.mine", "orders=1000", "report=false")
    assert done.returncode == 0 and "day.mine (mine)" in done.stdout and "20,000" in done.stdout


@dataclass
class Rule:
    rate: float = 0.04
    limit: float = 0.04

    def probability(self, y, n_imb, n_tot, age, distance):
        return self.rate

    def bound(self, n_imb, n_tot):
        return self.limit


class Uncompilable(Rule):
    def probability(self, y, n_imb, n_tot, age, distance):
        return float(Fraction(1, 25))


class Raising(Rule):
    def probability(self, y, n_imb, n_tot, age, distance):
        return self.rate * (age // age)


class Fickle(Rule):
    def probability(self, y, n_imb, n_tot, age, distance):
        return self.rate * random.random()


class Swapped(Rule):
    def probability(self, age, distance, y, n_imb, n_tot):
        return self.rate


class Unseeded:
    def draws(self, rng, length):
        while True:
            yield np.random.default_rng().choice([-1, 1], 1000)


class Short:
    def draws(self, rng, length):
        yield np.zeros(10)


def test_an_object_runs_like_the_built_in():
    assert mfsim.simulate(cancel=Rule(), orders=5000).trades == mfsim.simulate(cancel="poisson", orders=5000).trades


def test_code_that_numba_cannot_compile_still_runs():
    with pytest.warns(mfsim.MfsimWarning, match="cannot compile probability.*Fraction.*line") as warned:
        run = mfsim.simulate(cancel=Uncompilable(), orders=5000)
    assert len(warned) == 1 and run.trades == mfsim.simulate(cancel="poisson", orders=5000).trades


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cancel": Rule(rate=0.05)}, "above its bound of 0.04"),
        ({"cancel": Rule(rate=-1)}, "0 or more"),
        ({"cancel": Rule(limit=-1)}, r"bound\(.*gave -1"),
        ({"cancel": Swapped()}, "in the order y, n_imb"),
        ({"cancel": Raising()}, "ZeroDivisionError"),
        ({"placement": Short()}, "ended before the run did"),
        ({"sign": Short()}, "other than"),
        ({"sign": 3}, "no method draws"),
    ],
)
def test_nonsense_is_an_error_and_never_a_bias(keys, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        mfsim.simulate(orders=5000, **keys)


@pytest.mark.parametrize(
    ("group", "component", "message"),
    [("cancel", Rule(rate=0.05), "above its bound"), ("cancel", Fickle(), "differ"), ("sign", Unseeded(), "differ")],
)
def test_the_contract_check_can_fail(group, component, message):
    with pytest.raises(AssertionError, match=message):
        check_component(group, component)


def test_the_contract_check_sees_a_run_that_depends_on_the_batch_size(monkeypatch):
    """Nothing that a component is given shows the batch size, so the engine is made to leak it."""
    advance = Flow.advance

    def leaky(flow, until, most):
        flow.scalars.hazard_left += 0.5
        return advance(flow, until, most)

    monkeypatch.setattr(Flow, "advance", leaky)
    with pytest.raises(AssertionError, match="depends on the batch size"):
        check_component("cancel", Rule())


@dataclass
class Behind:
    """It has no draws, and its width is in ticks."""

    width: float = 5

    def place(self, draw, spread, tick, trend):
        return spread if draw < 0.3 else -self.width * tick * draw


@pytest.mark.filterwarnings("error::mfsim.MfsimWarning")
def test_a_placement_may_have_place_alone_and_fields_of_its_own():
    assert mfsim.simulate(placement=Behind(), orders=5000).trades.num_rows == pytest.approx(1500, rel=0.15)
