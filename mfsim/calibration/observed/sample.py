"""A stretch of order flow, as the estimators see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mfsim.codes import sign_of
from mfsim.data.events import joined
from mfsim.data.replay.order_flow import OrderFlow
from mfsim.engine.book import state as layout
from mfsim.run.measures import Measures
from mfsim.statistics.bins import histogram
from mfsim.statistics.series import Series

SAMPLED_ROWS = 2_500_000
SLICE = 2**18


class Exposures(NamedTuple):
    """Resting orders, each at one step. A row stands for `weight` such rows."""

    step: np.ndarray
    side: np.ndarray
    cancelled: np.ndarray  # in that step
    weight: np.ndarray
    y: np.ndarray
    n_imb: np.ndarray
    n_tot: np.ndarray
    n_own: np.ndarray  # on the order's own side
    age: np.ndarray
    distance: np.ndarray  # from the same best, in log price
    delta: np.ndarray

    def where(self, keep: np.ndarray) -> "Exposures":
        if keep.dtype == bool and keep.all():
            return self
        return Exposures(*(column[keep] for column in self))


@dataclass(frozen=True)
class Sample:
    """The orders as the paper's model sees them: in log price, with one step for each order.

    Attributes:
        start: the first step.
        stop: the step after the last one. Some steps in between may be left out.
    """

    _flow: OrderFlow
    _chosen: np.ndarray  # a flag for each step of the flow
    start: int
    stop: int

    @classmethod
    def of(cls, flow: OrderFlow, chosen: np.ndarray | None = None) -> "Sample":
        chosen = flow.steps["used"] if chosen is None else chosen
        steps = np.flatnonzero(chosen)
        return cls(flow, chosen, int(steps[0]), int(steps[-1]) + 1)

    def first(self, steps: int) -> "Sample":
        return Sample(self._flow, self._chosen, self.start, min(self.stop, self.start + steps))

    def steps(self) -> np.ndarray:
        """Every step from `start` to `stop`. One that is left out is blank, with `used` false."""
        steps = self._flow.steps[self.start : self.stop].copy()
        steps[~self._used] = 0
        return steps

    def above_floor(self, min_orders: int) -> tuple[Exposures, Exposures]:
        """The cancellations and the orders at risk, on sides that the floor would let lose an order."""
        cancelled, at_risk = (rows.where(rows.n_own > min_orders) for rows in (self.cancelled, self.at_risk))
        return cancelled, at_risk

    @property
    def _used(self) -> np.ndarray:
        return self._chosen[self.start : self.stop]

    @cached_property
    def orders(self) -> int:
        return int(self._used.sum())

    def column(self, name: str) -> np.ndarray:
        """Of the effective orders. See replay.state.STEP."""
        return self._flow.steps[name][self.start : self.stop][self._used]

    @cached_property
    def trades(self) -> np.ndarray:
        steps = self._flow.steps[self.start : self.stop]
        return steps[self._used & steps["transaction"]]

    @cached_property
    def signs(self) -> np.ndarray:
        return sign_of(self.column("side"))

    @cached_property
    def tick(self) -> float:
        """In log price, at the mean price of the transactions."""
        widths = self.trades["width"] if len(self.trades) else self.column("width")
        return float(f"{1 / np.mean(1 / widths.astype(float)):.6g}")

    @cached_property
    def placed(self) -> np.ndarray:
        """The limit orders that were placed in continuous trading, and were at risk in this stretch."""
        orders = self._flow.orders
        return orders[np.isfinite(orders["delta"]) & (orders["placed"] < self.stop) & (orders["last"] >= self.start)]

    @cached_property
    def cancelled(self) -> Exposures:
        """Each cancellation, at the step before it."""
        which = np.flatnonzero(self.placed["cancelled"] & (self.placed["last"] < self.stop))
        return self.exposures(which, self.placed["last"][which], 1.0)

    @cached_property
    def expired(self) -> Exposures:
        """The orders that were still resting when their day, or this stretch, ended."""
        last = np.minimum(self.placed["last"], self.stop - 1)
        session = self._flow.steps["session"]
        final = (last == self.stop - 1) | (session[np.minimum(last + 1, self.stop - 1)] != session[last])
        which = np.flatnonzero(final & ~(self.placed["cancelled"] & (self.placed["last"] < self.stop)))
        return self.exposures(which, last[which], 1.0)

    @cached_property
    def at_risk(self) -> Exposures:
        """Every order at every step would be quadratic, so each octave of age is sampled evenly."""
        rng = np.random.default_rng(0)
        placed = self.placed["placed"]
        youngest = np.maximum(self.start - placed, 0)
        ends = np.minimum(self.placed["last"], self.stop - 1) - placed + 1
        which = np.arange(len(placed))
        low = 0
        parts = [self.exposures(np.arange(0), np.arange(0), 1.0)]
        per_octave = SAMPLED_ROWS // (int(ends.max(initial=1)).bit_length() + 1)
        while len(which := which[ends[which] > low]):
            high = min(max(2 * low, 1), 2**31 - 1)
            first = np.maximum(youngest[which], low)
            spans = np.maximum(np.minimum(ends[which], high) - first, 0)
            totals = np.cumsum(spans, dtype=np.int64)
            if count := min(int(totals[-1]), per_octave):
                weight = totals[-1] / count
                picks = np.minimum(((np.arange(count) + rng.random(count)) * weight).astype(np.int64), totals[-1] - 1)
                owner = np.searchsorted(totals, picks, side="right")
                steps = placed[which[owner]] + first[owner] + picks - totals[owner] + spans[owner]
                parts.append(self.exposures(which[owner], steps, weight))
            low = high
        return Exposures(*map(np.concatenate, zip(*parts, strict=True)))

    def exposures(self, which: np.ndarray, steps: np.ndarray, weight: float) -> Exposures:
        """These rows of `placed` at these steps, less the steps that are not used."""
        if len(which) > SLICE:  # the temporaries are several times the size of the result
            parts = (
                self.exposures(which[i : i + SLICE], steps[i : i + SLICE], weight) for i in range(0, len(which), SLICE)
            )
            return Exposures(**joined(part._asdict() for part in parts))
        table = self._flow.steps
        side = self.placed["side"][which]
        same = table["best"][steps, side]
        opposite = table["best"][steps, 1 - side]
        keep = self._chosen[steps] & np.isfinite(same) & np.isfinite(opposite)
        which = which[keep]
        steps = steps[keep]
        side = side[keep]
        key = self.placed["key"][which]
        delta = self.placed["delta"][which]
        own = table["orders"][steps, side]
        total = np.maximum(own + table["orders"][steps, 1 - side], 1)
        numbers = [np.full(len(steps), weight), (key + opposite[keep]) / delta, own / total, total, own]
        numbers += [steps - self.placed["placed"][which], np.maximum(key - same[keep], 0), delta]
        cancelled = self.placed["cancelled"][which] & (self.placed["last"][which] == steps)
        return Exposures(
            steps.astype(np.int32), side, cancelled, *(np.asarray(column, np.float32) for column in numbers)
        )

    def measures(self, tail_fraction: float) -> Measures:
        """The same statistics and curves as a simulation's."""
        trades = self.trades[np.isfinite(self.trades["best"]).all(axis=1)]
        mids = (trades["best"][:, 1] - trades["best"][:, 0]) / 2
        returns = np.diff(mids)[np.diff(trades["session"]) == 0]
        tallies = self.tallies()
        tallies[layout.LIFETIME] = histogram(self.cancelled.age + 1)
        tallies[layout.BOOK_SIZE] = histogram(self.column("orders").sum(axis=1))
        steps = np.flatnonzero(self.column("transaction"))[np.isfinite(self.trades["best"]).all(axis=1)]
        signs, times, path, spreads, changes = map(Series.of, (self.signs, steps, mids, self.trades["spread"], returns))
        return Measures(signs, times, path, spreads, changes, tallies, self.tick, tail_fraction)

    def tallies(self, chosen: Any = np.s_[:]) -> np.ndarray:
        """Placements and spreads of the chosen orders, as the engine counts them."""
        is_trade, q, spreads = (self.column(name)[chosen] for name in ("transaction", "x", "spread"))
        q = q[~is_trade] / self.tick
        spreads = spreads / self.tick
        tallies = np.zeros(layout.TALLIES, np.int64)
        tallies[layout.BEHIND] = histogram(-q[q <= -0.5])
        tallies[layout.AHEAD] = histogram(q)
        tallies[layout.SPREAD_AT_LIMIT] = histogram(spreads[~is_trade])
        tallies[layout.SPREAD_AT_TRANSACTION] = histogram(spreads[is_trade])
        return tallies
