"""The statistics and the curves of a market, simulated or real."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mfsim.engine.state import AHEAD, BEHIND, BOOK_SIZE, LIFETIME, SPREAD_AT_LIMIT, SPREAD_AT_TRANSACTION
from mfsim.statistics import curves
from mfsim.statistics.bins import COARSE, bin_edges
from mfsim.statistics.curves import Curve
from mfsim.statistics.distribution import Distribution
from mfsim.statistics.memory import autocorrelation, hurst
from mfsim.statistics.series import Series

LAGS = 1000
PATH_POINTS = 1500
_EDGES = bin_edges(COARSE)


@dataclass(frozen=True)
class Measures:
    signs: Series  # of all orders
    steps: Series  # this and the next two have one value for each transaction
    mids: Series
    spreads: Series
    returns: Series
    tallies: np.ndarray  # as the engine keeps them
    tick: float
    tail_fraction: float

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        # The mid moves by half ticks.
        return {
            "abs_return": Distribution.of(self.returns.abs(), self.tick / 2),
            "spread": Distribution.of(self.spreads, self.tick),
        }

    def stats(self) -> dict[str, dict[str, float]]:
        series = {"sign": self.signs, "return": self.returns, "abs_return": self.returns.abs(), "spread": self.spreads}
        memory = {name: hurst(values) for name, values in series.items()}
        estimators: dict[str, Any] = {
            "mean": Distribution.mean,
            "std": Distribution.std,
            "tail": partial(_tail, self.tail_fraction),
        }
        stats = {}
        for kind, estimator in estimators.items():
            for name, distribution in self._distributions.items():
                value = estimator(distribution)
                error = distribution.error(estimator, memory[name][0]) if math.isfinite(value) else math.nan
                stats[f"{kind}_{name}"] = {"value": value, "error": error}
        return stats | {f"hurst_{name}": {"value": value, "error": error} for name, (value, error) in memory.items()}

    def tail_cutoffs(self) -> dict[str, float]:
        """The share of the values that the tail exponents use, and the values at which the tails start."""
        starts = {name: values.tail(self.tail_fraction)[1] for name, values in self._distributions.items()}
        return {"fraction": self.tail_fraction, **starts}

    def curves(self, names: Iterable[str] | None = None) -> dict[str, dict[str, np.ndarray]]:
        """These curves, or all. Each is a bounded `x` and `y`."""
        makers: dict[str, Callable[[], Curve]] = {
            "abs_return": lambda: self._distributions["abs_return"].survival(),
            "spread": lambda: self._distributions["spread"].survival(),
            "abs_return_10": lambda: self._aggregated(10),
            "abs_return_100": lambda: self._aggregated(100),
            "acf_sign": lambda: _memory(self.signs),
            "acf_return": lambda: _memory(self.returns),
            "acf_abs_return": lambda: _memory(self.returns.abs()),
            "path": lambda: (self.steps.thinned(PATH_POINTS), self.mids.thinned(PATH_POINTS)),
            "lifetime": lambda: curves.survival(self.tallies[LIFETIME], _EDGES),
            "book_size": lambda: curves.density(self.tallies[BOOK_SIZE], _EDGES),
            "placement": lambda: placement_density(self.tallies, self.tick),
            "transaction_share": lambda: transaction_share(self.tallies, self.tick),
        }
        return {name: curves.stored(*makers[name]()) for name in names or makers}

    def _aggregated(self, transactions: int) -> Curve:
        return Distribution.of(self.returns.sums(transactions).abs(), self.tick / 2).survival()


def _memory(series: Series) -> Curve:
    return curves.by_log_lag(autocorrelation(series, min(LAGS, series.length // 4)))


def _tail(fraction: float, distribution: Distribution) -> float:
    return distribution.tail(fraction)[0]


def placement_density(tallies: np.ndarray, tick: float) -> tuple[np.ndarray, np.ndarray]:
    """p(x), rebuilt: an order at x could rest only when the spread was wider, so it weighs N / N(s > x)."""
    spreads, widths = tallies[SPREAD_AT_LIMIT] + tallies[SPREAD_AT_TRANSACTION], np.diff(_EDGES)
    wider = spreads.sum() - np.cumsum(spreads) + spreads * (widths - 1) / (2 * widths)
    centres = curves.centres(_EDGES) * tick
    behind, ahead = np.flatnonzero(tallies[BEHIND] >= 5)[::-1], np.flatnonzero((tallies[AHEAD] >= 5) & (wider > 0))
    counts = np.append(tallies[BEHIND, behind] / max(spreads.sum(), 1), tallies[AHEAD, ahead] / wider[ahead])
    return np.append(-centres[behind], centres[ahead]), counts / (widths[np.append(behind, ahead)] * tick)


def transaction_share(tallies: np.ndarray, tick: float) -> tuple[np.ndarray, np.ndarray]:
    """P_θ(s): the share of orders that are transactions, by the spread that they met."""
    orders = tallies[SPREAD_AT_LIMIT] + tallies[SPREAD_AT_TRANSACTION]
    used = tallies[SPREAD_AT_TRANSACTION] >= 10
    return curves.centres(_EDGES)[used] * tick, tallies[SPREAD_AT_TRANSACTION, used] / orders[used]
