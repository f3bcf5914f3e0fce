"""Running a market by SimPy's `run`, and what mfsim assumes about SimPy's private fields."""

import math

import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import mfsim
from mfsim.engine.scheduling import after_all_at, next_event_time, succeed_now, time_of
from tests.scenario import REACTING

MODELS = [
    {"orders": 3000, "warmup": 100},
    {"stock": "aapl_2012", "orders": 3000},
    REACTING | {"orders": 3000, "warmup": 100},
]


def test_simpy_still_takes_an_event_that_is_scheduled_last():
    env, seen = simpy.Environment(), []
    assert next_event_time(env) == math.inf
    last = after_all_at(env, 2, lambda _: seen.append("last"))
    env.timeout(2).callbacks.append(lambda _: seen.append("timeout"))
    assert next_event_time(env) == 2 and last.triggered and last.ok
    env.run()
    assert seen == ["timeout", "last"] and env.now == time_of(env) == 2


def test_simpy_still_resumes_a_process_from_its_callback():
    env, seen = simpy.Environment(), []
    event = env.event()

    def waiting():
        seen.append((yield event))

    env.process(waiting())
    env.run()
    succeed_now(event)
    assert seen == [None] and event.processed and event.ok


@pytest.mark.parametrize("keys", MODELS)
@settings(max_examples=8)
@given(st.lists(st.sampled_from(["order", "order", "transaction", "time", "either"]), min_size=3, max_size=30))
def test_stepping_by_run_changes_no_trade(keys, stops):
    market = mfsim.Market(env := simpy.Environment(), **keys)
    for stop in stops:
        step = market.step
        if stop == "time":
            env.run(env.now + 1.5)
        elif stop == "transaction":
            assert env.run(market.next_transaction()).step == market.step - 1
        else:
            env.run(market.next_order() | env.timeout(1e4) if stop == "either" else market.next_order())
            assert market.step == step + 1
    env.run(market.done)
    assert market.result().trades == mfsim.simulate(**keys).trades


@pytest.mark.parametrize("after_the_close", [False, True])
@pytest.mark.parametrize("what", ["transaction", "order", "fill", "done", "both"])
def test_a_run_that_waits_beyond_the_close_is_told(what, after_the_close):
    market = mfsim.Market(env := simpy.Environment(), stock="aapl_2012", orders=50)
    trader, woken = market.trader(), []
    order = trader.limit_order("buy", market.bid - 2000)
    events = {"transaction": market.next_transaction, "order": market.next_order, "fill": trader.next_fill}
    events |= {"done": lambda: order.done, "both": lambda: order.done & market.next_order()}

    def waiting():
        woken.append((yield trader.next_fill()))

    env.process(waiting())
    if after_the_close:
        env.run(market.done)
    with pytest.raises(mfsim.MfsimError, match="flow has ended") as raised:
        for _ in range(51):
            env.run(events[what]())
    env.run()
    assert market.done.value == "ok" and not woken and isinstance(raised.value, RuntimeError)
