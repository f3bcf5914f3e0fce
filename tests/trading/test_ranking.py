"""Several strategies on the same days, and their ranking."""

import itertools
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pytest
import simpy
from pyarrow import csv

import mfsim
from mfsim.backtesting import jobs
from mfsim.backtesting.ranking import overfitting_of, ranking_of
from mfsim.statistics.day_means import mean_over

FORMAT_4 = Path(__file__).parents[1] / "fixtures/format4"
MARKET = {"stock": "es_2023", "days": 4, "workers": 1}


def watching(market, trader):
    for count in range(200):
        yield market.next_order() if count % 2 else market.next_transaction()
        trader.limit_order("buy" if market.step % 2 else "sell", market.bid + market.step % 3, 1 + market.volume % 5)


def shocking(market, trader):
    yield market.env.timeout(100)
    with suppress(BaseException):
        market.shock(conditions={"activity": 2})
    yield from watching(market, trader)


def copying(market, trader):
    yield market.env.timeout(100)
    future = market.copy(simpy.Environment(), seed=1)
    future.env.run(100)
    trader.market_order("buy" if future.mid > market.mid else "sell", len(market.result().trades))


def test_each_strategy_gets_what_it_would_get_alone():
    strategies = {"maker": {"name": "market_maker", "size": 1}, "w": watching, "s": shocking, "c": copying}
    together = mfsim.backtest(strategies, latency=0.01, **MARKET)
    for label, strategy in strategies.items():
        alone = mfsim.backtest(strategy, latency=0.01, **MARKET)
        for joined, own in ((together.days, alone.days), (together.fills, alone.fills)):
            assert len(own) and joined.filter(pc.field("strategy") == label).drop_columns("strategy").equals(own)


def test_each_day_is_recorded_once(monkeypatch):
    seeds = []
    record = jobs.recorded_tape
    monkeypatch.setattr(jobs, "recorded_tape", lambda config: seeds.append(config.keys.seed) or record(config))
    mfsim.backtest({size: {"name": "twap", "quantity": size} for size in (20, 40, 60)}, **MARKET)
    assert seeds == [0, 1, 2, 3]


def test_batches_keep_a_day_together_unless_a_worker_would_idle():
    def sizes(days, workers):
        listed = [jobs.Job(day, strategy) for day in range(days) for strategy in range(6)]
        batches = jobs.batches_of(listed, workers)
        assert list(itertools.chain(*batches)) == listed
        return list(map(len, batches))

    assert sizes(3, 2) == [6, 6, 6] and sizes(1, 3) == [2, 2, 2]


def test_one_market_call_repeats_a_day():
    day = mfsim.backtest(watching, **MARKET).days.to_pylist()[3]
    env = simpy.Environment()
    market = mfsim.Market(env, stock="es_2023", conditions="varied", seed=int(day["day"]))
    trader = market.trader()
    env.process(watching(market, trader))
    env.run(market.done)
    assert sum(fill.size for fill in trader.fills) == day["volume"]
    assert market.result().summary["conditions"]["activity"] == day["activity"] != 1


def test_edge_is_the_profit_less_inventory_and_the_blocks_add_up(recorded):
    result = mfsim.backtest("market_maker", replay=recorded, maker_fee=1e-5)
    (day,) = result._study["settings"][0]["days"]
    assert day["edge"] == pytest.approx(day["pnl"] - result.fills["inventory"].to_numpy().sum())
    assert [sum(day["blocks"][name]) for name in ("edge", "pnl")] == pytest.approx([day["edge"], day["pnl"]])
    assert result.ranking["real_error"][0].as_py() > 0 and day["activity"] is None


def settings_of(real=(), simulated=()):
    """Each argument has a row for each strategy, and a column for each day."""
    settings = []
    for index in range(max(len(real), len(simulated))):
        days = []
        for is_real, values in ((True, real), (False, simulated)):
            own = values[index] if len(values) else ()
            days += [{"day": day, "real": is_real, "edge": value} for day, value in enumerate(own)]
        settings.append({"label": str(index), "days": days})
    return settings


def test_the_score_is_the_mean_of_both_kinds_and_the_error_is_paired():
    rows = ranking_of(settings_of([[0, 100], [2, 104]], [[10, 50, 90], [11, 51, 91]]), "edge")
    assert [(row["strategy"], row["score"], row["difference"]) for row in rows] == [("1", 52, 0), ("0", 50, -2)]
    assert rows[1]["difference_error"] == pytest.approx(0.5) and rows[1]["real_error"] == pytest.approx(50)


