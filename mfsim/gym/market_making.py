"""MarketMaking-v0."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from mfsim.gym import tasks
from mfsim.gym.base import MarketEnv, Step
from mfsim.parameters import whole


class MarketMaking(MarketEnv):
    """`MarketMaking-v0`: quote both sides. The reward is the change of wealth, less `penalty` × inventory².

    Wealth is counted in the usual spread on one quote, and inventory in quotes. An action is how far the bid and the
    ask stand behind the others' best prices, from −1 to 1 in usual spreads. Below 0 a quote improves on the best.

    Args:
        quantity: the size of a quote. By default that of the usual transaction.
        limit: the inventory, in quotes, beyond which a side is not quoted.
        penalty: the charge in each step on the square of the inventory.
        steps: the length of an episode, which is then truncated with the position valued at the mid.
        messages: a step lasts as long as this many orders and cancellations usually do.
        render_mode: "ansi" or "rgb_array".
        **keys: those of `Market` and of `Market.trader`.
    """

    def __init__(
        self,
        quantity: int | None = None,
        limit: int = 5,
        penalty: float = 0.01,
        steps: int = 100,
        messages: int = 100,
        render_mode: str | None = None,
        **keys: Any,
    ) -> None:
        self._penalty = tasks.checked_penalty(penalty)
        super().__init__(steps, messages, render_mode, keys)
        self.quantity = tasks.quote_quantity(quantity, self._scales)
        self._most = whole("limit", limit, 1) * self.quantity
        self.action_space = Box(-1, 1, (2,), np.float32)
        self.observation_space = Box(-tasks.LARGEST, tasks.LARGEST, (tasks.MAKING_FEATURES,), np.float32)

    def step(self, action: ArrayLike) -> Step:
        """The info has the trader's `wealth`, in currency, and its `position`."""
        behind = self._checked(action, -1)
        market = self.market
        trader = self.trader
        bid, ask = tasks.quote_prices(behind, *trader.quotes, self._scales.spread)
        old_ask = self._quotes.get("sell")
        if old_ask and old_ask.price is not None and old_ask.price <= bid:
            old_ask.cancel()  # or the new bid would trade with it
        self._quote("buy", bid, self._size("buy", bid, self._most - trader.position))
        self._quote("sell", ask, self._size("sell", ask, self._most + trader.position))
        self._wait()
        wealth = trader.wealth
        first_price = market.to_price(self._first_mid)
        spread_higher = market.to_price(self._first_mid + self._scales.spread)
        spread = tasks.spread_value(trader._units, trader._inverse, first_price, spread_higher)
        gain = wealth - self._wealth
        self._wealth = wealth
        reward = tasks.making_reward(gain, spread, self.quantity, trader.position, self._penalty)
        info = {"wealth": wealth, "position": trader.position}
        return self._observe(), reward, False, not self._steps_left, info

    def _size(self, side: str, price: int, room: int) -> int:
        """With latency, an order that is being withdrawn can still be filled, so it takes up room."""
        if self.trader.latency:
            quote = self._quotes.get(side)
            for order in self.trader.orders:
                stays = order is quote and order.price == price
                if order.side == side and not stays:
                    room -= order.remaining
        return tasks.quote_size(room, self.quantity)

    def _observe(self) -> np.ndarray:
        own = tasks.making_features(self._steps_left, self._steps, self.trader.position, self._most)
        return self._view(own, sign=1)
