"""The mean of a result over days, with its standard error."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class DayMean(NamedTuple):
    """A figure that the days do not determine is NaN."""

    value: float
    error: float
    freedom: int  # the error's degrees of freedom


def mean_over(
    days: Sequence[Mapping[str, Any]], values: Sequence[float | None], blocks: np.ndarray | None = None
) -> DayMean:
    """`values` has a number or None for each of the `days` of backtest.json.

    The two days of a pair are not independent, so the error is worked out over the pairs.
    A single day has an error only if `blocks` gives the parts that add up to its value.
    """
    known = [index for index, value in enumerate(values) if value is not None]
    if not known:
        return DayMean(math.nan, math.nan, 0)
    numbers = np.array([values[index] for index in known], float)
    mean = float(numbers.mean())
    if len(known) == 1 and blocks is not None:
        return DayMean(mean, float(np.std(blocks, ddof=1) * math.sqrt(len(blocks))), len(blocks) - 1)
    deviations: dict[object, float] = {}
    for index, number in zip(known, numbers, strict=True):
        pair = days[index].get("pair")
        group = ("day", index) if pair is None else ("pair", pair)
        deviations[group] = deviations.get(group, 0) + number - mean
    groups = len(deviations)
    if groups == 1:
        return DayMean(mean, math.nan, 0)
    error = math.hypot(*deviations.values()) * math.sqrt(groups / (groups - 1)) / len(known)
    return DayMean(mean, error, groups - 1)
