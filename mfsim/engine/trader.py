"""Users' own orders, their fills and their accounts."""

import math
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import simpy

from mfsim.codes import SIDE_NAMES
from mfsim.engine.book import FARTHEST_KEY, NO_KEY
from mfsim.engine.flow import Flow
from mfsim.errors import MfsimError, unknown

LARGEST_ORDER = 10**9


class Fill(NamedTuple):
    """One match against one other order. `passive` is true for the side that was resting."""

    time: float
    order_id: int
    side: str
    price: int
    size: int
    passive: bool
    position: int
    cash: float


class Order:
    """A trader's order. Its size is always `filled + remaining + cancelled`."""

    def __init__(self, trader: "Trader", order_id: int, side: str, price: int | None, size: int) -> None:
        self.id, self.side, self.price, self.size = order_id, side, price, size
        self.remaining, self.cancelled = size, 0
        self.fills: list[Fill] = []
        #: Triggers when nothing remains, whether filled or cancelled.
        self.done = trader._desk.env.event()
        self._trader = trader
        self._slot = -1

    @property
    def filled(self) -> int:
        return self.size - self.remaining - self.cancelled

    def cancel(self) -> int:
        """Take what remains off the book, and return its size. That is 0 if a fill came first."""
        size = self.remaining
        if size:
            self._trader._desk.flow.retract(self._slot)
            self._close()
        return size

    def _close(self) -> None:
        self.cancelled, self.remaining = self.remaining, 0
        del self._trader._desk.open_orders[self.id]
        self.done.succeed(self)

    def __repr__(self) -> str:
        price = "market" if self.price is None else self.price
        state = f"{self.filled} filled, {self.remaining} resting, {self.cancelled} cancelled"
        return f"<Order {self.id}: {self.side} {self.size} at {price}, {state}>"


class Trader:
    """An account. A unit at a price of p ticks costs exp(p × tick) in cash."""

    def __init__(self, desk: "Desk") -> None:
        self.position = 0
        self.cash = 0.0
        self.fills: list[Fill] = []
        self._desk = desk
        self._next_fill: simpy.Event | None = None

    @property
    def orders(self) -> list[Order]:
        """The orders that are resting, oldest first."""
        return [order for order in self._desk.open_orders.values() if order._trader is self]

    @property
    def wealth(self) -> float:
        """Cash, and the position valued at the mid."""
        flow = self._desk.flow
        return self.cash + self.position * self._desk.value((flow.best_key(1) - flow.best_key(0)) / 2)

    def limit_order(self, side: str, price: int, size: int = 1) -> Order:
        """Trade at once as far as the price allows, and rest the remainder."""
        return self._desk.submit(self, side, whole("price", price, -FARTHEST_KEY, FARTHEST_KEY), size)

    def market_order(self, side: str, size: int = 1) -> Order:
        """Trade at once, as far as the order floor allows. The remainder is cancelled."""
        return self._desk.submit(self, side, None, size)

    def next_fill(self) -> simpy.Event:
        """Triggers at this trader's next fill, with the Fill."""
        self._next_fill = self._next_fill or self._desk.env.event()
        return self._next_fill

    def _book_fill(self, order: Order, price: int, size: int, passive: bool) -> None:
        bought = size if order.side == "buy" else -size
        self.position += bought
        self.cash -= bought * self._desk.value(price)
        fill = Fill(self._desk.env.now, order.id, order.side, price, size, passive, self.position, self.cash)
        self.fills.append(fill)
        order.fills.append(fill)
        order.remaining -= size
        if self._next_fill:
            self._next_fill.succeed(fill)
            self._next_fill = None
        if not order.remaining:
            order._close()


class Desk:
    """Passes traders' orders to the book, and the book's fills to their owners."""

    def __init__(self, env: simpy.Environment, flow: Flow, on_trade: Callable[[], None]) -> None:
        self.env, self.flow = env, flow
        self.open_orders: dict[int, Order] = {}
        self.used = False
        self._on_trade = on_trade

    def value(self, price: float) -> float:
        log_price = price * self.flow.model.tick
        return math.exp(log_price) if log_price < 709 else math.inf

    def submit(self, trader: Trader, side: str, price: int | None, size: int) -> Order:
        index, size = side_index(side), whole("size", size, 1, LARGEST_ORDER)
        key = -NO_KEY if price is None else price * (2 * index - 1)
        order_id, slot = self.flow.submit(index, key, size, price is not None)
        order = self.open_orders[order_id] = Order(trader, order_id, side, price, size)
        order._slot, self.used = slot, True
        self.settle()
        if slot < 0 and order.remaining:
            order._close()
        self._on_trade()
        return order

    def settle(self) -> None:
        for resting_id, price, size, aggressor_id in self.flow.take_fills():
            for order_id in (resting_id, aggressor_id):
                if order := self.open_orders.get(order_id):
                    order._trader._book_fill(order, price, size, passive=order_id == resting_id)


def side_index(side: str) -> int:
    if side not in SIDE_NAMES:
        raise unknown("side", side, SIDE_NAMES)
    return SIDE_NAMES.index(side)


def whole(name: str, value: object, low: float, high: float = math.inf) -> int:
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    wanted = "a whole number of ticks, such as market.bid" if name == "price" else f"a whole number from {low:g}"
    raise MfsimError(f"{name} must be {wanted}{f' to {high:g}' if name == 'size' else ''}, not {value!r}.")
