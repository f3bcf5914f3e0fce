"""The parts of the hazard of cancellation, fitted in turn by Poisson likelihood."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from mfsim.families.reactive.components.cancellation import AGES, DISTANCES, DRIFTS, LARGEST_SCORE, PLACES, SIZES, ZONES
from mfsim.families.reactive.components.features import COUNT, EVENS
from mfsim.families.reactive.fitting.design import Design, penalties

RIDGE = 30.0
ROUNDS = 3
PRIOR = 3.0  # a cell leans toward its row and column as if by this many cancellations
_SOLVER = {"maxiter": 12, "gtol": 5}  # the slope is a count of cancellations
_SHAPES = {"hazard": (DISTANCES, AGES), "classes": (ZONES, SIZES, PLACES), "drifts": (ZONES, DRIFTS)}
_KEYS = {
    "hazard": ("distance", "age"),
    "classes": ("zone", "size", "place"),
    "drifts": ("zone", "drift"),
    "market": ("zone", "side", "step"),
}


def fit_hazard(features: np.ndarray, rows: np.ndarray) -> dict[str, Any]:
    design = Design(features)
    weight = rows["weight"].astype(float)
    cancelled = rows["weight"] == 0
    parts = {name: np.ones(shape) for name, shape in _SHAPES.items()} | {"market": np.ones((ZONES, 2, len(features)))}
    cells = {name: np.ravel_multi_index([rows[key] for key in _KEYS[name]], parts[name].shape) for name in parts}
    fitted = np.zeros((ZONES, COUNT))
    for name in [*parts] * ROUNDS + ["hazard"]:
        others = np.prod([parts[other].take(cells[other]) for other in parts if other != name], axis=0)
        shape = parts[name].shape
        size = parts[name].size
        counts = np.bincount(cells[name][cancelled], minlength=size).reshape(shape)
        expected = np.bincount(cells[name], weight * others, size).reshape(shape)  # if this part were 1
        if name == "market":
            for zone in range(ZONES):
                fitted[zone] = _regression(design.x, counts[zone], expected[zone], fitted[zone])
                parts[name][zone] = np.exp(_scores(design.x, fitted[zone]))
        else:
            parts[name] = _table(counts, expected) if name == "hazard" else (counts + PRIOR) / (expected + PRIOR)
    return {name: parts[name] for name in _SHAPES} | {"coefficients": design.coefficients(fitted)}


def _table(counts: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    usual = counts.sum() / exposures.sum()
    by_distance = np.ones((DISTANCES, 1))
    by_age = np.ones((1, AGES))
    for _ in range(20):
        by_age = (counts.sum(axis=0) + 1) / ((exposures * usual * by_distance).sum(axis=0) + 1)
        by_distance = ((counts.sum(axis=1) + 1) / ((exposures * usual * by_age).sum(axis=1) + 1))[:, None]
    # A row or a column that the data never reached is like the one before it.
    by_distance = by_distance[_last_seen(exposures.sum(axis=1))]
    by_age = by_age[_last_seen(exposures.sum(axis=0))]
    return (counts + PRIOR) / (exposures + PRIOR / (usual * by_distance * by_age))


def _last_seen(exposures: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.arange(len(exposures)) * (exposures > 0))


def _scores(x: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """For buys, and for sells."""
    even = x[:, :EVENS] @ fitted[:EVENS].astype(x.dtype)
    odd = x[:, EVENS:] @ fitted[EVENS:].astype(x.dtype)
    return np.clip([even + odd, even - odd], -LARGEST_SCORE, LARGEST_SCORE).astype(float)


def _regression(x: np.ndarray, counts: np.ndarray, expected: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The coefficients of one zone. `counts` and `expected` have a row for buys, and one for sells."""
    penalty = penalties(RIDGE)
    even = x[:, :EVENS]
    odd = x[:, EVENS:]

    def cost_and_slope(trial: np.ndarray) -> tuple[float, np.ndarray]:
        scores = _scores(x, trial)
        means = expected * np.exp(scores)
        cost = np.sum(means - counts * scores) + penalty @ trial**2 / 2
        buys, sells = (means - counts).astype(x.dtype)
        slope = np.append((buys + sells) @ even, (buys - sells) @ odd)
        return cost, slope + penalty * trial

    def curvature(trial: np.ndarray) -> np.ndarray:
        buys, sells = (expected * np.exp(_scores(x, trial))).astype(x.dtype)
        both = (buys + sells)[:, None]
        mixed = even.T @ (odd * (buys - sells)[:, None])
        return np.block([[even.T @ (even * both), mixed], [mixed.T, odd.T @ (odd * both)]]) + np.diag(penalty)

    return minimize(cost_and_slope, start, jac=True, hess=curvature, method="trust-exact", options=_SOLVER).x
