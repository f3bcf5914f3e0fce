"""Reads a calibration's reactive tables into arrays of fixed shapes, so that one compilation serves them all."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mfsim.engine.view.record import MarketRecord
from mfsim.errors import MfsimError
from mfsim.families.reactive.components.features import COUNT, EVENS, OF_THE_VALUE, SCALES, features
from mfsim.parameters import parameter
from mfsim.statistics.rounding import scaled_counts

# In median spreads. The flow does not take away a best price with a wider gap behind it. In a book that is almost
# empty, as at some openings, the next order may be a stub that nobody meant to trade at.
WIDEST = 12


@dataclass
class FittedComponent:
    tables: dict = parameter(fit_of="reactive")
    _has_value: bool = field(default=False, repr=False, kw_only=True, metadata={"stock": "has_value"})
    _depth: float = field(default=1.0, repr=False, kw_only=True, metadata={"stock": "depth"})

    def _chosen(self) -> dict:
        """With a hidden value, the tables under `with_value` take the place of some of the others."""
        if not self._has_value:
            return self.tables
        if not self.tables.get("with_value"):
            raise MfsimError(
                "This calibration is from before mfsim fitted a hidden value. Calibrate again, or leave value out."
            )
        return self.tables | self.tables["with_value"]

    def _table(self, part: str, name: str) -> Any:
        """The family has checked the table's shape and its range."""
        table = np.array(self._chosen()[part][name], float)
        return table if table.ndim else float(table)

    def _sizes(self, name: str) -> np.ndarray:
        """A table with a row of sizes for each case, for the depth of this day."""
        table = self._table("size", name)
        if self._depth == 1:
            return table
        return np.sort([scaled_counts(row, self._depth) for row in table])

    def _load_scores(self, part: str, outcomes: int) -> None:
        """Make ready for `score`. The outcomes are padded to a multiple of 8, which the processor takes at once."""
        self._width = width = -(-outcomes // 8) * 8
        value = self._chosen().get("value")
        scales = self._table("features", "scales")[: len(SCALES)]
        self._scales = np.append(scales, [1 / value["scale"] if value else 0.0, 1 / self._depth])
        self._widest = WIDEST * self._scales[0]
        limits = self.tables.get("limits", {})  # format 3 has none
        self._spread_limit = float(limits.get("spread", math.inf))
        self._queue_limit = float(limits.get("queue", math.inf)) * self._depth
        used = np.ones(COUNT, bool) if value else ~OF_THE_VALUE
        self._low, self._high = np.zeros((2, COUNT), np.float32)
        self._low[used], self._high[used] = (self._table("features", end) for end in ("low", "high"))
        self._coefficients = np.zeros((COUNT, width), np.float32)
        self._coefficients[used, :outcomes] = self._table(part, "coefficients").T
        self._even, self._odd = np.zeros((2, width), np.float32)


def score(self: Any, market: MarketRecord, values: np.ndarray) -> None:
    """Put the features at the start of `values`, and fill `_even` and `_odd`.

    An outcome's score is their sum for a buy, and their difference for a sell.
    """
    add_up(features(market, self._scales), values, self._low, self._high, self._coefficients, self._even, self._odd)


def add_up(halves: Any, values: Any, low: Any, high: Any, coefficients: Any, even: Any, odd: Any) -> None:
    """Hold each feature within its range, and sum the even and the odd ones' rows of coefficients, in float32."""
    values[:COUNT] = halves[0] + halves[1]
    terms = coefficients * np.clip(values[:COUNT].astype(np.float32), low, high)[:, None]
    even[:] = terms[:EVENS].sum(axis=0)
    odd[:] = terms[EVENS:].sum(axis=0)


vars(add_up)["compiled_form"] = "mfsim.engine.compiler.vectors:add_up"  # by name, so that --help needs no numba


# The fit says nothing of states that the data seldom had. Left alone there, a queue that grows stops the price, and a
# spread that widens empties the book. These two factors lean back, by the square of the excess.


def too_thin(self: Any, market: MarketRecord, side: int) -> float:
    """1, or more if taking this side's best price away would leave a spread that the data seldom had."""
    excess = (market.spread + market.gap[side]) / self._spread_limit
    return excess * excess if excess > 1 else 1.0


def too_deep(self: Any, market: MarketRecord, side: int) -> float:
    """1, or more if this side's best price has a volume that the data seldom had."""
    excess = market.volume[side] / self._queue_limit
    return excess * excess if excess > 1 else 1.0


def pick(quantiles: np.ndarray, draw: float) -> float:
    return quantiles[min(int(draw * len(quantiles)), len(quantiles) - 1)]


def next_draw(draw: float) -> float:
    """A uniform draw has digits to spare, and the later ones make another."""
    return draw * 4096 - int(draw * 4096)
