"""A user's account in a market."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import simpy

from mfsim.codes import BUY, SELL, SIDE_NAMES
from mfsim.engine.book.heaps import FARTHEST_KEY
from mfsim.errors import MfsimError, unknown
from mfsim.parameters import whole
from mfsim.trading.gateway import Gateway
from mfsim.trading.notifications import Notifications
from mfsim.trading.order import LARGEST_ORDER, POST_ONLY, TIMES_IN_FORCE, Fill, Order


class Trader:
    """An account in a market, from `Market.trader()`. Nothing limits its position or its cash.

    Attributes:
        position: what the trader has bought, less what it has sold.
        cash: money received, less money paid, fees included. One unit at p ticks costs `to_price(p)`.
        fees: the money paid in fees, less rebates.
        fills: every `Fill` so far, oldest first.
    """

    def __init__(self, gateway: Gateway, latency: float = 0.0, maker_fee: float = 0.0, taker_fee: float = 0.0) -> None:
        self.position = 0
        self.cash = self.fees = 0.0
        self.fills: list[Fill] = []
        self._latency, maker_fee, taker_fee = checked_account(latency, maker_fee, taker_fee)
        self._rates = taker_fee, maker_fee
        self._orders: dict[Order, None] = {}
        self._gateway = gateway
        self._cancel: Callable[[Order], int] = self._cancel_later if self._latency else gateway.withdraw
        self._lowest_price = 1 if gateway.venue.scalars.in_currency else -FARTHEST_KEY  # a log price may be negative
        self._notifications: Notifications | None = None

    @property
    def latency(self) -> float:
        """The time that this trader's orders, amendments and cancellations take to reach the book."""
        return self._latency

    @property
    def orders(self) -> list[Order]:
        """The orders that are resting or on their way, oldest first."""
        return list(self._orders)

    @property
    def wealth(self) -> float:
        """Cash, and the position valued at the mid of the background orders.

        No trader's quote moves that mid. Under `response=square_root` traders' impact is left out of it too.
        """
        return self.cash + self.position * self._gateway.value(self._gateway.venue.background_mid())

    @property
    def quotes(self) -> tuple[int, int]:
        """The best bid and ask in ticks, without this trader's own orders."""
        gateway = self._gateway
        bid, ask = -gateway.venue.top_keys[BUY], gateway.venue.top_keys[SELL]
        for order in gateway.resting.values():
            if order._trader is not self and order.price is not None:
                bid, ask = (max(bid, order.price), ask) if order.side == "buy" else (bid, min(ask, order.price))
        return bid, ask

    def limit_order(
        self, side: str, price: int, size: int = 1, time_in_force: str = "gtc", post_only: bool = False
    ) -> Order:
        """Buy or sell at this price, or a better one.

        Args:
            side: "buy" or "sell".
            price: in ticks.
            size: in shares, lots or units.
            time_in_force: what becomes of the part that cannot trade at once. With "gtc" (good till cancelled) it
                rests in the book, and with "ioc" (immediate or cancel) it is cancelled. With "fok" (fill or kill),
                nothing trades unless all of the order can.
            post_only: cancel the whole order if it would trade at once, on arrival or after an amendment.
        """
        if type(price) is not int or not self._lowest_price <= price <= FARTHEST_KEY:
            price = self._checked_price(price)
        if time_in_force == "gtc" and post_only is False:
            return self._order(side, price, size, None)
        return self._order(side, price, size, _condition(time_in_force, post_only))

    def market_order(self, side: str, size: int = 1) -> Order:
        """Buy or sell at once, at any price. What the book's floor keeps from trading is cancelled."""
        return self._order(side, None, size, None)

    def cancel_all(self) -> int:
        """Cancel each of `orders`, and return the size that is taken off the book. With latency that is 0."""
        cancel, size = self._cancel, 0
        for order in list(self._orders):
            size += cancel(order)
        return size

    def next_fill(self) -> simpy.Event:
        """An event that triggers at this trader's next fill, with the `Fill`. A loop on it sees every fill."""
        self._notifications = self._notifications or Notifications(self._gateway.env, self._gateway.instant)
        return self._notifications.next()

    def _order(self, side: str, price: int | None, size: int, condition: str | None) -> Order:
        if side not in SIDE_NAMES:
            raise unknown("side", side, SIDE_NAMES)
        if type(size) is not int or not 1 <= size <= LARGEST_ORDER:
            size = whole("size", size, 1, LARGEST_ORDER)
        order = Order(self, side, price, size, condition)
        self._orders[order] = None
        self._gateway.send("place", order) if self._latency else self._gateway.place(order)
        return order

    def _checked_price(self, price: object) -> int:
        ticks = whole("price", price, -FARTHEST_KEY, FARTHEST_KEY)
        if ticks < self._lowest_price:
            raise MfsimError(
                f"price must be at least 1 tick in this market, not {ticks}. For any price, use market_order."
            )
        return ticks

    def _move_fills(self, by: float) -> None:
        """Onto the clock of another environment."""
        holders: list[Trader | Order] = [self, *self._orders]
        for holder in holders:
            holder.fills = [fill._replace(time=fill.time + by) for fill in holder.fills]

    def _event(self) -> simpy.Event:
        return self._gateway.env.event()

    def _ahead(self, order: Order) -> int:
        return self._gateway.venue.ahead_of(order._slot)

    def _cancel_later(self, order: Order) -> int:
        if order.remaining:
            self._gateway.send("withdraw", order)
        return 0

    def _amend(self, order: Order, price: int | None, size: int | None) -> None:
        price = None if price is None else self._checked_price(price)
        size = None if size is None else whole("size", size, 1, LARGEST_ORDER)
        self._gateway.send("amend", order, price, size, order.filled)

    def _book_fill(self, order: Order, price: int, size: int, passive: bool, marks: tuple[float, ...]) -> None:
        """`marks` are the tape's mid and the shift at the fill, if the venue is an exchange."""
        bought, value = size if order.side == "buy" else -size, self._gateway.value(price)
        fee = self._rates[passive] and self._rates[passive] * size * value
        self.position += bought
        self.cash -= bought * value + fee
        self.fees += fee
        fill = Fill(self._gateway.env.now, order.id, order.side, price, size, passive, self.position, self.cash)
        self.fills.append(fill)
        order.fills.append(fill)
        order.remaining -= size
        if self._notifications and self._notifications.has_listeners:
            self._notifications.post(fill)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_notifications": None}


