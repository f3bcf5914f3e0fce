"""Prints a peer's seconds per order. It imports nothing of mfsim, so that it runs in the peers' own environment."""

import contextlib
import io
import random
import sys
import time
import warnings

import numpy as np


def bourse_seconds(orders: int = 500_000) -> float:
    """Its NumPy environment: random limit orders over 20 ticks, drawn beforehand, at the best of four batch sizes."""
    import bourse

    rng, best = np.random.default_rng(0), np.inf
    for batch in (100, 1000, 10_000, 100_000):
        shape = (orders // batch, batch)
        sides, prices = rng.random(shape) < 0.5, rng.integers(990, 1010, shape, np.uint32)
        ones, env = np.ones(batch, np.uint32), bourse.core.StepEnvNumpy(0, 0, 1, 1_000_000)
        start = time.perf_counter()
        for side, price in zip(sides, prices, strict=True):
            env.submit_limit_orders((side, ones, ones, price))
            env.step()
        best = min(best, (time.perf_counter() - start) / orders)
    return best


def bourse_agents_seconds(orders: int = 500_000) -> float:
    """Its own runner and NumPy agents, which draw their orders as they go."""
    import bourse

    best = np.inf
    for count in (100, 1000, 10_000):
        agents = [bourse.step_sim.agents.NumpyRandomAgents(count, (10, 100), (20, 50), 1)]
        env, start = bourse.core.StepEnvNumpy(0, 0, 1, 1_000_000), time.perf_counter()
        bourse.step_sim.run(env, agents, orders // count, 0, show_progress=False, use_numpy=True)
        best = min(best, (time.perf_counter() - start) / orders)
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
    print(
        {"bourse, bare book": bourse_seconds, "bourse, its agents": bourse_agents_seconds, "pams": pams_seconds}[
            sys.argv[1]
        ]()
    )
