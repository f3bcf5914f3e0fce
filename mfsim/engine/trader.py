"""Users' own orders, their fills and their accounts."""

import math
from collections import namedtuple
from numbers import Real
from typing import NamedTuple

import simpy

from mfsim.codes import BUY, SELL, SIDE_NAMES, key_of
from mfsim.engine.book import FARTHEST_KEY, NO_KEY
from mfsim.engine.flow import Flow
from mfsim.engine.news import News
from mfsim.errors import MfsimError, unknown

LARGEST_ORDER = 10**9


class Fill(NamedTuple):
    """One match of a trader's order against one other order.

    `time` is the environment's, and `price` is in ticks. `passive` is true if the trader's order was the one resting.
    `position` and `cash` are the trader's, just after this fill.
    """

    time: float
    order_id: int
    side: str
    price: int
    size: int
    passive: bool
    position: int
    cash: float


class Transaction(namedtuple("Transaction", "step sign spread mid size book_size trader")):
    """A row of the trade table. It unpacks to the first seven columns, and has `time` and `price` as attributes."""

    time: float
    price: float


class Order:
    """A trader's order, as `Trader.limit_order` and `Trader.market_order` return it.

    Attributes:
        id: its id in the run's events.
        side: "buy" or "sell".
        price: its limit in ticks, or None for a market order.
        size: always `filled + remaining + cancelled`.
        remaining: what rests in the book.
        cancelled: what was withdrawn, or could neither trade nor rest.
        fills: its `Fill`s so far.
    """

    def __init__(self, trader: "Trader", order_id: int, side: str, price: int | None, size: int) -> None:
        self.id, self.side, self.price, self.size = order_id, side, price, size
        self.remaining, self.cancelled = size, 0
        self.fills: list[Fill] = []
        self._trader = trader
        self._slot = -1
        self._done: simpy.Event | None = None

    @property
    def filled(self) -> int:
        """The size that has traded."""
        return self.size - self.remaining - self.cancelled

    @property
    def done(self) -> simpy.Event:
        """An event that triggers when nothing remains, whether filled or cancelled. Its value is the order."""
        if self._done is None:
            self._done = self._trader._desk.env.event()
            if not self.remaining:
                self._done.succeed(self)
        return self._done

    def cancel(self) -> int:
        """Take what remains off the book, and return its size. That is 0 if a fill came first."""
        size = self.remaining
        if size:
            desk = self._trader._desk
            desk.flow.retract(desk.env.now - desk.origin, self._slot, size)
            self._close()
        return size

    def _close(self) -> None:
        self.cancelled, self.remaining = self.remaining, 0
        del self._trader._desk.open_orders[self.id]
        if self._done:
            self._done.succeed(self)

    def __repr__(self) -> str:
        price = "market" if self.price is None else self.price
        state = f"{self.filled} filled, {self.remaining} resting, {self.cancelled} cancelled"
        return f"<Order {self.id}: {self.side} {self.size} at {price}, {state}>"


class Trader:
    """An account in a market, from `Market.trader()`. Nothing limits its position or its cash.

    Attributes:
        position: what it has bought, less what it has sold.
        cash: what it has received, less what it has paid. One unit at p ticks costs `market.to_price(p)`.
        fills: every `Fill` so far, oldest first.
    """

    def __init__(self, desk: "Desk") -> None:
        self.position = 0
        self.cash = 0.0
        self.fills: list[Fill] = []
        self._desk = desk
        self._news = News(desk.env, desk.instant)

    @property
    def orders(self) -> list[Order]:
        """The orders that are resting, oldest first."""
        return [order for order in self._desk.open_orders.values() if order._trader is self]

    @property
    def wealth(self) -> float:
        """Cash, and the position valued at the mid."""
        flow = self._desk.flow
        return self.cash + self.position * self._desk.value((flow.best_key(SELL) - flow.best_key(BUY)) / 2)

    def limit_order(self, side: str, price: int, size: int = 1) -> Order:
        """Buy or sell at this price in ticks, or better. What cannot trade at once rests in the book."""
        return self._desk.submit(self, side, whole("price", price, -FARTHEST_KEY, FARTHEST_KEY), size)

    def market_order(self, side: str, size: int = 1) -> Order:
        """Buy or sell at once, at any price. What the book's floor keeps from trading is cancelled."""
        return self._desk.submit(self, side, None, size)

    def next_fill(self) -> simpy.Event:
        """An event that triggers at this trader's next fill, with the `Fill`. A loop on it sees every fill."""
        return self._news.next()

    def _book_fill(self, order: Order, price: int, size: int, passive: bool) -> None:
        bought = size if order.side == "buy" else -size
        self.position += bought
        self.cash -= bought * self._desk.value(price)
        fill = Fill(self._desk.env.now, order.id, order.side, price, size, passive, self.position, self.cash)
        self.fills.append(fill)
        order.fills.append(fill)
        order.remaining -= size
        if self._news.has_listeners:
            self._news.post(fill)
        if not order.remaining:
            order._close()


