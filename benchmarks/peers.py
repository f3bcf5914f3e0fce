"""Prints a peer's seconds per order. It imports nothing of mfsim, so that it runs in the peers' own environment."""

import contextlib
import io
import random
import sys
import time
import warnings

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


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # PAMS warns of each price that it rounds
    bourse_cases = {"bourse, our flow": bourse_seconds, "bourse, in batches": bourse_batches_seconds}
    print(pams_seconds() if sys.argv[1] == "pams" else bourse_cases[sys.argv[1]](sys.argv[2]))
