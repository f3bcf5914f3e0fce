"""The hidden value, and the trader's view by which it is judged."""

import dataclasses

import mfsim_template as template
import numpy as np
import pytest
import simpy

import mfsim
from mfsim.calibration.observed.day import days_of
from mfsim.calibration.observed.simulating import as_order_flow
from mfsim.calibration.observed.tables import order_table
from mfsim.calibration.observed.traders_view import Stretches, traders_view, wait_of
from mfsim.data.loading.reading import read_flow
from mfsim.data.options import Options
from mfsim.families.reactive.fitting.layout import columns_of
from mfsim.families.reactive.fitting.value import hindsight_of
from mfsim.testing import check_component
from tests.data.files import flow_of


def day_of(**keys):
    return days_of(as_order_flow(mfsim.simulate(stock="aapl_2012", record="events", **keys)._result))[0]


def view_of(day, wait=None):
    chosen = np.ones(len(day.orders), bool)
    return traders_view([Stretches.of(day, chosen)], wait or wait_of([day], [chosen]))


def test_the_view_of_a_small_file():
    """The quotes are 9.99 and 10.02. Half the probes see the sell at 9.98, which takes the bid to 9.90."""
    rows = [(1, "add", 20, "buy", 9.9, 5), (23.45, "fill", 1, "buy", 9.99, 10), (23.45, "fill", 3, "buy", 9.98, 10)]
    book = [(1, "add", 1, "buy", 9.99, 10), (1, "add", 2, "sell", 10.02, 10), (1, "add", 3, "buy", 9.98, 10)]
    (day,) = days_of(flow_of([*book, *rows, (44.95, "add", 21, "sell", 10.5, 1)]))
    found = view_of(day, wait=10).measures  # probes start 20, 21, 22 and 23 seconds in, and the trade is 22.45 in
    assert (found["fill_rate"], found["markout"], found["makers"]) == (3 / 8, -3, -2.5)
    assert found["saving"] == (3 * 3 - 3 * 9) / 8 and found["move"] == pytest.approx(4.5 * 0.75**0.5)


def test_the_view_of_the_real_aapl(real_data):
    """As a separate, plain implementation of the definitions gave it."""
    flow = read_flow([real_data / "lobster/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz"], Options())[0]
    view = view_of(days_of(flow)[0])
    gains = [view.measures[name] / view.spread for name in ("markout", "saving", "makers")]
    assert [view.measures["fill_rate"], *gains, view.measures["signal"]] == pytest.approx(
        [0.41, -0.21, 0.14, -0.08, 0.06], abs=0.01
    )


def test_the_value_brings_adverse_selection():
    markouts = {
        value: [view_of(day_of(value=value, seed=seed), 11) for seed in range(3)] for value in ("none", "random_walk")
    }
    none, walk = (np.mean([view.measures["markout"] / view.spread for view in views]) for views in markouts.values())
    assert walk < none - 0.1


def test_the_price_follows_the_value_and_its_volatility():
    moves = []
    for volatility in (0.5, 2):
        mids = day_of(value={"volatility": volatility}, orders=20_000).orders["mid"]
        moves.append(np.std(mids[1000:] - mids[:-1000]))
    assert moves[1] / moves[0] == pytest.approx(4, rel=0.35)


def test_hindsight_stops_at_the_end_of_what_is_fitted():
    day = day_of(orders=4000)
    fitted, other = np.arange(4000) < 2000, dataclasses.replace(day, orders=day.orders.copy())
    other.orders["mid"][2000:] += 500
    one, two = (hindsight_of(columns_of(order_table([each], [fitted]))) for each in (day, other))
    assert np.array_equal(one.values, two.values) and one[1:] == two[1:]
    assert one.values[1999] == day.orders["mid"][1999] and one.scale > 1
    cut = day.tape._replace(rows=day.tape.rows[day.tape.rows["time"] <= day.orders["time"][2001]])
    views = [traders_view([Stretches.of(each, fitted)], 2) for each in (day, dataclasses.replace(day, tape=cut))]
    assert views[0] == views[1] and np.isfinite([*views[0].measures.values()]).all()


def test_a_plugins_value_reaches_components_in_any_model():
    class Climbing:
        def draws(self, rng, length):
            while True:
                yield np.full(100, 0.01)

    class Informed:
        def choose(self, draw, market):
            return 1 if draw < (0.7 if market.value > market.mid else 0.3) else -1

    market = mfsim.Market(simpy.Environment(), sign=Informed, value=Climbing, warmup=0, orders=50_000)
    market.env.run(market.done)
    assert market.mid == pytest.approx(500, abs=60) and not hasattr(market, "value")
    check_component("value", template.Jumping(), stock="aapl_2012")


def test_a_shock_can_switch_the_value(cli):
    market = mfsim.Market(simpy.Environment(), stock="aapl_2012", orders=2000)
    market.shock(value="none")
    market.env.run(market.done)
    assert cli("stock=aapl_2012", "value=none", "orders=2000", "report=false", "hydra.run.dir=a").code == 0
    assert market.result().trades == mfsim.load("a").trades != mfsim.simulate(stock="aapl_2012", orders=2000).trades
    assert "value=none" in mfsim.load("a").summary["command"]


def test_an_older_calibration_has_no_value():
    keys = {"calibration": "tests/fixtures/format2/calibration", "family": "reactive", "orders": 100}
    assert mfsim.simulate(**keys).summary["config"]["value"] == {"name": "none"}
    with pytest.raises(mfsim.MfsimError, match="Calibrate again"):
        mfsim.simulate(value="random_walk", **keys)
