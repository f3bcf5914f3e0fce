"""Users' own orders, their fills and their accounts."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import simpy

from mfsim.codes import BUY, SELL, SIDE_NAMES
from mfsim.engine.book import FARTHEST_KEY
from mfsim.engine.news import News
from mfsim.errors import MfsimError, unknown

if TYPE_CHECKING:
    from mfsim.engine.desk import Desk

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


class Order:
    """A trader's order, as `Trader.limit_order` and `Trader.market_order` return it.

    Attributes:
        id: its id in the run's events, or None until it has reached the book. It gets a new one if it loses its place.
        side: "buy" or "sell".
        price: its limit in ticks, or None for a market order.
        size: always `filled + remaining + cancelled`.
        remaining: what rests in the book, or is on its way there.
        cancelled: what was withdrawn, or could neither trade nor rest.
        fills: its `Fill`s so far.
    """

    _slot = -1  # in the book
    _done: simpy.Event | None = None

    def __init__(self, trader: "Trader", side: str, price: int | None, size: int) -> None:
        self.id: Any = None
        self.side, self.price, self.size = side, price, size
        self.remaining, self.cancelled = size, 0
        self.fills: list[Fill] = []
        self._trader = trader

    @property
    def filled(self) -> int:
        """The size that has traded."""
        return self.size - self.remaining - self.cancelled

    @property
    def ahead(self) -> int | None:
        """Its place in its queue: the volume at its price that will trade before it. None unless it rests."""
        return self._trader._desk.flow.ahead_of(self._slot) if self.remaining and self._slot >= 0 else None

    @property
    def done(self) -> simpy.Event:
        """An event that triggers when nothing remains, whether filled or cancelled. Its value is the order."""
        if self._done is None:
            self._done = self._trader._desk.env.event()
            if not self.remaining:
                self._done.succeed(self)
        return self._done

    def cancel(self) -> int:
        """Take what remains off the book, and return its size. That is 0 if a fill came first.

        With latency it returns 0, since the order can still trade until the request arrives. Wait for `done`.
        """
        size, trader = self.remaining, self._trader
        if size and trader._latency:
            trader._desk.send("withdraw", self)
            return 0
        trader._desk.withdraw(self)
        return size

    def amend(self, price: int | None = None, size: int | None = None) -> None:
        """Change its price in ticks, the size that remains, or both. If nothing remains by then, nothing happens.

        As on an exchange, a smaller size keeps its place in the queue. A larger size or another price loses it.
        What is filled while the request is on its way counts toward the new size.
        """
        if self.price is None:
            raise MfsimError("A market order cannot be amended.")
        price = None if price is None else whole("price", price, -FARTHEST_KEY, FARTHEST_KEY)
        size = None if size is None else whole("size", size, 1, LARGEST_ORDER)
        self._trader._desk.send("amend", self, price, size, self.filled)

    def _close(self) -> None:
        self.cancelled += self.remaining
        self.remaining = 0
        del self._trader._orders[self]
        if self._done:
            self._done.succeed(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_done": None}  # an event belongs to its environment

    def __repr__(self) -> str:
        price = "market" if self.price is None else self.price
        state = f"{self.filled} filled, {self.remaining} resting, {self.cancelled} cancelled"
        return f"<Order {self.id}: {self.side} {self.size} at {price}, {state}>"


class Trader:
    """An account in a market, from `Market.trader()`. Nothing limits its position or its cash.

    Attributes:
        position: what it has bought, less what it has sold.
        cash: what it has received, less what it has paid, fees included. One unit at p ticks costs `to_price(p)`.
        fees: what it has paid in fees, less rebates.
        fills: every `Fill` so far, oldest first.
    """

    def __init__(self, desk: "Desk", latency: float = 0.0, maker_fee: float = 0.0, taker_fee: float = 0.0) -> None:
        self.position = 0
        self.cash = self.fees = 0.0
        self.fills: list[Fill] = []
        self._latency = _number("latency", latency, 0, 1e9, "a time, 0 or more")
        share = "a share of the value traded, such as 0.0001 for 1 bp"
        self._rates = (
            _number("taker_fee", taker_fee, -0.1, 0.1, share),
            _number("maker_fee", maker_fee, -0.1, 0.1, share),
        )
        self._orders: dict[Order, None] = {}
        self._desk = desk
        self._news: News | None = None

    @property
    def latency(self) -> float:
        """The time that its orders, amendments and cancellations take to reach the book."""
        return self._latency

    @property
    def orders(self) -> list[Order]:
        """The orders that are resting or on their way, oldest first."""
        return list(self._orders)

    @property
    def wealth(self) -> float:
        """Cash, and the position valued at the mid."""
        flow = self._desk.flow
        return self.cash + self.position * self._desk.value((flow.best_key(SELL) - flow.best_key(BUY)) / 2)

    def limit_order(self, side: str, price: int, size: int = 1) -> Order:
        """Buy or sell at this price in ticks, or better. What cannot trade at once rests in the book."""
        if type(price) is not int or not -FARTHEST_KEY <= price <= FARTHEST_KEY:
            price = whole("price", price, -FARTHEST_KEY, FARTHEST_KEY)
        return self._order(side, price, size)

    def market_order(self, side: str, size: int = 1) -> Order:
        """Buy or sell at once, at any price. What the book's floor keeps from trading is cancelled."""
        return self._order(side, None, size)

    def next_fill(self) -> simpy.Event:
        """An event that triggers at this trader's next fill, with the `Fill`. A loop on it sees every fill."""
        self._news = self._news or News(self._desk.env, self._desk.instant)
        return self._news.next()

    def _order(self, side: str, price: int | None, size: int) -> Order:
        if side not in SIDE_NAMES:
            raise unknown("side", side, SIDE_NAMES)
        if type(size) is not int or not 1 <= size <= LARGEST_ORDER:
            size = whole("size", size, 1, LARGEST_ORDER)
        order = Order(self, side, price, size)
        self._orders[order] = None
        self._desk.send("place", order) if self._latency else self._desk.place(order)
        return order

    def _book_fill(self, order: Order, price: int, size: int, passive: bool) -> None:
        bought, value = size if order.side == "buy" else -size, self._desk.value(price)
        fee = self._rates[passive] and self._rates[passive] * size * value
        self.position += bought
        self.cash -= bought * value + fee
        self.fees += fee
        fill = Fill(self._desk.env.now, order.id, order.side, price, size, passive, self.position, self.cash)
        self.fills.append(fill)
        order.fills.append(fill)
        order.remaining -= size
        if self._news and self._news.has_listeners:
            self._news.post(fill)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_news": None}


def _number(name: str, value: object, low: float, high: float, wanted: str) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high:
        return value if isinstance(value, int) else float(value)
    raise MfsimError(f"{name} must be {wanted}, not {value!r}.")


def side_index(side: str) -> int:
    if side not in SIDE_NAMES:
        raise unknown("side", side, SIDE_NAMES)
    return SIDE_NAMES.index(side)


def whole(name: str, value: object, low: float, high: float = math.inf) -> int:
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    wanted = (
        "a whole number of ticks, such as market.bid or market.to_ticks(price)"
        if name == "price"
        else f"a whole number from {low:g}"
    )
    raise MfsimError(f"{name} must be {wanted}{f' to {high:g}' if name == 'size' else ''}, not {value!r}.")
