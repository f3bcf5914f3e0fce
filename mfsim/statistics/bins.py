"""Histogram bins for whole numbers of any size: one for each small number, then a fixed count to the octave."""

import numpy as np

from mfsim.jit import inline, kernel

COARSE = 3  # 2^3 bins to the octave, exact below 16
FINE = 6  # 2^6 bins to the octave, exact below 128
_MANTISSA_BITS = 52  # of a float64
_EXPONENT_BIAS = 1023
_LARGEST = 2.0**62  # a larger value is counted here, so that it fits in int64


def bin_count(bits: int) -> int:
    """Return how many bins cover every int64 from zero up."""
    return (64 - bits) << bits


def bin_edges(bits: int) -> np.ndarray:
    """Bin i holds the whole numbers from edges[i] up to, and not including, edges[i + 1]."""
    index = np.arange(bin_count(bits) + 1)
    shift = np.maximum((index >> bits) - 1, 0)
    return (index - (shift << bits)) * 2.0**shift


@inline
def bin_of(value: int, bits: int) -> int:
    # The value's power of two is read from the bits of a float, which spares a logarithm.
    power = (np.float64(value).view(np.int64) >> _MANTISSA_BITS) - _EXPONENT_BIAS
    shift = max(int(power) - bits, 0)
    return (shift << bits) + (value >> shift)


def histogram(values: np.ndarray, bits: int = COARSE) -> np.ndarray:
    """Counts of non-negative numbers, each rounded to a whole one."""
    counts = np.zeros(bin_count(bits), np.int64)
    _count(np.array(values, np.float64), bits, counts)
    return counts


@kernel
def _count(values: np.ndarray, bits: int, counts: np.ndarray) -> None:
    for value in values:
        if value > -0.5:
            rounded = int(min(value + 0.5, _LARGEST))
            counts[bin_of(rounded, bits)] += 1
