"""Random numbers inside the compiled step: SplitMix64 (Steele, Lea and Flood, 2014)."""

import math
from typing import Any

import numpy as np

from mfsim.jit import inline

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inline
def _uniform(z: Any) -> float:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inline
def nth_uniform(seed: Any, n: int) -> float:
    return _uniform(seed + _GAMMA * np.uint64(n))


@inline
def execution_uniform(scalars: Any) -> float:
    """A number tied to the step, so that paired runs stay paired after their books part."""
    return nth_uniform(scalars.execution_seed, scalars.step)


@inline
def cancel_uniform(scalars: Any) -> float:
    scalars.cancel_state += _GAMMA
    return _uniform(scalars.cancel_state)


@inline
def cancel_exponential(scalars: Any) -> float:
    """Drawn one call ahead, so that nothing waits for the logarithm."""
    ready = scalars.exponential
    scalars.exponential = -math.log(1.0 - cancel_uniform(scalars))
    return ready
