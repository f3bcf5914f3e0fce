"""Estimates and curves pooled over replicate runs."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfsim.statistics.curves import stored

MOST_POINTS = 150  # of a band


def pooled(cells: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The mean and the standard deviation of the defined values. A lone one keeps its own error."""
    cells = [cell for cell in cells if cell["value"] is not None]
    if len(cells) < 2:
        return dict(cells[0]) if cells else {"value": None, "error": None}
    values = [cell["value"] for cell in cells]
    return {"value": statistics.fmean(values), "error": statistics.stdev(values)}


def band(curves: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The median curve, between the 5% and 95% ones. Each is read as a survival function, which is 0 past its end."""
    x = np.unique(np.concatenate([curve["x"] for curve in curves]))
    if len(x) > MOST_POINTS:
        wanted = np.geomspace(x[0], x[-1], MOST_POINTS)[:-1]
        x = x[np.unique(np.searchsorted(x, wanted))]
    values = [np.append(curve["y"], 0)[np.searchsorted(curve["x"], x)] for curve in curves]
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
    return stored(x, median) | {"low": stored(x, low)["y"], "high": stored(x, high)["y"]}
