"""The start and the step of an episode, compiled. `i` is the environment's row, and `depth` is scratch space."""

import math

import numpy as np

from mfsim.codes import BUY, SELL, price_of, sign_of
from mfsim.engine.compiler.helpers import inline, outlined
from mfsim.gym import tasks
from mfsim.gym.v1 import account
from mfsim.gym.v1.account import exchange_of, order_of, outstanding, wealth_at
from mfsim.gym.v1.state import COMPLETING, PLACE_LIMIT, PLACE_MARKET, READY, WAITING, WITHDRAWING, Batch
from mfsim.trading.contract import to_price
from mfsim.trading.exchange import book
from mfsim.trading.exchange.state import FIRST_ID, Scalars


def begin(batch: Batch, i: int, places: int, resting: np.ndarray, start: float, depth: np.ndarray) -> None:
    """The exchange has a checkpoint's scalars. Put that checkpoint's orders in it, and play the tape to the start."""
    episode = batch.episodes[i]
    state = exchange_of(batch, i)
    state.queues.lengths[BUY] = 0
    state.queues.lengths[SELL] = 0
    state.scalars.places = places
    for term in range(len(state.terms)):
        state.terms[term].net = 0.0
    for row in range(len(resting)):
        order = resting[row]
        # Adding 0 widens the small integers, so that `add` is compiled for one type only.
        book.add(state, order.slot + 0, order.side + 0, order.key, order.size, 0)
    for slot in range(batch.task.orders):
        batch.orders[i, slot].remaining = 0
    episode.stage = READY
    episode.steps_left = batch.task.steps
    episode.next_id = FIRST_ID
    episode.steps_taken = 0
    episode.position = 0
    episode.requests = 0
    episode.quotes[BUY] = 0
    episode.quotes[SELL] = 0
    episode.currency = 0.0
    episode.underlying = 0.0
    episode.wealth = 0.0
    episode.owed = 0.0
    episode.move = 0.0
    account.run(batch, i, start)
    episode.mid = _mid(state.scalars)
    episode.first_mid = episode.mid
    _observe(batch, i, depth)


def step_all(batch: Batch, first: int, depth: np.ndarray) -> int:
    """Step the episodes that are not over, from this row on. Returns the row of one that needs room, or else −1."""
    for i in range(first, len(batch.episodes)):
        episode = batch.episodes[i]
        if episode.steps_left or episode.stage != READY:
            if not _trade(batch, i):
                return i
            episode.steps_taken += 1
            if batch.task.sign:
                batch.rewards[i] = _execution_reward(batch, i)
            else:
                batch.rewards[i] = _making_reward(batch, i)
            _observe(batch, i, depth)
    return -1


@inline
def _trade(batch: Batch, i: int) -> bool:
    """Act, and wait for the step's end. Returns False if it stopped for lack of room."""
    task = batch.task
    episode = batch.episodes[i]
    if episode.stage == READY:
        action = batch.actions[i, 0], batch.actions[i, 1]
        if task.sign:
            _execute(batch, i, action)
        else:
            _make_market(batch, i, action)
        episode.stage = WAITING
        episode.until = episode.now + task.interval
    if episode.stage == WAITING:
        if not account.run(batch, i, episode.until):
            return False
        mid = _mid(exchange_of(batch, i).scalars)
        episode.stage = READY
        episode.steps_left -= 1
        episode.move = mid - episode.mid
        episode.mid = mid
        if task.sign and not (episode.steps_left and _left(batch, i)):
            episode.stage = WITHDRAWING
            episode.steps_left = 0
            for slot in range(task.orders):
                account.reduce(batch, i, batch.orders[i, slot], 0)
    # At an execution's end its orders come back, and then the rest trades at once.
    while episode.stage != READY:
        if not account.run(batch, i, math.inf):
            return False
        if episode.stage == WITHDRAWING and _left(batch, i):
            account.place(batch, i, PLACE_MARKET, _own_side(batch), 0, _left(batch, i))
        episode.stage = COMPLETING if episode.stage == WITHDRAWING else READY
    return True


@inline
def _execute(batch: Batch, i: int, action: tuple[float, float]) -> None:
    task = batch.task
    episode = batch.episodes[i]
    side = _own_side(batch)
    quote = order_of(batch, i, episode.quotes[side])
    price = _best(exchange_of(batch, i).scalars, side)
    # With latency, an order that is being withdrawn can still be filled, so its size is not free.
    held = outstanding(batch, i, side) if task.latency else 0
    left = _left(batch, i)
    taken, rests, episode.owed = tasks.execution_sizes(action, left, episode.steps_left, episode.owed, left - held)
    if task.latency and quote.remaining:
        rests = tasks.size_with_latency(action, quote.remaining, quote.price == price)
    _quote(batch, i, side, price, rests)
    if taken:
        account.place(batch, i, PLACE_MARKET, side, 0, taken)


