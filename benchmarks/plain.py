"""The baseline: the same model in tight Python, with one SimPy event for each order and Python lists."""

import csv
import math
import random
from bisect import bisect, insort
from collections.abc import Generator
from pathlib import Path

import numpy as np
import simpy

HURST, ALPHA, SIGMA, PENETRATION, A, B, TICK = 0.77, 1.31, 0.0024, 0.45, 1.12, 0.2, 3e-4  # the azn preset


def plain_simpy(orders: int, seed: int = 0) -> list[int]:
    """The spreads that AZN's transactions meet, in ticks. It keeps nothing else."""
    rng, chance, exp = np.random.default_rng(seed), random.Random(seed).random, math.exp
    buys = (_fgn(orders, rng) > 0).tolist()
    ticks = np.rint(SIGMA * rng.standard_t(ALPHA, orders) / TICK).astype(np.int64).tolist()
    spreads = []

    def survivors(queue: list[tuple[int, int]], opposite: int, total: int) -> list[tuple[int, int]]:
        rate = A * (len(queue) / total + B) / total
        # The first comparison spares most orders the exponential.
        kept = [o for o in queue if (u := chance()) >= rate or u >= rate * (1 - exp(-(o[0] + opposite) / o[1]))]
        return kept if len(kept) >= 2 else queue

    def arrivals(env: simpy.Environment) -> Generator[simpy.Event, None, None]:
        # Each order is its key and Δ(0). A key is a sell's price, or minus a buy's, and the best is first.
        bids, asks = [(2, 4)] * 10, [(2, 4)] * 10
        for buy, q in zip(buys, ticks, strict=True):
            own, other = (bids, asks) if buy else (asks, bids)
            spread = bids[0][0] + asks[0][0]
            if q < spread:
                insort(own, (own[0][0] - q, spread - q))
            else:
                spreads.append(spread)
                level = bisect(other, (other[0][0], math.inf))
                if chance() < PENETRATION and len(other) - level >= 2:
                    del other[:level]
            total = len(bids) + len(asks)
            bids, asks = survivors(bids, asks[0][0], total), survivors(asks, bids[0][0], total)
            yield env.timeout(1)

    env = simpy.Environment()
    env.process(arrivals(env))
    env.run()
    return spreads


def _fgn(length: int, rng: np.random.Generator) -> np.ndarray:
    lags = np.arange(length + 1.0)
    covariance = ((lags + 1) ** (2 * HURST) - 2 * lags ** (2 * HURST) + np.abs(lags - 1) ** (2 * HURST)) / 2
    eigenvalues = np.fft.fft(np.concatenate([covariance, covariance[-2:0:-1]])).real
    white = rng.standard_normal(2 * length) + 1j * rng.standard_normal(2 * length)
    return np.fft.fft(np.sqrt(np.maximum(eigenvalues, 0)) * white).real[:length]


def plain_replay(path: Path) -> list[tuple[int, int]]:
    """The best quotes after each row of a LOBSTER message file, with dicts."""
    orders: dict[str, int] = {}
    levels: dict[str, dict[int, int]] = {"1": {}, "-1": {}}
    quotes = []
    with path.open(newline="") as file:
        for _, kind, order_id, size_text, price_text, side in csv.reader(file):
            size, price = int(size_text), int(price_text)
            if kind == "1":
                orders[order_id] = size
                levels[side][price] = levels[side].get(price, 0) + size
            elif kind in "234" and order_id in orders:
                orders[order_id] -= size
                levels[side][price] -= size
                if not orders[order_id]:
                    del orders[order_id]
                if not levels[side][price]:
                    del levels[side][price]
            quotes.append((max(levels["1"], default=0), min(levels["-1"], default=0)))
    return quotes
