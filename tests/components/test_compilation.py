"""A compiled method gives Python's answer, and is compiled once."""

import shutil
import types
from dataclasses import dataclass
from math import exp
from pathlib import Path

import numpy as np
import pytest
import simpy

import mfsim
from mfsim.engine.compiler import native
from mfsim.testing import check_component

pytestmark = pytest.mark.filterwarnings("error::mfsim.MfsimWarning")


def rule(expression, arguments="", **members):
    source = f"def probability(self, y, n_imb, n_tot, age, distance{arguments}): return {expression}"
    exec(source, scope := {"np": np, "math": __import__("math"), "__name__": "user"})
    return type("Rule", (), {"probability": scope["probability"], "bound": bound, **members})


def bound(self, n_imb, n_tot):
    return 0.3


def trades(cancel):
    return mfsim.simulate(cancel=cancel, orders=20_000).trades


@pytest.mark.parametrize(
    ("tricky", "plain"),
    [
        ("0.01 + 0.5 * (2 + age) ** -1", "0.01 + 0.5 / (2 + age)"),
        ("0.01 + 0.5 * pow(2 + age, self.k)", "0.01 + 0.5 / (2 + age)"),
        ("0.03 + 0.25 * 2 ** -age", "0.03 + 0.25 * 0.5 ** age"),
        ("0.2 if age ** 12 > 0 else 0.01", "0.2 if age else 0.01"),
        ("0.01 if (age + 1) * 2**30 * 2**30 > 0 else 0.3", "0.01"),
    ],
)
def test_whole_numbers_behave_as_in_python(tricky, plain):
    assert trades(rule(tricky, k=-1)) == trades(rule(plain))


def test_the_lifetime_under_a_negative_power():
    run = mfsim.simulate(cancel=rule("0.01 + 0.5 * (2 + age) ** -1"), orders=200_000)
    assert run.summary["flow"]["mean_lifetime"] == pytest.approx(13, abs=1)


@pytest.mark.parametrize("arguments", ["", ", market"])
def test_a_disagreement_that_is_found_at_once_leaves_the_rule_to_python(arguments):
    # A list becomes an array, which a product does not repeat.
    differing = rule("(self.rates * 2)[0]", arguments, rates=[0.02])
    with pytest.warns(mfsim.MfsimWarning, match="gives 0.04 when compiled and 0.02 in Python"):
        assert trades(differing) == trades(rule("0.02"))
    with pytest.raises(AssertionError, match="they differ"):
        check_component("cancel", differing)


def test_one_that_shows_late_stops_the_run():
    with pytest.raises(mfsim.MfsimError, match="they differ"):
        trades(rule("(self.rates * 2)[0] if market.step > 0 else 0.04", ", market", rates=[0.02]))


def test_what_python_refuses_is_refused():
    with pytest.raises(mfsim.MfsimError, match="negative integer powers"):
        trades(rule("0.01 + 0.2 * np.power(2 + age, -1)"))


def test_an_infinity_where_python_raises_is_reported_and_used():
    with pytest.warns(mfsim.MfsimWarning, match="goes on with an infinity"):
        assert trades(rule("min(0.1, math.exp(-math.log(age)))")) == trades(rule("min(0.1, 1 / (age + 1e-300))"))


def test_the_record_is_read_only():
    class Vandal:
        def choose(self, draw, market):
            volume = market.volume
            if market.step > 10**6:
                volume[0] = 0
            return 1

    with pytest.raises(mfsim.MfsimError, match="writes to market"):
        mfsim.simulate(sign=Vandal, orders=10)


rate, SCALE = 0.9, 1.0  # one shares its name with a field, and the other is read


def falling(age):
    return exp(-age / 1000) * SCALE


@dataclass
class Reading:
    rate: float = 0.04

    def probability(self, y, n_imb, n_tot, age, distance):
        return self.rate * falling(age)

    def bound(self, n_imb, n_tot):
        return 0.3


def test_a_rule_is_compiled_again_only_when_a_global_that_it_reads_changes(monkeypatch):
    def count():
        mfsim.Market(simpy.Environment(), cancel=Reading(next(rates)), warmup=10)
        return len(native._compiled)

    rates = iter([0.03, 0.04, 0.05, 0.06])
    first = count()
    monkeypatch.setitem(globals(), "rate", 0.1)
    assert count() == first
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert count() == count() == first + 1


def test_a_changed_setting_in_a_module_is_seen():
    settings, reader = types.ModuleType("settings"), rule("settings.RATE")
    reader.probability.__globals__["settings"] = settings
    for settings.RATE in (0.02, 0.1):
        assert trades(reader) == trades(rule(str(settings.RATE)))


def test_an_edit_to_any_source_file_renews_the_compiled_code(python, tmp_path):
    shutil.copytree(Path(mfsim.__file__).parent, tmp_path / "mfsim", ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "import numpy as np; from mfsim.data.replay.tape import TAPE_ROW, still_resting; rows = np.zeros(2, TAPE_ROW);"
        "rows['event'] = 0, 3; rows['size'] = 100, 70; print(still_resting(rows)['size'])"
    )
    assert python("-c", code).stdout == "[70.]\n"
    events = tmp_path / "mfsim/data/events.py"
    events.write_text(events.read_text("utf-8").replace("RESIZE = 3 ", "RESIZE = 33 "), "utf-8")
    assert python("-c", code).stdout == "[30.]\n"


OUT_OF_BOUNDS = """
import numpy as np
from mfsim import jit
from mfsim.engine.compiler.arrays import Arrays
from mfsim.engine.compiler.calls import address_of, call_kernel

class Table(Arrays):
    cells: np.ndarray

def read(table, row, column):
    return table.cells[row, column]

def call(address, table, row, column):
    return call_kernel(address, (table, row, column))

table = Table(cells=np.arange(6).reshape(2, 3))
address = address_of(jit.compiled_kernel(read, table, 0, 0))
for index in ((1, 2), (0, 3), (2, 0), (1, -1)):
    try:
        print(jit.entry_point(call, 0, table, 0, 0)(address, table, *index))
    except IndexError:
        print("refused")
"""


def test_bounds_are_checked_on_request_and_the_error_passes_through_a_calling_kernel(python, tmp_path):
    (tmp_path / "reading.py").write_text(OUT_OF_BOUNDS)
    assert python("reading.py", NUMBA_BOUNDSCHECK="1").stdout.split() == ["5", "refused", "refused", "refused"]
