"""Batching is invisible, streams are paired, and buys mirror sells."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
import pytest
import simpy

import mfsim
from mfsim.components.signs import Fgn
from mfsim.engine import clock, flow
from tests.scenario import best_key, with_book

KEYS = {"orders": 5000, "warmup": 100, "seed": 3, "record": "events"}


@pytest.mark.parametrize("batch", [1, 7, 1000])
@pytest.mark.parametrize("model", [{}, {"sign": "splitting", "placement": "uniform", "execution": "single"}])
def test_any_batch_size_gives_the_same_run(monkeypatch, batch, model):
    usual = mfsim.simulate(**KEYS, **model)
    monkeypatch.setattr(clock, "BATCH", batch)
    monkeypatch.setattr(flow, "BUFFER_ROWS", batch + 1)
    other = mfsim.simulate(**KEYS, **model)
    assert other.trades == usual.trades and other.events == usual.events
    assert other.summary == usual.summary and other.diagnostics == usual.diagnostics


def test_recording_changes_nothing():
    assert mfsim.simulate(**KEYS | {"record": "trades"}).trades == mfsim.simulate(**KEYS).trades


@pytest.mark.parametrize(
    "wait", [lambda m: m.next_order(), lambda m: m.next_transaction(), lambda m: m.env.timeout(2.5)]
)
def test_an_observer_changes_nothing(wait):
    def observer():
        while True:
            yield wait(market)

    env = simpy.Environment()
    market = mfsim.Market(env, **KEYS)
    market.trader()
    env.process(observer())
    env.run(market.done)
    alone = mfsim.simulate(**KEYS)
    assert (market.result().events, market.result().summary) == (alone.events, alone.summary)


def test_threads_give_the_same_runs():
    def trades(seed):
        return mfsim.simulate(orders=100_000, seed=seed).trades

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(trades, range(8))) == [trades(seed) for seed in range(8)]
    assert trades(0) != trades(1)


def draws_behind(run):
    """Each step's side, and the q of each order that rests behind the best."""
    sides, behind = {}, {}
    for row, key, book in with_book(run.events):
        if row["event"] != "cancel" and row["time"] >= 0:
            sides[row["time"]] = (row["side"] == "buy") == (row["event"] == "add")
            if row["event"] == "add" and key > best_key(book[row["side"]]):
                behind[row["time"]] = best_key(book[row["side"]]) - key
    return sides, behind


def test_swapping_one_component_leaves_the_others_draws():
    sides, behind = draws_behind(mfsim.simulate(**KEYS))
    assert len(sides) == 5000 and len(behind) > 2000
    assert draws_behind(mfsim.simulate(**KEYS, cancel="poisson")) == (sides, behind)
    assert draws_behind(mfsim.simulate(**KEYS, placement="gaussian"))[0] == sides
    other_sides, other_behind = draws_behind(mfsim.simulate(**KEYS, sign="iid"))
    assert other_behind == behind and other_sides != sides


@dataclass
class Mirrored(Fgn):
    def draws(self, rng, length):
        return (-signs for signs in super().draws(rng, length))


@pytest.mark.parametrize("execution", ["level", "single"])
def test_opposite_signs_give_the_mirror_image(execution):
    one, other = (mfsim.simulate(sign=sign, execution=execution, orders=50_000).trades for sign in ("fgn", Mirrored()))
    assert one["spread"] == other["spread"] and one["step"] == other["step"]
    assert np.array_equal(one["mid"], pc.negate(other["mid"]))
