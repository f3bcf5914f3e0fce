"""For each line of a peer's name and a file, prints the peer's seconds for an order or a row.

It imports nothing of mfsim, so that it runs in the peers' own environment.
"""

import contextlib
import io
import random
import sys
import time
import warnings
from functools import cache, partial

import numpy as np


def bourse_seconds(path: str) -> float:
    """Its book matches AZN's own placements, cancellations and trades, one call each. They are drawn beforehand."""
    import bourse

    flow, book, ids = np.load(path), bourse.core.OrderBook(0, 1), {}
    events, start = flow["events"].tolist(), time.perf_counter()
    for kind, buy, price, size, name in events:
        if kind == 0:
            ids[name] = book.place_order(bool(buy), size, 0, price)
        elif kind == 1:
            book.cancel_order(ids[name])
        else:
            book.place_order(not buy, size, 0)
    return (time.perf_counter() - start) / int(flow["orders"])


def bourse_batches_seconds(path: str) -> float:
    """The same through its NumPy environment, at the best of three batch sizes. It shuffles each batch."""
    import bourse

    flow, best = np.load(path), np.inf
    kind, buy, price, size, name = flow["events"].T
    ids = np.zeros(name.max() + 1, np.uint64)
    ids[name[kind == 0]] = (np.cumsum(kind != 1) - 1)[kind == 0]
    action, numbers = np.where(kind == 1, 2, 1).astype(np.uint32), (x.astype(np.uint32) for x in (size, size, price))
    columns = action, (buy > 0) ^ (kind == 2), *numbers, ids[name]
    for batch in (100, 1000, 10_000):
        env, start = bourse.core.StepEnvNumpy(0, 0, 1, 1_000_000), time.perf_counter()
        for first in range(0, len(kind), batch):
            env.submit_instructions(tuple(column[first : first + batch] for column in columns))
            env.step()
        best = min(best, (time.perf_counter() - start) / int(flow["orders"]))
    return best


def pams_seconds(steps: int = 5000) -> float:
    """Its standard market, with 100 fundamentalist-chartist-noise agents and one order a step."""
    from pams.logs import Logger
    from pams.runners import SequentialRunner

    class Counter(Logger):
        orders = 0

        def process_order_log(self, log: object) -> None:
            self.orders += 1

    session = {"sessionName": 0, "iterationSteps": steps, "withOrderPlacement": True, "withOrderExecution": True}
    agents = {"class": "FCNAgent", "numAgents": 100, "markets": ["Market"], "assetVolume": 50, "cashAmount": 10_000}
    agents |= {"fundamentalWeight": {"expon": [1.0]}, "chartWeight": {"expon": [0.0]}, "noiseWeight": {"expon": [1.0]}}
    agents |= {"noiseScale": 0.001, "timeWindowSize": [100, 200], "orderMargin": [0.0, 0.1]}
    settings = {
        "simulation": {"markets": ["Market"], "agents": ["Agents"], "sessions": [session | {"withPrint": False}]},
        "Market": {"class": "Market", "tickSize": 0.00001, "marketPrice": 300.0},
        "Agents": agents,
    }
    counter, start = Counter(), time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        SequentialRunner(settings, random.Random(0), counter).main()
    return (time.perf_counter() - start) / counter.orders


@cache
def hftbacktest_events(path: str) -> np.ndarray:
    """mfsim's rows of a day, with prices in ticks. A fill is a FILL_EVENT, and then a change of the order."""
    import hftbacktest as h

    tape, sizes, events = np.load(path), {}, []
    rows = np.concatenate([tape["opening"], tape["rows"]])[["time", "event", "side", "price", "size", "order_id"]]
    for seconds, event, side, price, size, name in rows.tolist():
        if name < 0:
            continue  # the fill of an order from before the file, at which hftbacktest would stop
        sizes[name] = left = size if event == 0 else sizes[name] - size
        change = h.ADD_ORDER_EVENT if event == 0 else h.MODIFY_ORDER_EVENT if left else h.CANCEL_ORDER_EVENT
        kinds = [(h.FILL_EVENT, size)] * (event == 2) + [(change, left)]
        flags, stamp = h.EXCH_EVENT | h.LOCAL_EVENT | (h.SELL_EVENT if side else h.BUY_EVENT), int((seconds + 2) * 1e9)
        events += [(kind | flags, stamp, stamp, price, amount, name + 1, 0, 0) for kind, amount in kinds]
    return np.array(events, h.event_dtype)


def every_second(backtest: object) -> None:
    """The strategy of benchmarks/speed.py. The last three arguments are good till cancelled, limit, and wait."""
    name = 0
    while backtest.elapse(1_000_000_000) == 0:
        for old in range(max(name - 1, 1), name + 1):
            if backtest.orders(0).get(old).cancellable:
                backtest.cancel(0, old, True)
        backtest.clear_inactive_orders(0)
        backtest.submit_buy_order(0, name + 1, backtest.depth(0).best_bid, 100, 0, 0, True)
        backtest.submit_sell_order(0, name + 2, backtest.depth(0).best_ask, 100, 0, 0, True)
        name += 2


@cache
def compiled_strategy() -> object:
    import numba

    return numba.njit(every_second)


def hftbacktest_seconds(path: str, compiled: bool) -> float:
    """With its order-by-order queues and no latency. Its users compile their strategies with numba."""
    import hftbacktest as h

    events, start = hftbacktest_events(path), time.perf_counter()
    asset = h.BacktestAsset().data([events]).linear_asset(1.0).constant_order_latency(0, 0).l3_fifo_queue_model()
    asset = asset.no_partial_fill_exchange().trading_value_fee_model(0, 0).tick_size(1).lot_size(1)
    backtest = h.HashMapMarketDepthBacktest([asset])
    (compiled_strategy() if compiled else every_second)(backtest)
    seconds = time.perf_counter() - start
    # An error in hftbacktest is only a return code, which ends the strategy's loop early.
    assert backtest.state_values(0).num_trades > 0 and backtest.current_timestamp > events["exch_ts"][-1] - 2e9
    backtest.close()
    return seconds / len(np.load(path)["rows"])


CASES = {
    "bourse, our flow": bourse_seconds,
    "bourse, in batches": bourse_batches_seconds,
    "pams": lambda _: pams_seconds(),
    "hftbacktest, compiled": partial(hftbacktest_seconds, compiled=True),
    "hftbacktest, from Python": partial(hftbacktest_seconds, compiled=False),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # PAMS warns of each price that it rounds
    for line in sys.stdin:
        name, path = line.rstrip("\n").split("\t")
        print(CASES[name](path), flush=True)
