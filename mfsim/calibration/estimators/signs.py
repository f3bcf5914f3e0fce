"""The Hurst exponent and the prefactor of order signs."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from mfsim.calibration.estimators.estimate import Estimate, error_from, undetermined
from mfsim.components.noise import autocovariance
from mfsim.statistics.memory import autocorrelation, dfa_slope, dfa_windows, hurst
from mfsim.statistics.series import Series

LOWEST = 0.02
HIGHEST = 0.99
PREFACTOR_LAGS = (4, 6, 9, 13, 20, 30, 45, 68, 100)


def fit_signs(signs: np.ndarray) -> dict[str, Estimate]:
    exponent = _hurst(signs)
    if exponent.value is None or exponent.value - 2 * (exponent.error or 0) <= 0.5:
        return {"hurst": exponent, "prefactor": undetermined("The signs show no long memory.")}
    return {"hurst": exponent, "prefactor": _prefactor(signs, exponent.value, exponent.error or 0)}


def _hurst(signs: np.ndarray) -> Estimate:
    """DFA's slope, corrected for its bias on signs.

    On the signs of fGn the slope reads up to 0.04 below H, by a known amount. Their autocorrelation at lag 1 gives H
    too. Real signs are not those of fGn, so the correction goes only as far as that second reading bears out.
    """
    (slope, error) = hurst(Series.of(signs))
    windows = dfa_windows(len(signs))
    if not LOWEST < slope < HIGHEST:
        return undetermined(f"DFA gives {slope:.2f}, which the signs of fractional Gaussian noise cannot give.")
    at_lag_one = (1 + math.log2(1 + 1e-9 + math.sin(np.pi / 2 * autocorrelation(Series.of(signs), 1)[1]))) / 2
    highest = min(at_lag_one, HIGHEST)
    if highest <= slope or expected_slope(slope, windows) >= slope:
        return Estimate(slope, error)
    value = highest
    if expected_slope(highest, windows) > slope:
        value = brentq(lambda trial: expected_slope(trial, windows) - slope, slope, highest, xtol=1e-5)
    # The second reading is far more precise, and holds the estimate still while the slope strays within the bias.
    slopes = slope + error * ndtri(np.arange(0.5, 50) / 50)
    bias = value - expected_slope(value, windows)
    return Estimate(value, float(np.std(np.clip(highest, slopes, slopes + bias))))


def expected_slope(hurst: float, windows: np.ndarray) -> float:
    """DFA's slope on the signs of fGn, from their autocorrelation (2/π) arcsin ρ."""
    acf = 2 / np.pi * np.arcsin(np.clip(autocovariance(hurst, np.arange(windows[-1])), -1, 1))
    variogram = np.cumsum(2 * np.cumsum(acf) - 1)  # the variance of a sum of 1, 2, ... signs
    squares = []
    for n in windows.astype(float):
        lag = np.arange(1, n)
        # The entries of the projection onto straight lines, summed along each diagonal.
        weights = (n - lag) / n * (1 + ((n - lag) ** 2 - 1 - 3 * lag**2) / (n**2 - 1))
        squares.append(np.sum(weights * variogram[: len(lag)]) / n)
    return dfa_slope(windows, np.array(squares))


def _prefactor(signs: np.ndarray, hurst: float, hurst_error: float) -> Estimate:
    """C in C(τ) = C·τ^(2H − 2), by least squares at that exponent."""
    lags = np.array(PREFACTOR_LAGS)
    centred = (signs - signs.mean()).astype(np.float32)
    shape = lags ** (2 * hurst - 2)
    count = len(signs) - lags[-1]
    later = sum(
        np.float32(w) * centred[lag : lag + count] for lag, w in zip(lags, shape / (shape @ shape), strict=True)
    )
    terms = centred[:count] * later / centred.var()
    value = float(terms.mean(dtype=float))
    if value <= 0:
        return undetermined("The autocorrelation of signs is not positive.")
    from_hurst = value * 2 * hurst_error * np.average(np.log(lags), weights=shape**2)
    # The two errors partly cancel: a sample with more autocorrelation also gives a higher H, which lowers C.
    return Estimate(value, max(error_from(terms / count) - from_hurst, from_hurst))
