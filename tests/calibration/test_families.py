"""A family that is not mfsim's own gets all that the built-in ones get."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import gymnasium
import mfsim_template as template
import numpy as np
import pytest
import simpy

import mfsim
from mfsim import registry
from mfsim.testing import check_family

SEEN = []


@dataclass
class Spy(template.Resampled):
    def fit(self, observed):
        SEEN.append(observed)
        return super().fit(observed)


@dataclass
class Failing(template.Resampled):
    how: str = "raises"

    def fit(self, observed):
        fitted = super().fit(observed)
        if self.how == "raises":
            return fitted["no such key"]
        if self.how == "declines":
            raise mfsim.MfsimError("The tick is too small.")
        return (
            fitted
            | {
                "array": {"rate": np.ones(3)},
                "nan": {"rate": math.nan},
                "negative": {"rate": -1},
                "never cancels": {"cancel": 0, "q": [-1] * 50 + [None]},
                "fast": {"rate": 1e4},
                "never trades": {"q": [0, -1]},
            }[self.how]
        )

    def components(self, fitted):
        return super().components(fitted) | ({"book": {"max_orders": 2000}} if self.how == "never cancels" else {})


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    mfsim.simulate(stock="aapl_2012", orders=6000, record="events").save(folder)
    return folder


@pytest.fixture(scope="module")
def fit(data):
    return mfsim.calibrate(data, families=[Spy(), Failing()])


@pytest.fixture
def installed():
    """The template plugin, as pip would leave it. Its `undo` takes the plugin away."""
    monkeypatch = pytest.MonkeyPatch()
    plugins, failures = registry._installed()
    monkeypatch.setattr(registry, "_installed", lambda: ([*plugins, ("mfsim-template", "0.1", template)], failures))
    registry.catalog.cache_clear()
    yield monkeypatch
    monkeypatch.undo()
    registry.catalog.cache_clear()


def test_a_fit_never_sees_the_rows_that_it_is_tested_on(fit):
    whole, blocks, forward = SEEN
    time, duration = whole.orders["time"].to_numpy(), whole.seconds
    assert len(time) == 6000 and duration == time[-1] and [one.is_whole for one in SEEN] == [True, False, False]
    even = (time / (duration / 20 * (1 + 1e-9))).astype(int) % 2 == 0
    assert blocks.orders["step"].to_pylist() == np.flatnonzero(even).tolist()
    assert forward.orders["step"].to_pylist() == list(range(3000)) and forward.seconds == time[2999]
    assert 0.4 < blocks.seconds / duration <= 0.5 and len(set(blocks.orders["stretch"].to_pylist())) == 10
    for part in (blocks, forward):
        steps = part.orders["step"].to_numpy()
        own = np.isin(whole.cancellations["after"].to_numpy(), steps)
        assert part.cancellations["time"].to_pylist() == whole.cancellations["time"].filter(own).to_pylist()
        assert np.concatenate([before["step"] for before, _ in part.records()]).tolist() == steps.tolist()
        assert part.sample.orders == len(steps) and part.resting()["after"].max() == len(steps) - 1
    assert np.isnan(blocks.orders["gap"].to_numpy()).sum() == 10


def test_the_tables_are_the_runs_own(fit, data):
    observed, run = SEEN[0], mfsim.load(data)
    orders = {name: observed.orders[name].to_numpy() for name in observed.orders.column_names}
    trades = orders["kind"] >= mfsim.OrderKind.PARTIAL
    assert orders["size"][trades].tolist() == run.trades["size"].to_pylist()
    assert orders["sign"][trades].tolist() == run.trades["sign"].to_pylist()
    assert np.array_equal(trades, orders["q"] >= orders["spread"])
    cancels = run.events.filter(np.array(run.events["event"].to_pylist()) == "cancel")
    assert observed.cancellations["size"].to_pylist() == cancels["size"].to_pylist()[: len(observed.cancellations)]
    assert orders["resting"].mean() == pytest.approx(run.summary["flow"]["mean_book_size"], rel=0.01)


def test_it_is_scored_and_drawn_beside_a_family_that_raises(fit, tmp_path):
    card = fit.summary["scorecard"]
    for test in ("in_sample", "blocks", "forward"):
        assert card[test]["families"]["Spy"]["miss"] > 0 and card[test]["traders_views"]["Spy"]["gap"] > 0
        assert "KeyError: 'no such key', at line" in card[test]["reasons"]["Failing"]
    pace = card["in_sample"]["families"]["Spy"]["statistics"]["transactions_a_minute"]["value"]
    fitted = fit.summary["families"]["Spy"]["fitted"]
    assert pace == pytest.approx(60 * fitted["rate"] * fitted["q"].count(None) / len(fitted["q"]), rel=0.1)
    assert card["best"] == "Spy" and {"book_spy", "markouts"} <= fit.figures().keys()
    fit.save(tmp_path, report=True)
    assert mfsim.Calibration.load(tmp_path).summary == fit.summary
    with pytest.raises(mfsim.MfsimError, match=r"could not be fitted to this data.*KeyError"):
        mfsim.simulate(calibration=fit, family=Failing)


def test_it_runs_in_the_session_with_impact_and_in_the_environments(fit, data):
    keys = {"calibration": fit, "family": Spy}
    market = mfsim.Market(simpy.Environment(), **keys)
    assert market.currency_tick == 0.01 and market.duration == fit.summary["session"]["duration"]
    result = mfsim.backtest("twap", 2, replay=data, workers=1, **keys)
    assert len(result.days) == 3 and result.fills["own_impact"].to_numpy()[-1] < 0
    envs = gymnasium.make_vec("mfsim.gym:mfsim/Execution-v1", 2, tapes=1, steps=5, messages=20, **keys)
    assert np.isfinite(envs.reset(seed=0)[0]).all()


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ("declines", "The tick is too small."),
        ("array", "plain JSON.*tolist"),
        ("nan", "plain JSON"),
        ("negative", "arrival.rate must be"),
        ("never cancels", "book.max_orders"),
        ("fast", "clock runs away"),
        ("never trades", "no transactions"),
    ],
)
def test_a_family_that_fails_gets_a_reason(data, how, reason, monkeypatch):
    monkeypatch.setattr("mfsim.calibration.scorecard.comparison.MOST_ORDERS", 40_000)
    monkeypatch.setattr("mfsim.calibration.study._Study._can_split", lambda *_: False)  # one test is enough
    found = mfsim.calibrate(data, families=[Failing(how=how)]).summary
    with pytest.raises(mfsim.MfsimError, match=reason):
        raise mfsim.MfsimError(found["scorecard"]["in_sample"]["reasons"]["Failing"])
    assert found["scorecard"]["best"] is None


def test_from_the_command_line_and_without_the_plugin(installed, cli, data):
    done = cli("calibrate", data, "families=[resampled,mike_farmer]", "orders=2e4", "report=false", "hydra.run.dir=fit")
    assert done.code == 0 and len(done.out.splitlines()) <= 24 and "naive forecast" in done.out
    fitted = json.loads(Path("fit/calibration.json").read_text())["families"]["resampled"]["fitted"]
    quiet = "calibration=fit", "family=resampled", "report=false"
    assert cli(*quiet, "family.speed=2", "size.sigma=0.5", "sign=iid", "hydra.run.dir=a").code == 0
    run = mfsim.load("a")
    assert run.summary["config"]["arrival"]["rate"] == 2 * fitted["rate"]
    assert run.summary["config"]["size"] == {"name": "lognormal", "median": fitted["median_size"], "sigma": 0.5}
    assert cli(*run.summary["command"].split()[3:], "report=false", "hydra.run.dir=b").code == 0
    keys = {"family": {"name": "resampled", "speed": 2}, "size": {"sigma": 0.5}}
    assert mfsim.load("b").trades == run.trades == mfsim.simulate(calibration="fit", **keys).trades
    assert "family=resampled" in cli("backtest", "strategy=twap", "calibration=fit", "days=1", "report=false").out
    alone = cli("family=resampled", "orders=2000", "report=false")
    assert alone.code == 0 and "azn" not in alone.out and "Paper" not in alone.out

    installed.undo()
    registry.catalog.cache_clear()
    assert mfsim.Calibration.load("fit").figures() and cli("calibration=fit", "orders=1000", "report=false").code == 0
    with pytest.raises(mfsim.MfsimError, match="pip install mfsim-template"):
        mfsim.simulate(calibration="fit", family="resampled")
    for words in (quiet, ("backtest", "strategy=twap", "calibration=fit")):
        assert "pip install mfsim-template" in cli(*words).err


def test_only_fitting(cli, data):
    done = cli("calibrate", data, "families=[reactive]", "scorecard=false", "hydra.run.dir=fit")
    assert done.code == 0 and "Fitted: reactive" in done.out and Path("fit/report.html").exists()
    assert cli("calibration=fit", "orders=500", "report=false").out.startswith("stock=calibrated family=reactive")
    assert "'families=[mike_farmer]'" in cli("calibration=fit", "family=mike_farmer").err
    assert "Did you mean reactive" in cli("calibrate", data, "families=[reactiv]").err


def test_a_stored_number_is_checked_before_it_runs(fit):
    for damage, message in (({"rate": math.inf}, "not finite"), ({"q": ["far"]}, "placement")):
        entry = fit.summary["families"]["Spy"]
        families = {"Spy": entry | {"fitted": entry["fitted"] | damage}}
        with pytest.raises(mfsim.MfsimError, match=message):
            mfsim.simulate(calibration=fit.summary | {"families": families}, family=Spy)


def test_components_that_are_passed_as_classes_keep_the_session():
    groups = ("sign", "placement", "size", "arrival", "cancel")
    classes = {group: registry.find(group, "reactive").cls for group in groups}
    named = mfsim.simulate(stock="aapl_2012", orders=2000)
    for family in (None, "mike_farmer"):
        run = mfsim.simulate(stock="aapl_2012", orders=2000, family=family, **classes)
        assert run.trades == named.trades and run.summary["session"] == named.summary["session"]


def test_the_check_of_a_family_can_fail(data):
    @dataclass
    class Unseeded(template.Resampled):
        def fit(self, observed):
            return super().fit(observed) | {"rate": np.random.default_rng().random()}

    for family, message in (
        (Unseeded(), "differ"),
        (Failing(how="nan"), "JSON"),
        (Failing(how="never trades"), "no trans"),
    ):
        with pytest.raises(AssertionError, match=message):
            check_family(family, data)