@inline
def _make_market(batch: Batch, i: int, action: tuple[float, float]) -> None:
    task = batch.task
    episode = batch.episodes[i]
    others = exchange_of(batch, i).scalars.background
    prices = tasks.quote_prices(action, -others[BUY], others[SELL], task.spread)
    old_ask = order_of(batch, i, episode.quotes[SELL])
    if old_ask.price <= prices[BUY]:
        account.reduce(batch, i, old_ask, 0)  # or the new bid would trade with it
    for side in range(2):
        quote = order_of(batch, i, episode.quotes[side])
        room = task.most - sign_of(side) * episode.position
        if task.latency:  # an order that is being withdrawn can still be filled, so it takes up room
            stays = quote.remaining if quote.price == prices[side] else 0
            room -= outstanding(batch, i, side) - stays
        _quote(batch, i, side, prices[side], tasks.quote_size(room, task.quantity))


@outlined
def _quote(batch: Batch, i: int, side: int, price: int, size: int) -> None:
    """Have one order on this side. If it is there already, it keeps its place in the queue."""
    episode = batch.episodes[i]
    order = order_of(batch, i, episode.quotes[side])
    if tasks.keeps_place(order.remaining, order.price == price, size):
        account.reduce(batch, i, order, size)
        return
    account.reduce(batch, i, order, 0)
    if tasks.may_quote(price, size, exchange_of(batch, i).scalars.in_currency > 0):
        episode.quotes[side] = account.place(batch, i, PLACE_LIMIT, side, price, size)


@inline
def _execution_reward(batch: Batch, i: int) -> float:
    """What is still to trade is charged at the mid, and at the deadline at the far quote."""
    task = batch.task
    episode = batch.episodes[i]
    scalars = exchange_of(batch, i).scalars
    far_side = 1 - _own_side(batch)
    charged = episode.mid if episode.steps_left else float(_best(scalars, far_side))
    price = to_price(scalars, charged)
    first = to_price(scalars, episode.first_mid)
    left = task.sign * _left(batch, i)
    at_first = wealth_at(episode, first)
    wealth = tasks.execution_wealth(task.units, task.inverse, task.quantity, left, at_first, price, first)
    reward = wealth - episode.wealth
    episode.wealth = wealth
    return reward


@inline
def _making_reward(batch: Batch, i: int) -> float:
    task = batch.task
    episode = batch.episodes[i]
    scalars = exchange_of(batch, i).scalars
    wealth = wealth_at(episode, to_price(scalars, book.tape_mid(scalars)))
    spread_higher = to_price(scalars, episode.first_mid + task.spread)
    first_price = to_price(scalars, episode.first_mid)
    spread = tasks.spread_value(task.units, task.inverse, first_price, spread_higher)
    gain = wealth - episode.wealth
    episode.wealth = wealth
    return tasks.making_reward(gain, spread, task.quantity, episode.position, task.penalty)


@outlined
def _observe(batch: Batch, i: int, depth: np.ndarray) -> None:
    """An observation has the task's own features, then the market as one side sees it."""
    task = batch.task
    episode = batch.episodes[i]
    state = exchange_of(batch, i)
    for level in range(tasks.DEPTH):
        depth[1, BUY, level] = 0
        depth[1, SELL, level] = 0
    book.fill_depth(state, depth)
    bids = 0
    asks = 0
    for level in range(tasks.DEPTH):
        bids += depth[1, BUY, level]
        asks += depth[1, SELL, level]
    best = depth[1, BUY, 0], depth[1, SELL, 0]
    spread = _best(state.scalars, SELL) - _best(state.scalars, BUY)
    sign = task.sign if task.sign else 1  # a market maker sees the market as a buyer does
    market = tasks.market_features(task, sign, spread, best, (bids, asks), episode.move)
    if task.sign:
        rise = episode.mid - episode.first_mid
        left = _left(batch, i)
        execution = tasks.execution_features(task, sign, episode.steps_left, task.steps, left, task.quantity, rise)
        _write_observation(batch, i, execution + market)
    else:
        making = tasks.making_features(episode.steps_left, task.steps, episode.position, task.most)
        _write_observation(batch, i, making + market)


@inline
def _write_observation(batch: Batch, i: int, features: tuple[float, ...]) -> None:
    for column in range(len(features)):
        batch.observations[i, column] = np.float32(tasks.clipped(features[column]))


@inline
def _own_side(batch: Batch) -> int:
    """The side on which an execution trades."""
    return SELL if batch.task.sign < 0 else BUY


@inline
def _left(batch: Batch, i: int) -> int:
    return batch.task.quantity - batch.task.sign * batch.episodes[i].position


@inline
def _best(scalars: Scalars, side: int) -> int:
    """The best price, with the trader's own orders."""
    return price_of(side, min(scalars.background[side], scalars.traders[side]))


@inline
def _mid(scalars: Scalars) -> float:
    return (_best(scalars, BUY) + _best(scalars, SELL)) / 2
