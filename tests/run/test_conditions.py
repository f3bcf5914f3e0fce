"""The conditions of a day. Each figure is a mean over seeds, and its tolerance is about three standard errors."""

import copy
from pathlib import Path

import numpy as np
import pytest
import simpy

import mfsim
from mfsim.config.conditions import FIGURES, USUAL_DEVIATIONS, conditions_of, covariance_of

STOCK = "aapl_2012"
SECONDS = 900


def figures(seed, shocked=False, **conditions):
    """Of the first quarter of an hour."""
    env = simpy.Environment()
    market = mfsim.Market(env, stock=STOCK, seed=seed, conditions=None if shocked else conditions)
    if shocked:
        market.shock(conditions=conditions)
    mids = []
    depths = []
    for time in range(30, SECONDS + 1, 30):
        env.run(time)
        mids.append(market.mid)
        depths.append(market.depth_arrays(1)[1].mean())
    trades = len(market.result().trades)
    return {"activity": trades, "volatility": np.std(np.diff(mids[::2])), "depth": np.median(depths[5:])}


@pytest.fixture(scope="module")
def usual():
    return [figures(seed) for seed in range(12)]


@pytest.mark.parametrize("shocked", [False, True])
@pytest.mark.parametrize("multiple", [0.5, 2])
@pytest.mark.parametrize("name", FIGURES)
def test_each_condition_moves_its_own_figure_by_about_its_multiple(name, multiple, shocked, usual):
    changed = [figures(seed, shocked, **{name: multiple}) for seed in range(12)]
    ratio = np.mean([day[name] for day in changed]) / np.mean([day[name] for day in usual])
    assert ratio == pytest.approx(multiple, rel=0.3)


def test_a_jump_of_the_value_moves_the_price_and_only_from_its_time():
    def mids(**conditions):
        env = simpy.Environment()
        market = mfsim.Market(env, stock=STOCK, conditions=conditions)
        return [env.run(time) or market.mid for time in (600, 1500)]

    calm = mids()
    crash = mids(jump=-0.02, jump_at=600)
    assert crash[0] == calm[0]
    assert crash[1] / calm[1] - 1 == pytest.approx(-0.02, abs=0.007)


def test_the_days_of_a_pair_have_the_same_conditions_and_opposite_prices():
    def holding(market, trader):
        trader.market_order("buy", 1)
        yield market.done

    days = mfsim.backtest(holding, days=12, stock="es_2023", workers=1).days.to_pydict()
    assert all(days[name][::2] == days[name][1::2] and len(set(days[name])) > 4 for name in FIGURES)
    assert np.corrcoef(days["pnl"][::2], days["pnl"][1::2])[0, 1] < -0.5


def test_the_draws_keep_the_mean_activity_variance_and_depth_and_have_the_stated_covariance():
    session = {"days": {name: [1.0] for name in FIGURES}}
    days = [conditions_of({"name": "varied"}, seed, session, FIGURES).day for seed in range(0, 4000, 2)]
    drawn = np.array([[getattr(day, name) for name in FIGURES] for day in days])
    assert np.mean(drawn ** [1, 2, 1], axis=0) == pytest.approx(1, abs=0.03)
    assert np.cov(np.log(drawn.T)) == pytest.approx(covariance_of(session), abs=0.02)


def test_many_fitted_days_set_the_spread_and_few_leave_the_default():
    def deviations(count):
        logs = np.random.default_rng(0).normal(0, 0.1, (3, count))
        return np.sqrt(np.diag(covariance_of({"days": dict(zip(FIGURES, np.exp(logs), strict=True))})))

    assert deviations(1) == pytest.approx(USUAL_DEVIATIONS * 2**0.5)
    assert deviations(2000) == pytest.approx(0.1, rel=0.06)


def test_a_key_multiplies_what_the_seed_drew():
    def drawn(**keys):
        run = mfsim.simulate(stock=STOCK, orders=100, seed=6, conditions={"name": "varied", **keys})
        return run.summary["conditions"]

    assert drawn(depth=0.5)["depth"] == pytest.approx(drawn()["depth"] / 2)
    assert drawn(depth=0.5)["activity"] == drawn()["activity"] != 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"conditions": "varied"}, "needs a session"),
        ({"conditions": "calm"}, "typical"),
        ({"conditions": {"volatility": 2}}, "needs a hidden value"),
        ({"stock": STOCK, "value": "none", "conditions": {"jump": -0.1}}, "needs a hidden value"),
        ({"stock": STOCK, "conditions": {"jump": -0.1, "jump_at": 6000}}, "before the session's end"),
        ({"stock": STOCK, "conditions": {"depth": 0}}, "conditions.depth"),
    ],
)
def test_conditions_that_cannot_apply_are_refused(keys, words):
    with pytest.raises(mfsim.MfsimError, match=words):
        mfsim.simulate(orders=100, **keys)


def spreads_and_depths(**keys):
    env = simpy.Environment()
    market = mfsim.Market(env, **keys)
    seen = []
    for time in np.linspace(0.05, 0.95, 60) * market.duration:
        env.run(time)
        seen.append((market.spread, market.depth_arrays(1)[1].mean()))
    return np.array(seen)


@pytest.mark.parametrize(("limit", "column"), [("spread", 0), ("queue", 1)])
def test_the_flow_leans_back_from_a_state_past_its_limit(limit, column):
    fit = mfsim.Calibration.load(Path(__file__).parents[1] / "fixtures/format4/calibration").summary

    def mean(factor):
        changed = copy.deepcopy(fit)
        changed["reactive"]["limits"][limit] *= factor
        days = [spreads_and_depths(calibration=changed, family="reactive", seed=seed) for seed in range(6)]
        return np.mean(days, axis=(0, 1))[column]

    assert mean(0.1) < 0.85 * mean(1)


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["aapl_2012", "msft_2012", "es_2023", "sse600536_2023"])
def test_no_varied_day_runs_away_or_freezes(stock):
    """In the day's own units, each stays within a factor of three of the median day."""
    days = []
    for seed in range(0, 60, 2):
        keys = {"stock": stock, "conditions": "varied", "seed": seed}
        depth = mfsim.simulate(orders=1, **keys).summary["conditions"]["depth"]
        days.append(spreads_and_depths(**keys).mean(axis=0) / [1, depth])
    assert np.all(np.max(days, axis=0) < 3 * np.median(days, axis=0))
