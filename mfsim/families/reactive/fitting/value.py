"""The hidden value of real data, which is known with hindsight: the average of the mids that are to come."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from mfsim.calibration.observed.day import Day
from mfsim.engine.view.record import PARTIAL
from mfsim.families.reactive.components.features import EVENS, OF_THE_VALUE

TRANSACTIONS = 5  # over which the mids to come are averaged
SPANS = 4  # the value's step is measured over this many such spans


class Hindsight(NamedTuple):
    values: list[np.ndarray]  # of each day, at each order, in ticks
    scale: float  # the root mean square of the value less the mid
    step: float  # of the value, for each order


def hindsight_of(days: list[Day], fitted: list[np.ndarray]) -> Hindsight:
    """No mid outside the fitted orders enters, and none across a break."""
    kinds = np.concatenate([day.orders["kind"][chosen] for day, chosen in zip(days, fitted, strict=True)])
    span = TRANSACTIONS / np.mean(kinds >= PARTIAL)
    lag, values, ahead, moves = round(SPANS * span), [], [], [np.empty(0)]
    for day, chosen in zip(days, fitted, strict=True):
        mids = day.orders["mid"]
        values.append(mids.copy())
        cuts = np.flatnonzero(np.diff(chosen) | (np.diff(day.orders["session"]) != 0)) + 1
        for start, end in zip([0, *cuts], [*cuts, len(mids)], strict=True):
            if chosen[start]:
                own = mids[start:end] - mids[end - 1]
                values[-1][start:end] = mids[end - 1] + lfilter([0, 1 / span], [1, 1 / span - 1], own[::-1])[::-1]
                moves.append(own[lag:] - own[:-lag])
        ahead.append((values[-1] - mids)[chosen])
    scale = max(_usual(np.concatenate(ahead)), 0.01)
    # For a random walk the two measures agree, so the first serves where every stretch is too short for the second.
    step = _usual(found) / lag**0.5 if len(found := np.concatenate(moves)) else scale * (2 / span) ** 0.5
    return Hindsight(values, scale, step)


def _usual(moves: np.ndarray) -> float:
    """The root mean square, without the pull of a rare jump."""
    return float(np.sqrt(np.mean(np.minimum(moves**2, np.quantile(moves**2, 0.999)))))


def value_part(coefficients: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The part of the coefficients that acts on what the other features cannot predict of the value's features.

    Without that part, the model is about the one that would be fitted with no value.
    """
    x, part = features[:: len(features) // 50_000 + 1].astype(float), np.zeros_like(coefficients)
    is_even = np.arange(x.shape[1]) < EVENS
    for parity in (is_even, ~is_even):
        own, others = parity & OF_THE_VALUE, parity & ~OF_THE_VALUE
        moments = x[:, others].T @ x[:, others]
        ridge = np.diag(1e-6 * np.diag(moments) + 1e-9)
        predicted = np.linalg.solve(moments + ridge, x[:, others].T @ x[:, own])
        part[:, own], part[:, others] = coefficients[:, own], -coefficients[:, own] @ predicted.T
    return part