def test_only_the_days_that_all_finished_are_ranked():
    rows = ranking_of(settings_of(simulated=[[1, 1, 100], [2, 2]]), "edge")
    assert [row["score"] for row in rows] == [2, 1]


def test_the_best_is_seldom_ruled_out_and_a_bad_one_usually_is():
    """Nine strategies are equal, which is the worst case for the first of them."""
    random = np.random.default_rng(0)
    tied = []
    for _ in range(300):
        values = random.normal(size=(10, 20)) + 10 * random.normal(size=20)
        values[9] -= 2
        rows = ranking_of(settings_of(simulated=values), "edge")
        tied.append([next(row["tied"] for row in rows if row["strategy"] == label) for label in "09"])
    equal, bad = np.mean(tied, axis=0)
    assert 0.93 < equal < 1 and bad < 0.02


def test_the_error_of_paired_days_is_that_of_the_pairs():
    values = [5, -3, 10, -6, 1, 5]
    paired = mean_over([{"pair": day // 2} for day in range(6)], values)
    assert paired == pytest.approx((2, np.std([1, 2, 3], ddof=1) / 3**0.5, 2))
    assert mean_over([{}] * 6, values).error == pytest.approx(np.std(values, ddof=1) / 6**0.5)


def test_overfitting_is_a_half_for_noise_and_nothing_for_skill():
    random = np.random.default_rng(0)
    noise = [overfitting_of(settings_of(random.normal(size=(10, 8))), "edge") for _ in range(200)]
    assert np.mean(noise) == pytest.approx(0.5, abs=0.06)
    skill = random.normal(size=(10, 40)) + 3 * np.arange(10)[:, None]
    assert overfitting_of(settings_of(skill), "edge") == 0
    assert overfitting_of(settings_of(skill[:, :7]), "edge") is None


def test_a_sweep_of_two_keys_is_ranked_and_drawn(cli):
    words = ["strategy=market_maker", "strategy.size=1,2", "strategy.behind=0,1", "strategy.interval=20"]
    done = cli("backtest", "-m", *words, "stock=es_2023", "days=4", "workers=2", "rank_by=pnl", "hydra.run.dir=out")
    assert done.code == 0 and "The best is size=" in done.out and "Simulated profit" in done.out
    days = csv.read_csv("out/backtest.csv")
    ranking = json.loads(Path("out/backtest.json").read_text("utf-8"))["ranking"]
    means = days.group_by("strategy").aggregate([("pnl", "mean")]).sort_by([("pnl_mean", "descending")])
    assert [row["score"] for row in ranking] == pytest.approx(means["pnl_mean"].to_pylist())
    assert "Score by size and behind" in Path("out/report.html").read_text("utf-8")


def test_a_failure_names_its_strategy_and_keeps_what_finished():
    def broken(market, trader):
        yield market.env.timeout(1)
        raise ValueError("no")

    with pytest.raises(mfsim.MfsimError, match="The strategy 'b' failed") as raised:
        mfsim.backtest({"a": watching, "b": broken}, **MARKET)
    assert raised.value.backtest.days["strategy"].to_pylist() == ["a"]
    assert "2 strategies" in str(raised.value.backtest) and not len(raised.value.backtest.ranking)


@pytest.mark.parametrize(
    ("strategy", "keys", "words"),
    [
        ({}, {}, "from 1 to 1,000"),
        (["twap"], {}, "as a dict"),
        ({1: "twap", "1": "twap"}, {}, "label of its own"),
        ("twap", {"rank_by": "profit"}, "edge"),
    ],
)
def test_bad_choices_are_refused(strategy, keys, words):
    with pytest.raises(mfsim.MfsimError, match=words):
        mfsim.backtest(strategy, **keys)


def test_the_result_tells_of_market_orders_that_the_floor_cut():
    def taking(share):
        def strategy(market, trader):
            trader.market_order("buy", int(share * market.depth_arrays(10_000)[1][1].sum()))
            yield market.done

        return str(mfsim.backtest(strategy, replay=FORMAT_4 / "run"))

    assert "left unfilled on 1 of the days" in taking(1)
    assert "unfilled" not in taking(0.1)


def test_a_fit_of_another_instrument_gets_a_warning_and_its_verdict_is_shown():
    keys = {"replay": FORMAT_4 / "run", "orders": 500, "workers": 1}
    with pytest.warns(mfsim.MfsimWarning, match="near 58.*same instrument"):
        result = mfsim.backtest("market_maker", 1, calibration=FORMAT_4 / "calibration", **keys)
    assert "over 0.10 spreads per fill" in str(result)