def _condition(time_in_force: object, post_only: object) -> str | None:
    if not isinstance(time_in_force, str) or time_in_force.lower() not in TIMES_IN_FORCE:
        raise unknown("time_in_force", time_in_force, TIMES_IN_FORCE)
    if post_only not in (True, False):
        raise MfsimError(f"post_only must be True or False, not {post_only!r}.")
    if time_in_force.lower() == "gtc":
        return POST_ONLY if post_only else None
    if post_only:
        raise MfsimError(f"A post-only order can only rest, so it cannot have time_in_force={time_in_force!r}.")
    return time_in_force.lower()


def checked_account(latency: object = 0, maker_fee: object = 0, taker_fee: object = 0) -> tuple[float, float, float]:
    share = "a share of the value traded, such as 0.0001 for 1 bp"
    return (
        _number("latency", latency, 0, 1e9, "a time, 0 or more"),
        _number("maker_fee", maker_fee, -0.1, 0.1, share),
        _number("taker_fee", taker_fee, -0.1, 0.1, share),
    )


def _number(name: str, value: object, low: float, high: float, wanted: str) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high:
        return value if isinstance(value, int) else float(value)
    raise MfsimError(f"{name} must be {wanted}, not {value!r}.")


def side_index(side: str) -> int:
    if side not in SIDE_NAMES:
        raise unknown("side", side, SIDE_NAMES)
    return SIDE_NAMES.index(side)