class Desk:
    """Passes traders' orders to the book, and tells them and other listeners what the book did."""

    def __init__(self, env: simpy.Environment, flow: Flow, origin: float) -> None:
        self.env, self.flow, self.origin = env, flow, origin
        self.open_orders: dict[int, Order] = {}
        self.used = False
        self._transactions = News(env, self.instant)
        self._transactions_seen = 0
        self._next_order: simpy.Event | None = None

    def instant(self) -> tuple[float, int]:
        """Several orders can arrive at one time, and listeners wake between them."""
        return self.env.now, self.flow.scalars.step

    def value(self, ticks: float) -> float:
        """Of one unit, in cash."""
        lattice = self.flow.model.lattice
        if lattice.currency_tick:
            return lattice.recorded(ticks)
        return math.exp(ticks * lattice.tick) if ticks * lattice.tick < 709 else math.inf

    def submit(self, trader: Trader, side: str, price: int | None, size: int) -> Order:
        index, size = side_index(side), whole("size", size, 1, LARGEST_ORDER)
        key = -NO_KEY if price is None else key_of(index, price)
        order_id = self.flow.scalars.next_id
        slot = self.flow.submit(self.env.now - self.origin, index, key, size, price is not None)
        order = self.open_orders[order_id] = Order(trader, order_id, side, price, size)
        order._slot, self.used = slot, True
        traded = self.flow.scalars.fills
        if traded:
            self._settle()
        if slot < 0 and order.remaining:
            order._close()
        if traded:
            self._tell_transaction()
        return order

    def next_order(self) -> simpy.Event:
        if self._next_order is None:
            self._next_order, self.flow.scalars.wake_on_order = self.env.event(), True
        return self._next_order

    def next_transaction(self) -> simpy.Event:
        event = self._transactions.next()
        if self._transactions.awaited and not self.flow.scalars.wake_on_transaction:
            self.flow.scalars.wake_on_transaction, self._transactions_seen = True, self.flow.transactions
        return event

    def is_watching(self) -> bool:
        return bool(self._next_order or self._transactions.awaited or self.open_orders)

    def announce(self) -> None:
        """Trigger the events that the latest background order caused. The clock stands at its time."""
        scalars = self.flow.scalars
        if scalars.fills:
            self._settle()
        if scalars.wake_on_transaction and self.flow.transactions > self._transactions_seen:
            self._tell_transaction()
        if self._next_order:
            self._next_order.succeed()
            self._next_order, scalars.wake_on_order = None, False

    def _settle(self) -> None:
        for resting_id, price, size, aggressor_id in self.flow.take_fills():
            for order_id in (resting_id, aggressor_id):
                if order := self.open_orders.get(order_id):
                    order._trader._book_fill(order, price, size, passive=order_id == resting_id)

    def _tell_transaction(self) -> None:
        if self._transactions.has_listeners:
            row = self.flow.scalars.trades - 1
            *first, time, price = (column.item(row) for column in self.flow.state.trades.members().values())
            transaction = Transaction(*first)
            transaction.time, transaction.price = time, price
            self._transactions.post(transaction)
            self.flow.scalars.wake_on_transaction = False


def side_index(side: str) -> int:
    if side not in SIDE_NAMES:
        raise unknown("side", side, SIDE_NAMES)
    return SIDE_NAMES.index(side)


def whole(name: str, value: object, low: float, high: float = math.inf) -> int:
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    wanted = "a whole number of ticks, such as market.bid" if name == "price" else f"a whole number from {low:g}"
    raise MfsimError(f"{name} must be {wanted}{f' to {high:g}' if name == 'size' else ''}, not {value!r}.")
