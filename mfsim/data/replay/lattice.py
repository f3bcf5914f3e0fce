"""Finds the tick from the prices of orders."""

from typing import NamedTuple

import numpy as np

from mfsim.errors import MfsimError

ON_LATTICE = 0.99  # the share of orders that a tick must explain
_USUAL = [m * 10.0**e for e in range(-10, 7) for m in (1, 2, 2.5, 5)] + [2.0**-e for e in range(3, 10)]


class Lattice(NamedTuple):
    tick: float
    logarithmic: bool  # the tick is then a step of log price
    origin: float = 0.0


def detect(prices: np.ndarray, name: str) -> Lattice:
    """The largest tick of which nearly all prices are multiples, in currency or else in logarithms."""
    values, counts = np.unique(prices[:: len(prices) // 200_000 + 1], return_counts=True)
    tick = largest_tick(values, counts)
    if len(values) > 50 and not (tick and tick > _usual_gap(values) / 10):
        # Another simulator's prices may lie on a log lattice, as ours do.
        logs = np.log(values)
        gaps = np.diff(logs) / _usual_gap(logs)
        single = np.abs(gaps - 1) < 0.3
        step, origin = np.diff(logs)[single].mean(), logs[counts.argmax()]
        near = gaps < 10
        if np.mean(np.abs(gaps - np.rint(gaps))[near] < 0.1) > 0.95 and single.mean() > 0.25:
            return Lattice(float(step), True, float(origin))
    if not tick:
        raise MfsimError(f"The prices of {name} show no tick. Give it in currency, as in data.tick=0.01.")
    return Lattice(tick, False)


def largest_tick(values: np.ndarray, counts: np.ndarray) -> float | None:
    if len(values) < 2:
        return None
    for tick in sorted({*_USUAL, float(f"{_usual_gap(values):.4g}")}, reverse=True):
        # The allowance is for single precision, which some vendors use.
        allowance = np.minimum(np.maximum(1e-4, 1.2e-7 * np.abs(values) / tick), 0.1)
        multiples = np.rint(values / tick)
        fits = np.abs(values / tick - multiples) <= allowance
        if counts[fits].sum() >= ON_LATTICE * counts.sum() and len(np.unique(multiples[fits])) > 1:
            return tick
    return None


def _usual_gap(values: np.ndarray) -> float:
    gaps = np.diff(values)
    return float(np.quantile(gaps[gaps >= 1e-9 * gaps.min(initial=0) + 1e-12 * np.abs(np.median(values))], 0.2))
