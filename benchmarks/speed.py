"""python -m benchmarks.speed: every ratio of docs/performance.md that is measured inside one process, on one core."""

import argparse
import math
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import simpy

import mfsim
from benchmarks.plain import plain_replay, plain_simpy
from mfsim.config.resolution import resolve
from mfsim.data.export import export
from mfsim.data.options import Options
from mfsim.data.reading import read_flow
from mfsim.engine import step
from mfsim.run.simulation import new_flow

ORDERS = 2_000_000
Case = Callable[[], float]  # seconds for each order or event


@dataclass
class OwnRule:
    """The paper's rule, as a plugin would write it."""

    A: float = 1.12
    B: float = 0.2

    def probability(self, y: float, n_imb: float, n_tot: int, age: int, distance: int) -> float:
        return self.A * (1 - math.exp(-y)) * (n_imb + self.B) / n_tot

    def bound(self, n_imb: float, n_tot: int) -> float:
        return self.A * (n_imb + self.B) / n_tot


def timed(work: Callable[[], Any], count: int) -> Case:
    def case() -> float:
        start = time.perf_counter()
        work()
        return (time.perf_counter() - start) / count

    return case


def simulated(**keys: Any) -> Case:
    return timed(lambda: mfsim.simulate(orders=ORDERS, **keys).trades, ORDERS)


def step_alone(batch: int = 2**15) -> Case:
    flow, rng = new_flow(resolve({})), np.random.default_rng(0)
    signs = np.where(np.concatenate(list(mfsim.fgn(0.77, rng, ORDERS))) > 0, 1, -1).astype(np.int8)
    draws = 0.0024 * rng.standard_t(1.31, ORDERS)

    def work() -> None:
        for start in range(0, ORDERS, batch):
            flow.scalars["trades"] = 0
            if step.run_steps(flow.state, signs[start : start + batch], draws[start : start + batch]):
                raise RuntimeError("The step stopped early, so its time means nothing.")

    return timed(work, ORDERS)


def with_trader() -> None:
    def trader() -> Generator[simpy.Event, None, None]:
        while True:
            yield env.timeout(1000)
            spreads.append(market.spread)

    env, spreads = simpy.Environment(), []
    market = mfsim.Market(env, orders=ORDERS)
    env.process(trader())
    env.run(market.done)
    market.result()


def replays(folder: Path) -> dict[str, Case]:
    mfsim.simulate(stock="azn_printed", orders=500_000, record="events").save(folder)
    exported = export(folder, folder, 2, lambda _: None)
    exported.book.unlink()
    return {
        "plain Python replay": timed(lambda: plain_replay(exported.messages), exported.rows),
        "replay from CSV": timed(lambda: read_flow([exported.messages], Options()), exported.rows),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help="a Python that has bourse and pams")
    parser.add_argument("--calibration", help="a saved calibration, to time the empirical family")
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    big = {"cancel": {"name": "poisson", "rate": 5.5e-6}, "warmup": 200_000}
    size = mfsim.simulate(orders=ORDERS, **big).summary["flow"]["mean_book_size"]
    cases = {
        "plain SimPy": timed(lambda: plain_simpy(30_000), 30_000),
        "mfsim": simulated(),
        "step alone": step_alone(),
    }
    cases |= {"cancel=poisson": simulated(cancel="poisson"), f"poisson, book of {size:,.0f}": simulated(**big)}
    cases |= {"a plugin's rule": simulated(cancel=OwnRule()), "a trader every 1,000": timed(with_trader, ORDERS)}
    if arguments.calibration:
        cases["empirical family"] = simulated(
            calibration=arguments.calibration, placement="empirical", cancel="empirical"
        )
    for peer in ("bourse, bare book", "bourse, its agents", "pams") if arguments.peers else ():
        command = [arguments.peers, str(Path(__file__).with_name("peers.py")), peer]
        cases[peer] = lambda command=command: float(subprocess.check_output(command))  # type: ignore[misc]
    with tempfile.TemporaryDirectory() as folder:
        cases |= replays(Path(folder))
        # The cases take turns, so that a change in the machine's load falls on all alike. The first round warms up.
        rounds = [{name: case() for name, case in cases.items()} for _ in range(arguments.rounds + 1)][1:]
    print(f"{'Medians of the rounds':28}{'ns each':>10}{'a second':>14}{'speed / plain':>15}{'time / mfsim':>14}")
    for name in cases:
        plain = "plain Python replay" if "replay" in name else "plain SimPy"
        seconds = statistics.median(times[name] for times in rounds)
        faster = statistics.median(times[plain] / times[name] for times in rounds)
        slower = statistics.median(times[name] / times["mfsim"] for times in rounds)
        print(f"{name:28}{seconds * 1e9:10,.0f}{1 / seconds:14,.0f}{faster:15.1f}{slower:14.2f}")


if __name__ == "__main__":
    main()
