"""How noisy measures depend on a few constants: a design of trials, and a plane through their results."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import circulant
from scipy.optimize import lsq_linear

RIDGE = 0.05  # holds each constant near 0
NOISE = 0.1  # of a measure between trials, from which it loses weight
FIRST_ROUND = 0.25  # its weight. It may lie far from the answer, where the plane no longer holds
_FIRST_ROWS = {8: "+++-+--", 12: "++-+++---+-"}  # of the designs of Plackett and Burman (1946), by their trials


def trial_patterns(constants: int) -> np.ndarray:
    """The sign of each constant's change, with a row for each trial. Two columns agree as often as they differ."""
    first_row = next(row for trials, row in _FIRST_ROWS.items() if trials > constants)
    signs = [1 if sign == "+" else -1 for sign in first_row]
    return np.vstack([circulant(signs), np.full(len(signs), -1)])[:, :constants]


class Plane:
    """A regression of each measure on the constants. `tried` and `measured` have a row for each trial."""

    def __init__(self, tried: Sequence[np.ndarray], measured: ArrayLike, trials_a_round: int) -> None:
        x = np.array(tried)
        y = np.reshape(measured, (len(x), -1))
        y = np.where(np.isfinite(y).all(axis=0), y, 0)  # a measure that short data cannot give
        weights = np.ones(len(x))
        if len(x) > trials_a_round:
            weights[:trials_a_round] = FIRST_ROUND
        self._centre = np.average(x, axis=0, weights=weights)
        self._level = np.average(y, axis=0, weights=weights)
        x = (x - self._centre) * np.sqrt(weights)[:, None]
        y = (y - self._level) * np.sqrt(weights)[:, None]
        self._inverse_moments = np.linalg.inv(x.T @ x)
        self._slopes = self._inverse_moments @ x.T @ y
        freedom = max(weights.sum() - 1 - x.shape[1], 1)
        self._noise = np.sum((y - x @ self._slopes) ** 2, axis=0) / freedom

    def at(self, constants: np.ndarray) -> np.ndarray:
        return self._level + (constants - self._centre) @ self._slopes

    def nearest_to_zero(self, weights: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The constants, within their bounds, with the least expected sum of the weighted measures' squares."""
        weights = weights / np.sqrt(1 + self._noise / NOISE**2)
        count = len(self._centre)
        # The slopes are uncertain too, so the expected miss grows with the distance from the trials.
        doubt = np.sqrt(weights**2 @ self._noise) * np.linalg.cholesky(self._inverse_moments).T
        matrix = np.vstack([(self._slopes * weights).T, doubt, np.sqrt(RIDGE) * np.eye(count)])
        wanted = np.concatenate([-self.at(np.zeros(count)) * weights, doubt @ self._centre, np.zeros(count)])
        return lsq_linear(matrix, wanted, (low, high), method="bvls").x
