"""A fitted parameter, and its error under long memory."""

import math
from typing import NamedTuple

import numpy as np

from mfsim.statistics.distribution import Distribution
from mfsim.statistics.memory import hurst
from mfsim.statistics.series import Series


class Estimate(NamedTuple):
    value: float | None
    error: float | None = None
    reason: str | None = None  # why the data does not determine it


def undetermined(reason: str) -> Estimate:
    return Estimate(None, None, reason)


def error_from(influence: np.ndarray) -> float:
    """An estimate's miss is the sum of each order's influence on it. The variance plot gives that sum's error."""
    series = Series.of(influence)
    memory = hurst(series)[0]
    error = Distribution.of(series, math.inf).error(Distribution.mean, memory if memory > 0.5 else 0.5)
    return error * len(influence)


def rounded(value: float | None, digits: int = 6) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None
