"""Execution-v0."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from mfsim.codes import sign_of
from mfsim.gym import tasks
from mfsim.gym.base import MarketEnv, Step
from mfsim.trading.trader import side_index


class Execution(MarketEnv):
    """`Execution-v0`: trade a quantity by a deadline. The rewards add up to minus the shortfall, in bp.

    An action is two sizes: of a market order, and of an order at the best price of one's own side. Each runs from 0 to
    1. The even pace is 0.25: what is left, divided by the steps left. At the deadline the rest trades at once.

    Args:
        side: "buy" or "sell".
        quantity: by default a tenth of the volume that the market usually trades by the deadline.
        steps: how many steps there are until the deadline.
        messages: a step lasts as long as this many orders and cancellations usually do.
        render_mode: "ansi" or "rgb_array".
        **keys: those of `Market` and of `Market.trader`.
    """

    def __init__(
        self,
        side: str = "buy",
        quantity: int | None = None,
        steps: int = 40,
        messages: int = 100,
        render_mode: str | None = None,
        **keys: Any,
    ) -> None:
        self._side = side
        self._sign = sign_of(side_index(side))
        super().__init__(steps, messages, render_mode, keys)
        self.quantity = tasks.execution_quantity(quantity, self._scales, steps)
        self.action_space = Box(0, 1, (2,), np.float32)
        self.observation_space = Box(-tasks.LARGEST, tasks.LARGEST, (tasks.EXECUTION_FEATURES,), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        """Start an episode from one of the prepared moments, with a new future."""
        self._owed = 0.0
        return super().reset(seed=seed, options=options)

    def step(self, action: ArrayLike) -> Step:
        """The info has the `shortfall` so far, and the size that is `left`."""
        sizes = self._checked(action, 0)
        market = self.market
        trader = self.trader
        quote = self._quotes.get(self._side)
        left = self._left()
        # With latency, an order that is being withdrawn can still be filled, so its size is not free.
        held = sum(order.remaining for order in trader.orders if trader.latency or order is not quote)
        taken, rests, self._owed = tasks.execution_sizes(sizes, left, self._steps_left, self._owed, left - held)
        price = market.bid if self._sign > 0 else market.ask
        if trader.latency and quote and quote.remaining:
            rests = tasks.size_with_latency(sizes, quote.remaining, quote.price == price)
        self._quote(self._side, price, rests)
        if taken:
            trader.market_order(self._side, taken)
        self._wait()
        over = not self._steps_left or not self._left()
        # What is still to trade is charged at the mid, and at the deadline at the far quote.
        charged = self._mid
        if over:
            self._finish()
            charged = market.ask if self._sign > 0 else market.bid
        first_price = market.to_price(self._first_mid)
        wealth = tasks.execution_wealth(
            trader._units,
            trader._inverse,
            self.quantity,
            self._sign * self._left(),
            trader._currency + trader._underlying * first_price,
            market.to_price(charged),
            first_price,
        )
        reward = wealth - self._wealth
        self._wealth = wealth
        return self._observe(), reward, over, False, {"shortfall": -wealth, "left": self._left()}

    def _left(self) -> int:
        return self.quantity - self._sign * self.trader.position

    def _finish(self) -> None:
        self._steps_left = 0
        for order in self.trader.orders:
            order.cancel()
        self._deliver()
        if self._left():
            self.trader.market_order(self._side, self._left())
            self._deliver()

    def _deliver(self) -> None:
        if self.trader.orders:
            self.market.env.run(self.market.env.all_of([order.done for order in self.trader.orders]))

    def _observe(self) -> np.ndarray:
        rise = self._mid - self._first_mid
        own = tasks.execution_features(
            self._scales, self._sign, self._steps_left, self._steps, self._left(), self.quantity, rise
        )
        return self._view(own, self._sign)
