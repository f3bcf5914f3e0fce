"""What the two v0 environments share: episodes, the view of the market, and rendering."""

from collections import Counter
from typing import Any

import gymnasium
import numpy as np
import simpy
from numpy.typing import ArrayLike

from mfsim.codes import BUY, SELL
from mfsim.errors import MfsimError
from mfsim.gym import rendering, tasks
from mfsim.gym.starts import starts_of
from mfsim.parameters import whole
from mfsim.trading.account import Account
from mfsim.trading.order import Order

Step = tuple[np.ndarray, float, bool, bool, dict[str, Any]]


class MarketEnv(gymnasium.Env):
    """During an episode, `market` and `trader` are its `Market` and its `Trader`."""

    metadata = {"render_modes": rendering.MODES, "render_fps": 10}  # noqa: RUF012

    def __init__(self, steps: int, messages: int, render_mode: str | None, keys: dict[str, Any]) -> None:
        self.render_mode = rendering.checked_mode(render_mode)
        self._steps = whole("steps", steps, 1)
        self._account = Account.taken_from(keys)
        self._starts, self._scales = starts_of(keys, whole("messages", messages, 1), self._steps)
        self._steps_left = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        moment = self._starts[self.np_random.integers(len(self._starts))]
        self.market = moment.copy(simpy.Environment(), int(self.np_random.integers(2**62)))
        self.trader = self.market.trader(*self._account)
        self._steps_left = self._steps
        self._quotes = dict[str, Order]()
        self._mid = self.market.mid
        self._first_mid = self._mid
        self._move = 0.0
        self._wealth = 0.0
        return self._observe(), {}

    def render(self) -> Any:
        if not self.render_mode:
            return None
        market = self.market
        trader = self.trader
        own = Counter[int]()
        for order in trader.orders:
            if order.id is not None:  # it has reached the book
                own[order.price or 0] += order.remaining
        depth = np.array(market.depth_arrays(rendering.LEVELS))
        frame = rendering.Frame(depth, own, market.to_price, trader.position, trader.wealth)
        return rendering.render(frame, self.render_mode)

    def _observe(self) -> np.ndarray:
        raise NotImplementedError

    def _checked(self, action: ArrayLike, low: float) -> tuple[float, float]:
        if not self._steps_left:
            raise MfsimError(tasks.OVER)
        return tasks.checked_action(action, low)

    def _quote(self, side: str, price: int, size: int) -> None:
        """Have one order on this side. If it is there already, it keeps its place in the queue."""
        order = self._quotes.get(side)
        if order and tasks.keeps_place(order.remaining, order.price == price, size):
            if size < order.remaining:
                order.amend(size=size)
            return
        if order:
            order.cancel()
        if tasks.may_quote(price, size, bool(self.market.currency_tick)):
            self._quotes[side] = self.trader.limit_order(side, price, size)

    def _wait(self) -> None:
        env = self.market.env
        env.run(env.now + self._scales.interval)
        self._steps_left -= 1
        mid = self.market.mid
        self._move = mid - self._mid
        self._mid = mid

    def _view(self, own: tuple[float, ...], sign: int) -> np.ndarray:
        """An observation has the task's `own` features, then the market as one side sees it."""
        prices, sizes = self.market.depth_arrays(tasks.DEPTH)
        bids, asks = sizes.tolist()
        spread = prices.item(SELL, 0) - prices.item(BUY, 0)
        best = bids[0], asks[0]
        deep = sum(bids), sum(asks)
        market = tasks.market_features(self._scales, sign, spread, best, deep, self._move)
        return np.array([tasks.clipped(feature) for feature in own + market], np.float32)
