"""Warnings about orders that are valid, and probably not what the trader meant. A market gives each once."""

import math
import warnings

from mfsim.engine.model import Lattice
from mfsim.errors import MfsimWarning
from mfsim.trading.order import Order

TIMES_THE_BOOK = 20
TIMES_A_REAL_BOOK = 2  # that of a session
FAR = 0.1  # of the price
SHRINKING = 4  # the factor by which the book may shrink between two checks of a size
_STACK_LEVEL = 6  # from `_warn` up to the user's call


class OrderWarnings:
    """An order needs a check only if its size is above `usual_size`, its price below `lowest_price`, or it trades."""

    def __init__(self, lattice: Lattice, ask: int, in_session: bool, by_size: bool) -> None:
        self._lattice = lattice
        self._by_size = by_size
        self._warned_of_price = False
        self._times = TIMES_A_REAL_BOOK if in_session else TIMES_THE_BOOK
        self._at_next_order: str | None = None
        self.usual_size: float = 4 * self._times  # until the first check has seen the book
        self.lowest_price = ask / 2 if lattice.currency_tick else -math.inf

    def at_next_order(self, message: str | None) -> None:
        self._at_next_order = message
        self.usual_size = 0  # so that the next order reaches `check_size`

    def check_size(self, order: Order, volume: int) -> None:
        """`volume` is that of the background's whole book."""
        self.usual_size = self._times * volume / SHRINKING
        message = self._at_next_order
        self._at_next_order = None
        if message:
            _warn(message)
        if order.remaining > self._times * volume:
            self.usual_size = math.inf
            why = "Under this execution rule one background order can fill all of it, which no real market would do."
            if self._by_size:
                why = "The model has seen nothing like it, so do not trust what follows."
            _warn(f"An order for {order.remaining:,} is far larger than the whole book, which holds {volume:,}. {why}")

    def check_price(self, order: Order, quote: int) -> None:
        price = order.price or 0
        tick_share = 1 / max(quote, 1) if self._lattice.currency_tick else self._lattice.tick
        share = abs(price - quote) * tick_share
        if share > FAR and not self._warned_of_price:
            self._warned_of_price = True
            _warn(
                f"A {order.side} at {price:,} is far from the book, which is near {quote:,}. Prices are in ticks: "
                "market.to_ticks(price) converts one from currency. To trade at any price, use market_order."
            )


def _warn(message: str) -> None:
    warnings.warn(message, MfsimWarning, stacklevel=_STACK_LEVEL)
