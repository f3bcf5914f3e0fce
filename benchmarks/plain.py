"""The baseline: the same model as one would first write it, with one SimPy event for each order and Python lists."""

import csv
import math
import random
from collections.abc import Generator
from pathlib import Path

import numpy as np
import simpy

HURST, ALPHA, SIGMA, PENETRATION, A, B, TICK = 0.77, 1.31, 0.0024, 0.45, 1.12, 0.2, 3e-4  # the azn preset


def plain_simpy(orders: int, seed: int = 0) -> list[tuple[int, int, float, float]]:
    """The trades of AZN: step, sign, spread before and mid after."""
    rng, chance = np.random.default_rng(seed), random.Random(seed).random
    signs = np.where(_fgn(orders, rng) > 0, 1, -1).tolist()
    ticks = np.rint(SIGMA * rng.standard_t(ALPHA, orders) / TICK).tolist()
    book = {1: [(-2.0, 4.0)] * 10, -1: [(2.0, 4.0)] * 10}  # each order's price and Δ(0)
    trades = []

    def quotes() -> dict[int, float]:
        return {1: max(price for price, _ in book[1]), -1: min(price for price, _ in book[-1])}

    def arrivals(env: simpy.Environment) -> Generator[simpy.Event, None, None]:
        for step, (sign, q) in enumerate(zip(signs, ticks, strict=True)):
            best = quotes()
            spread = best[-1] - best[1]
            if q < spread:
                book[sign].append((best[sign] + sign * q, spread - q))
            elif chance() < PENETRATION:
                left = [order for order in book[-sign] if order[0] != best[-sign]]
                if len(left) >= 2:
                    book[-sign] = left
            best = quotes()
            if q >= spread:
                trades.append((step, sign, spread * TICK, (best[1] + best[-1]) * TICK / 2))
            total = len(book[1]) + len(book[-1])
            for side in (1, -1):
                rate = A * (len(book[side]) / total + B) / total
                kept, doomed = [], []
                for price, delta in book[side]:
                    y = side * (best[-side] - price) / delta
                    (doomed if chance() < rate * (1 - math.exp(-y)) else kept).append((price, delta))
                while len(kept) < 2:
                    kept.append(doomed.pop(int(chance() * len(doomed))))
                book[side] = kept
            yield env.timeout(1)

    env = simpy.Environment()
    env.process(arrivals(env))
    env.run()
    return trades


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
