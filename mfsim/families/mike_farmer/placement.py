"""α and σ of Student placement, by censored maximum likelihood."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import stdtr

from mfsim.calibration.estimators.estimate import Estimate, error_from, undetermined
from mfsim.calibration.observed.sample import Sample
from mfsim.engine.kernel.step import DEEPEST

ALPHAS = (0.03, 300.0)
SIGMAS = (1e-3, 1e6)  # in ticks


def intervals(x: np.ndarray, width: np.ndarray, transaction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each order says of its x. A limit order lies within half a tick, and a transaction reached the spread."""
    clipped = x < -0.99 * DEEPEST * width  # the engine rests still deeper draws there
    return np.where(clipped, -np.inf, x - width / 2.0), np.where(transaction, np.inf, x + width / 2.0)


def fit_placement(sample: Sample) -> dict[str, Estimate]:
    group, x, width, transaction = _grouped(sample)
    counts = np.bincount(group)
    (low, high) = intervals(x, width, transaction)
    # Mirrored into the left tail, where the difference of two probabilities keeps its digits.
    near = np.where(low > 0, -low, high)
    far = np.where(low > 0, -high, low)
    # So far out that a tick is lost in rounding, a wider interval gives the same likelihood up to a constant.
    far = np.minimum(far, near - 1e-4 * np.abs(np.where(np.isfinite(near), near, 0)))

    def log_likelihoods(theta: np.ndarray) -> np.ndarray:
        alpha, sigma = np.exp(theta)
        return np.log(np.maximum(stdtr(alpha, near / sigma) - stdtr(alpha, far / sigma), 1e-300))

    bounds = np.log(np.array([ALPHAS, SIGMAS]) * [[1], [sample.tick]])
    start = [0.0, np.log(max(np.median(np.abs(x[group[:100_000]])), sample.tick))]
    options = {"xatol": 1e-5, "fatol": 1e-11}
    fit = minimize(
        lambda t: -counts @ log_likelihoods(t) / len(group), start, method="Nelder-Mead", bounds=bounds, options=options
    )
    scores, curvature = _derivatives(log_likelihoods, fit.x, counts)
    influence = np.linalg.pinv(curvature) @ scores
    alpha, sigma = (
        Estimate(value, value * error_from(row[group])) for value, row in zip(np.exp(fit.x), influence, strict=True)
    )
    at_bound = np.abs(bounds - fit.x[:, None]).min(axis=1) < 0.01
    if at_bound[1] or fit.x[0] < bounds[0, 0] + 0.01:
        alpha = sigma = undetermined("Nearly all orders fall on one tick, or far from it, so no Student form fits.")
    elif at_bound[0] or (fit.x[0] > np.log(10) and not (alpha.error or 0) < np.exp(fit.x[0]) / 2):
        alpha = undetermined("The tails of placement are as thin as a Gaussian's. Use placement=gaussian.")
    return {"alpha": alpha, "sigma": sigma}


def _grouped(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each order's group, and each group's x, tick and kind. Orders within about 1% of one another share a group."""
    x, width, transaction = (sample.column(name) for name in ("x", "width", "transaction"))
    by_x = np.rint(np.arcsinh(x / width / 20) * 100).astype(np.int64)
    by_width = np.rint(np.log(width / sample.tick) * np.where(np.abs(x) < 50 * width, 100, 1)).astype(np.int64)
    keys = (by_x * 8192 + by_width) * 2 + transaction
    distinct = np.unique(keys)
    group = np.searchsorted(distinct, keys)
    counts = np.bincount(group)
    return group, np.bincount(group, x) / counts, np.bincount(group, width) / counts, distinct % 2 == 1


def _derivatives(terms: Callable, theta: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's score, and minus the Hessian of the total."""
    moves = 1e-3 * np.eye(len(theta))

    def scores(at: np.ndarray) -> np.ndarray:
        return np.array([terms(at + move) - terms(at - move) for move in moves]) / 2e-3

    return scores(theta), np.array([(scores(theta - move) - scores(theta + move)) @ counts for move in moves]) / 2e-3
