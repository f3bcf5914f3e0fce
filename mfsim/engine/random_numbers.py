"""Random numbers inside the compiled step: SplitMix64 (Steele, Lea and Flood, 2014)."""

import math
from typing import Protocol

import numpy as np

from mfsim.engine.compiler.helpers import inline

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_LAYERS = 256  # of the ziggurat
_TAIL = 7.69711747013104972  # where the base of a ziggurat of that many layers ends
_FLOAT_BITS = 53  # the precision of a float64
_SPARE_BITS = 64 - _FLOAT_BITS
_FLOAT_STEP = 2.0**-_FLOAT_BITS


class Streams(Protocol):
    """The fields of the state that random numbers come from."""

    step: int
    execution_seed: np.uint64
    cancel_state: np.uint64
    delay_seed: np.uint64


def _ziggurat() -> np.ndarray:
    """The widths of layers of equal area under e^−x, from the base up (Marsaglia and Tsang, 2000)."""
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()


@inline
def _mixed(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@inline
def _uniform(bits: np.uint64) -> float:
    return np.int64(bits >> np.uint64(_SPARE_BITS)) * _FLOAT_STEP


@inline
def nth_uniform(seed: np.uint64, n: int) -> float:
    return _uniform(_mixed(seed + _GAMMA * np.uint64(n)))


@inline
def execution_uniform(scalars: Streams) -> float:
    """Return a number tied to the step, so that paired runs stay paired after their books part."""
    return nth_uniform(scalars.execution_seed, scalars.step)


@inline
def size_uniform(scalars: Streams) -> float:
    return nth_uniform(~scalars.execution_seed, scalars.step)


@inline
def delay_uniform(scalars: Streams, n: int) -> float:
    """Return the number for the nth cancellation of this step."""
    return nth_uniform(_mixed(scalars.delay_seed + _GAMMA * np.uint64(scalars.step)), n)


@inline
def _cancel_bits(scalars: Streams) -> np.uint64:
    scalars.cancel_state += _GAMMA
    return _mixed(scalars.cancel_state)


@inline
def cancel_uniform(scalars: Streams) -> float:
    return _uniform(_cancel_bits(scalars))


@inline
def cancel_exponential(scalars: Streams) -> float:
    """Draw an exponential by the ziggurat, which is exact and nearly always spares the logarithm."""
    passed = 0.0
    while True:
        bits = _cancel_bits(scalars)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x = _uniform(bits) * _WIDTHS[layer]
        if x < _WIDTHS[layer + 1]:
            return passed + x
        if layer == 0:
            passed += _TAIL  # the tail of an exponential is another exponential
        else:
            low = math.exp(-_WIDTHS[layer])
            high = math.exp(-_WIDTHS[layer + 1])
            if low + cancel_uniform(scalars) * (high - low) < math.exp(-x):
                return passed + x
