"""Fractional Gaussian noise: exact where the whole series fits in memory, and streamed where it does not."""

import math
from collections.abc import Iterator
from functools import lru_cache
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy import fft

from mfsim.components.uniforms import uniforms
from mfsim.errors import MfsimError
from mfsim.jit import kernel, summing_kernel

LONGEST_EXACT = 2**22
CHUNK = 2**16
BAND = 16
_spare: dict[tuple[int, ...], np.ndarray] = {}  # the last workspace: fresh memory costs as much as a transform


def fgn(hurst: float, rng: np.random.Generator, length: int | None = None) -> Iterator[np.ndarray]:
    """Yield fractional Gaussian noise of unit variance, in chunks.

    With a `length` of up to 4,194,304, the chunks add up to that length and their covariance is exact. Otherwise
    they go on for ever, and the autocorrelation is within 1% of theory out to a lag of 10^8.
    """
    if not 0 < hurst < 1:
        raise MfsimError(f"hurst must be above 0 and below 1, not {hurst!r}.")
    if length is not None and not (isinstance(length, Integral) and length >= 1):
        raise MfsimError(f"length must be None or a whole number, at least 1, not {length!r}.")
    return (chunk.astype(float, copy=False) for chunk in chunks(hurst, rng, length))


def chunks(hurst: float, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
    """As `fgn`, in whichever precision it was computed."""
    if length is None or length > LONGEST_EXACT:
        return _stream(hurst, rng)
    noise = _exact(hurst, rng, length)
    return (noise[start : start + CHUNK] for start in range(0, length, CHUNK))


def autocovariance(hurst: float, lags: np.ndarray) -> np.ndarray:
    """ρ(τ) = (|τ + 1|^2H − 2|τ|^2H + |τ − 1|^2H) / 2."""
    a = 2 * hurst
    lags = np.asarray(lags, float)
    # The second difference cancels at long lags, where its Taylor series is exact to rounding.
    far = np.maximum(lags, 1)
    values = a * (a - 1) / 2 * far ** (a - 2) * (1 + (a - 2) * (a - 3) / 12 / far**2)
    near = lags[lags < 500]
    values[lags < 500] = ((near + 1) ** a - 2 * near**a + np.abs(near - 1) ** a) / 2
    return values


def _exact(hurst: float, rng: np.random.Generator, length: int) -> np.ndarray:
    """Circulant embedding (Davies and Harte, 1987), in single precision.

    A circle of rows × columns points, the two coprime, is a torus with t at (t mod rows, t mod columns). The
    two-dimensional transform on it vectorises, and is twice as fast as the long one.
    """
    rows, columns = _torus(length)
    amplitudes = _amplitudes(hurst, rows, columns)
    spectrum = _spare.pop(amplitudes.shape, None)
    spectrum = np.empty(amplitudes.shape, np.complex64) if spectrum is None else spectrum
    # A band of rows at a time stays in the cache.
    bands = [slice(start, start + BAND) for start in range(0, rows, BAND)]
    for band in bands:  # Box and Muller's normals
        radius, angle = uniforms(rng, 2 * spectrum[band].size).astype(np.float32).reshape(2, -1, spectrum.shape[1])
        np.sqrt(np.negative(np.log(radius, out=radius), out=radius), out=radius)
        angle *= np.float32(2 * np.pi)
        _from_polar(radius, amplitudes[band], np.cos(angle), np.sin(angle), spectrum[band].view(np.float32))
    spectrum = fft.ifft(spectrum, axis=0, norm="ortho", overwrite_x=True)
    noise = np.empty(length, np.float32)
    for band in bands:
        _unwind(fft.irfft(spectrum[band], columns, norm="ortho"), band.start, rows, noise)
    _spare.clear()
    _spare[amplitudes.shape] = spectrum
    return noise


@kernel
def _from_polar(radius: np.ndarray, scale: np.ndarray, cos: np.ndarray, sin: np.ndarray, out: np.ndarray) -> None:
    for i in range(radius.shape[0]):
        for j in range(radius.shape[1]):
            size = radius[i, j] * scale[i, j]
            out[i, 2 * j] = size * cos[i, j]
            out[i, 2 * j + 1] = size * sin[i, j]


def _torus(length: int) -> tuple[int, int]:
    """The smallest torus of at least twice the length: an odd count of rows, and a power of two of columns."""
    odd = [3**i * 5**j * 7**k for i in range(8) for j in range(6) for k in range(3)]
    shapes = [(rows, 2**power) for rows in odd for power in range(1, 13) if rows <= 2 ** (power + 2) <= 16 * rows]
    return min((shape for shape in shapes if math.prod(shape) >= 2 * length), key=math.prod)


@lru_cache(maxsize=2)
def _amplitudes(hurst: float, rows: int, columns: int) -> np.ndarray:
    size = rows * columns
    torus = np.empty((rows, columns))
    for start in range(0, size // 2 + 1, CHUNK):
        _wind(autocovariance(hurst, np.arange(start, min(start + CHUNK, size // 2 + 1))), start, torus)
    eigenvalues = np.maximum(fft.rfft2(torus).real, 0)
    eigenvalues[:, [0, -1]] *= 2  # the real transform drops half of these columns' variance
    return np.sqrt(eigenvalues).astype(np.float32)


@kernel
def _wind(covariances: np.ndarray, start: int, torus: np.ndarray) -> None:
    rows, columns = torus.shape
    row = start % rows
    for i in range(len(covariances)):
        torus[row, (start + i) & (columns - 1)] = torus[-row, -(start + i) & (columns - 1)] = covariances[i]
        row = row + 1 if row + 1 < rows else 0


@kernel
def _unwind(band: np.ndarray, first: int, rows: int, noise: np.ndarray) -> None:
    for start in range(first, len(noise), rows):
        for row in range(min(len(band), len(noise) - start)):
            noise[start + row] = band[row, (start + row) & (band.shape[1] - 1)]


class Filter(NamedTuple):
    """x(t) = direct·e(t) + Σ s_k(t), with s_k(t + 1) = exp(−rates_k)·s_k(t) + gains_k·e(t), for white noise e."""

    direct: float
    rates: np.ndarray
    gains: np.ndarray

    def overlaps(self) -> np.ndarray:
        """The covariance of the states, over their gains."""
        return -1 / np.expm1(-np.add.outer(self.rates, self.rates))


@lru_cache(maxsize=32)
def memory_filter(hurst: float) -> Filter:
    """A filter with 32 time scales, from one step to 10^11, whose output has the covariance of fGn.

    For τ ≥ 1, ρ(τ) = H(2H − 1)/Γ(2 − 2H) ∫ λ^(1−2H) (2 sinh(λ/2)/λ)² e^(−λτ) dλ. The trapezoid rule in log λ makes
    that a sum of exponentials, and Newton's method finds the gains that give each its weight.
    """
    spacing = 0.9
    power = 2 - 2 * hurst
    rates = np.append(1e-11 * np.exp(spacing * np.arange(31)), 50.0)
    weights = hurst * (2 * hurst - 1) / math.gamma(power) * spacing * rates**power * (np.expm1(-rates) / rates) ** 2
    weights[0] /= -math.expm1(-spacing * power)  # stands for all slower scales
    weights[-1] = 2 ** (2 * hurst - 1) - 1 - weights[:-1].sum()  # and this for all faster ones
    # Below H = 0.5 the spectrum is zero at frequency zero. A trace of white noise keeps rounding from taking it lower.
    variance = max(1.0, 1e-6 + 2 * (weights / np.expm1(-rates)).sum())
    decays = np.exp(-rates)
    direct = 1.0
    gains = np.zeros(len(rates))
    overlaps = Filter(direct, rates, gains).overlaps()
    for _ in range(200):
        pull = overlaps @ gains
        total = direct + decays * pull
        jacobian = np.block(
            [[np.diag(total) + (gains * decays)[:, None] * overlaps, gains[:, None]], [2 * pull, np.array(2 * direct)]]
        )
        change = np.linalg.solve(jacobian, np.append(weights - gains * total, variance - direct**2 - gains @ pull))
        gains = gains + change[:-1]
        direct = direct + change[-1]
        if np.all(np.abs(change[:-1]) <= 1e-9 * np.abs(gains)):
            break
    return Filter(direct, rates, gains)


def _stream(hurst: float, rng: np.random.Generator) -> Iterator[np.ndarray]:
    memory = memory_filter(hurst)
    overlaps = memory.overlaps()
    scale = np.sqrt(np.diag(overlaps))
    # Start in the stationary state, so that the first value already has the whole past behind it.
    root = np.linalg.cholesky(overlaps / np.outer(scale, scale))
    states = memory.gains * scale * (root @ rng.standard_normal(len(scale)))
    while True:
        noise = rng.standard_normal(CHUNK)
        _filter(noise, memory.direct, np.exp(-memory.rates), memory.gains, states)
        yield noise


@summing_kernel
def _filter(noise: np.ndarray, direct: float, decays: np.ndarray, gains: np.ndarray, states: np.ndarray) -> None:
    for t in range(len(noise)):
        shock = noise[t]
        total = direct * shock
        for k in range(len(states)):
            total += states[k]
            states[k] = decays[k] * states[k] + gains[k] * shock
        noise[t] = total
