"""Measures of long memory: detrended fluctuation analysis and autocorrelation."""

import math

import numpy as np

from mfsim.jit import summing_kernel
from mfsim.statistics.series import BLOCKS, Series

SMALLEST_WINDOW = 16
WINDOWS = 20


def dfa_windows(length: int) -> np.ndarray:
    """Logarithmically spaced, from 16 to a tenth of the series. None if they would not span an octave."""
    if length // 10 < 2 * SMALLEST_WINDOW:
        return np.empty(0, np.int64)
    return np.unique(np.rint(np.geomspace(SMALLEST_WINDOW, length // 10, WINDOWS)).astype(np.int64))


def dfa_slope(windows: np.ndarray, squared_fluctuations: np.ndarray) -> float:
    if len(windows) < 3 or not np.all(squared_fluctuations > 0):
        return math.nan
    x = np.log(windows) - np.log(windows).mean()
    return float(x @ np.log(squared_fluctuations) / (x @ x) / 2)


def hurst(series: Series) -> tuple[float, float]:
    """The Hurst exponent by DFA of degree one (Peng et al., 1994), and its error."""
    windows = dfa_windows(series.length)
    if not len(windows):
        return math.nan, math.nan
    running = np.zeros((len(windows), 5))
    totals = np.zeros((BLOCKS, len(windows), 2))
    centre = None
    for block, piece in series.by_block():
        centre = piece[0] if centre is None else centre  # detrending removes it; it only keeps the sums small
        profile = np.cumsum(piece - centre)
        _fluctuations(profile, windows, running, totals[block])
    whole = totals.sum(axis=0)
    value = dfa_slope(windows, whole[:, 0] / whole[:, 1])
    if not math.isfinite(value):
        return math.nan, math.nan
    return value, float(np.fmax(_gaussian_error(windows, series.length, value), _jackknife_error(windows, totals)))


def _gaussian_error(windows: np.ndarray, length: int, hurst: float) -> float:
    """The slope's scatter on fractional Gaussian noise. Few other series have less.

    The slope is a weighted sum of log F²(n). For windows m ≤ n, those have a covariance close to
    [0.77 (0.3 + H)]² √(m/n) m / length. The constants are from simulations of that noise, of 1,000 to 10^6 values.
    """
    x = np.log(windows) - np.log(windows).mean()
    weights = x / (x @ x) / 2
    short = np.minimum.outer(windows, windows)
    long = np.maximum.outer(windows, windows)
    return 0.77 * (0.3 + max(hurst, 0)) * math.sqrt(weights @ (short * np.sqrt(short / long)) @ weights / length)


def _jackknife_error(windows: np.ndarray, totals: np.ndarray) -> float:
    """From leaving out each sixteenth of the series. Alone it is noisy, but it sees what rare large values add."""
    parts = totals.reshape(16, -1, *totals.shape[1:]).sum(axis=1)
    slopes = [dfa_slope(windows, rest[:, 0] / rest[:, 1]) for rest in parts.sum(axis=0) - parts]
    return float(np.std(slopes) * math.sqrt(len(slopes) - 1))


@summing_kernel
def _fluctuations(profile: np.ndarray, windows: np.ndarray, running: np.ndarray, totals: np.ndarray) -> None:
    """Add each finished window's mean squared residual to `totals`. `running` carries the unfinished ones."""
    for w in range(len(windows)):
        n = windows[w]
        done = int(running[w, 0])
        level = running[w, 1]
        s = running[w, 2]
        st = running[w, 3]
        ss = running[w, 4]
        start = 0
        while start < len(profile):
            part = profile[start : start + n - done]
            first = done - (n - 1) / 2
            for i in range(len(part)):
                y = part[i] + level
                s += y
                st += y * (first + i)
                ss += y * y
            start += len(part)
            done += len(part)
            if done == n:
                residual = ss - s * s / n - st * st * 12 / (n * (float(n) * n - 1))
                totals[w, 0] += residual / n if residual > 1e-13 * ss else 0.0
                totals[w, 1] += 1
                done = 0
                level = -profile[start - 1]
                s = 0.0
                st = 0.0
                ss = 0.0
        running[w, 0] = done
        running[w, 1] = level + profile[-1]
        running[w, 2] = s
        running[w, 3] = st
        running[w, 4] = ss


def autocorrelation(series: Series, lags: int) -> np.ndarray:
    """The sample autocorrelation at lags 0 to `lags`, by FFT. Shorter for a short series, empty for a constant one."""
    lags = min(lags, series.length - 1)
    if lags < 1:
        return np.empty(0)
    mean = sum(chunk.sum() for chunk in series.chunks()) / series.length
    width = 1 << max(lags.bit_length(), 10)
    power = np.zeros(width + 1, complex)
    previous = np.zeros((1, width + 1), complex)
    shift = np.resize([1.0, -1.0], width + 1)
    varies = False
    for chunk in series.chunks(64 * width):
        varies = varies or chunk.min() < chunk.max()
        rows = np.fft.rfft(np.pad(chunk - mean, (0, -len(chunk) % width)).reshape(-1, width), 2 * width)
        # Products within each row, and between each row and the one before it.
        power += (rows * np.conj(rows + shift * np.concatenate([previous, rows[:-1]]))).sum(axis=0)
        previous = rows[-1:]
    covariance = np.fft.irfft(power)[: lags + 1]
    return covariance / covariance[0] if varies else np.empty(0)
