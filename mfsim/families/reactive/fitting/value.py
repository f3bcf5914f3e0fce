"""The hidden value of real data, which is known with hindsight: the average of the mids that are to come."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from mfsim.engine.view.record import PARTIAL
from mfsim.families.reactive.components.features import EVENS, OF_THE_VALUE
from mfsim.families.reactive.fitting.layout import Columns

TRANSACTIONS = 5  # over which the mids to come are averaged
SPANS = 4  # the value's step is measured over this many such spans
PULL = 0.3  # the share of its gap to the mid that the value gives up in one such span, before the balance


class Hindsight(NamedTuple):
    values: np.ndarray  # at each order, in ticks
    scale: float  # the root mean square of the value less the mid
    step: float  # of the value, for each order
    pull: float  # toward the mid, for each order


def hindsight_of(orders: Columns) -> Hindsight:
    """No mid from beyond an order's own stretch enters its value."""
    span = TRANSACTIONS / np.mean(orders["kind"] >= PARTIAL)
    lag = round(SPANS * span)
    values = []
    moves = []
    for mids in np.split(orders["mid"], np.flatnonzero(np.diff(orders["stretch"])) + 1):
        from_last = mids - mids[-1]
        values.append(mids[-1] + lfilter([0, 1 / span], [1, 1 / span - 1], from_last[::-1])[::-1])
        moves.append(from_last[lag:] - from_last[:-lag])
    value = np.concatenate(values)
    scale = max(usual_size(value - orders["mid"]), 0.01)
    found = np.concatenate(moves)
    # For a random walk the two measures agree, so the second serves where every stretch is too short for the first.
    step = usual_size(found) / lag**0.5 if len(found) else scale * (2 / span) ** 0.5
    return Hindsight(value, scale, step, min(PULL / span, 1))


def usual_size(moves: np.ndarray) -> float:
    """The root mean square, without the pull of a rare jump."""
    return float(np.sqrt(np.mean(np.minimum(moves**2, np.quantile(moves**2, 0.999)))))


def value_part(coefficients: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The part of the coefficients that acts on what the other features cannot predict of the value's features.

    Without that part, the model is about the one that would be fitted with no value.
    """
    x = features[:: len(features) // 50_000 + 1].astype(float)
    part = np.zeros_like(coefficients)
    is_even = np.arange(x.shape[1]) < EVENS
    for parity in (is_even, ~is_even):
        own = parity & OF_THE_VALUE
        others = parity & ~OF_THE_VALUE
        moments = x[:, others].T @ x[:, others]
        ridge = np.diag(1e-6 * np.diag(moments) + 1e-9)
        predicted = np.linalg.solve(moments + ridge, x[:, others].T @ x[:, own])
        part[:, own] = coefficients[:, own]
        part[:, others] = -coefficients[:, own] @ predicted.T
    return part
