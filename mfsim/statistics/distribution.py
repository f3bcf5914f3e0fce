"""Moments and tails of non-negative values on a lattice, with errors that allow for long memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfsim.statistics.bins import FINE, bin_count, bin_edges, histogram
from mfsim.statistics.series import BLOCKS, Series

FEWEST_IN_TAIL = 10
FEWEST_IN_BLOCK = 10
_CUTS = (4, 8, 16, 32, 64)  # the counts of blocks in the variance plot
_EDGES = bin_edges(FINE)


@dataclass(frozen=True)
class Distribution:
    """Bounded summaries of consecutive blocks of a series."""

    step: float  # of the lattice
    counts: np.ndarray
    means: np.ndarray
    squares: np.ndarray  # sums of squared deviations
    histograms: np.ndarray

    @classmethod
    def of(cls, series: Series, step: float) -> "Distribution":
        counts, means, squares = np.zeros((3, BLOCKS))
        histograms = np.zeros((BLOCKS, bin_count(FINE)), np.int64)
        for block, piece in series.by_block():
            gap = piece.mean() - means[block]
            share = len(piece) / (counts[block] + len(piece))
            squares[block] += len(piece) * piece.var() + gap**2 * counts[block] * share
            means[block] += gap * share
            counts[block] += len(piece)
            histograms[block] += histogram(piece / step, FINE)
        return cls(step, counts, means, squares, histograms)

    def mean(self) -> float:
        total = self.counts.sum()
        return float(self.counts @ self.means / total) if total else math.nan

    def std(self) -> float:
        if self.counts.sum() < 2:
            return math.nan
        within_blocks = self.squares.sum()
        between_blocks = self.counts @ (self.means - self.mean()) ** 2
        return math.sqrt((within_blocks + between_blocks) / (self.counts.sum() - 1))

    def tail(self, fraction: float) -> tuple[float, float]:
        """Hill's tail exponent on the largest `fraction` of the values, and the value at which that tail starts.

        Ties make the plain estimate jump with the cut-off. So each value is spread evenly over one lattice step,
        which is dithering with the average taken exactly.
        """
        counts = self.histograms.sum(axis=0)
        wanted = fraction * counts.sum()
        above = np.cumsum(counts[::-1])[::-1]
        first = int(np.searchsorted(-above, -wanted, side="right")) - 1
        if wanted < FEWEST_IN_TAIL or first < 1 or above[first] == counts[first]:
            return math.nan, math.nan
        low = _EDGES[first:-1] - 0.5
        high = _EDGES[first + 1 :] - 0.5
        weights = counts[first:].astype(float)
        weights[0] = wanted - (above[first] - counts[first])
        low[0] = high[0] - (high[0] - low[0]) * weights[0] / counts[first]
        mean_logs = np.log(high / low[0]) + np.log1p((high - low) / low) * low / (high - low) - 1
        return float(wanted / (weights @ mean_logs)), float(low[0] * self.step)

    def survival(self, points: int = 150) -> tuple[np.ndarray, np.ndarray]:
        """Positive values x, evenly spaced in their logarithm as far as the lattice allows, and P(X ≥ x)."""
        counts = self.histograms.sum(axis=0)
        bins = np.flatnonzero(counts[1:]) + 1
        if len(bins) > points:
            wanted = np.geomspace(_EDGES[bins[0]], _EDGES[bins[-1]], points)
            bins = bins[np.unique(np.searchsorted(_EDGES[bins], wanted))]
        at_least = np.cumsum(counts[::-1])[::-1]
        return _EDGES[bins] * self.step, at_least[bins] / max(counts.sum(), 1)

    def error(self, statistic: Callable[["Distribution"], float], hurst: float) -> float:
        """Return a statistic's error, by the variance plot.

        That fits log Σ(m) = (1 − H) log m + b over cuts into m blocks, and reads off m = 1.
        """
        intercepts = []
        for count in _CUTS:
            if self.counts.sum() >= FEWEST_IN_BLOCK * count:
                scatter = np.std([statistic(block) for block in self._cut(count)], ddof=1)
                if scatter > 0:
                    intercepts.append(math.log(scatter) - (1 - min(hurst, 1)) * math.log(count))
        return math.exp(np.mean(intercepts)) if intercepts else math.nan

    def _cut(self, count: int) -> list["Distribution"]:
        whole = (self.counts, self.means, self.squares, self.histograms)
        parts = (np.split(field, count) for field in whole)
        return [Distribution(self.step, *fields) for fields in zip(*parts, strict=True)]
