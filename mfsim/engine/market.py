"""The market as other SimPy processes see it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import simpy

from mfsim.engine import book as books
from mfsim.engine import clock
from mfsim.engine.book import BUY, SELL, TRADERS
from mfsim.engine.flow import Flow, Sink
from mfsim.engine.state import RUNAWAY
from mfsim.engine.trader import Desk, Trader, side_index, whole


class Transaction(NamedTuple):
    """A row of the trade table. `spread` and `mid` are in log price."""

    step: int
    sign: int
    spread: float
    mid: float
    size: int
    book_size: int
    trader: bool


class Level(NamedTuple):
    price: int
    size: int


class Venue:
    """Prices are whole ticks of log price, and the first mid is 0."""

    def __init__(
        self,
        env: simpy.Environment,
        flow: Flow,
        orders: int | None,
        sink: Sink,
        recording: bool,
        stopped: Callable[[], bool] = bool,
    ) -> None:
        self.env = env
        #: Triggers when the order flow ends, with the run's status.
        self.done = env.event()
        self._flow = flow
        self._end = math.inf if orders is None else orders
        self._desk = Desk(env, flow, self._tell_transaction)
        self._next_order: simpy.Event | None = None
        self._next_transaction: simpy.Event | None = None
        self._transactions_seen = 0
        self._runaway = False
        self._abandoned: tuple[str, str] | None = None  # the status and the reason
        while flow.step < 0 and not (self._runaway or stopped()):
            self._advance(min(-flow.step, clock.BATCH))
        flow.begin(sink, recording)
        if self._runaway:
            self.done.succeed("runaway")
        else:
            clock.drive(env, self)

    @property
    def step(self) -> int:
        """How many background orders have arrived."""
        return max(self._flow.step, 0)

    @property
    def tick(self) -> float:
        """The step of the lattice, in log price."""
        return self._flow.model.tick

    @property
    def bid(self) -> int:
        return -self._flow.best_key(BUY)

    @property
    def ask(self) -> int:
        return self._flow.best_key(SELL)

    @property
    def mid(self) -> float:
        return (self.bid + self.ask) / 2

    @property
    def spread(self) -> int:
        return self.ask - self.bid

    def depth(self, side: str, levels: int | None = None) -> list[Level]:
        """The occupied prices on the "buy" or "sell" side, best first, with the units at each."""
        index = side_index(side)
        orders = np.concatenate([books.resting(self._flow.state.book, heap) for heap in (index, TRADERS + index)])
        keys, level = np.unique(orders["key"], return_inverse=True)
        prices, sizes = keys * (2 * index - 1), np.bincount(level, orders["size"])
        count = None if levels is None else whole("levels", levels, 1)
        return [Level(int(price), int(size)) for price, size in zip(prices[:count], sizes[:count], strict=True)]

    def trader(self) -> Trader:
        """A new account, with no position and no cash."""
        return Trader(self._desk)

    def next_order(self) -> simpy.Event:
        """Triggers after the next background order and its cancellations."""
        self._next_order = self._next_order or self.env.event()
        return self._next_order

    def next_transaction(self) -> simpy.Event:
        """Triggers after the next transaction, a trader's too, with its row of the trade table."""
        if not self._next_transaction:
            self._next_transaction = self.env.event()
            self._flow.scalars["wake_on_transaction"] = True
            self._transactions_seen = self._flow.transactions
        return self._next_transaction

    def _tell_transaction(self) -> None:
        if self._next_transaction and self._flow.transactions > self._transactions_seen:
            row = self._flow.scalars["trades"] - 1
            self._next_transaction.succeed(Transaction(*(column.item(row) for column in self._flow.state.trades)))
            self._next_transaction = None
            self._flow.scalars["wake_on_transaction"] = False

    def _quota(self) -> float:
        left = 0 if self._runaway else self._end - self._flow.step
        return min(left, 1) if self._next_order else left

    def _watched(self) -> bool:
        return bool(self._next_transaction or self._desk.open_orders)

    def _advance(self, orders: int) -> int:
        before = self._flow.step
        self._runaway = self._flow.advance(orders) == RUNAWAY
        return self._flow.step - before

    def _has_news(self) -> bool:
        return bool(self._next_order or self._next_transaction or self._flow.scalars["fills"] or not self._quota())

    def _announce(self) -> None:
        self._desk.settle()
        self._tell_transaction()
        if self._next_order:
            self._next_order.succeed()
            self._next_order = None
        if not self._quota():
            status = "runaway" if self._runaway else "ok"
            self.env.timeout(1).callbacks.append(lambda _: self._finish(status))

    def _abandon(self, error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt):
            self._abandoned = "interrupted", f"Interrupted after {self.step:,} orders. The order flow has ended."
        else:
            self._abandoned = "failed", f"The order flow ended after {self.step:,} orders. {error}"
        status = self._abandoned[0]
        self.env.timeout(1).callbacks.append(lambda _: self._finish(status))

    def _finish(self, status: str) -> None:
        if not self.done.triggered:
            self.done.succeed(status)
