"""The start and the step of an episode, compiled. `i` is the environment's row, and `depth` is scratch space."""

import math

import numpy as np

from mfsim.codes import BUY, SELL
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
    state.queues.lengths[BUY] = state.queues.lengths[SELL] = 0
    state.scalars.places = places
    for term in range(len(state.terms)):
        state.terms[term].net = 0.0
    for row in range(len(resting)):
        order = resting[row]
        book.add(state, order.slot + 0, order.side + 0, order.key, order.size, 0)
    for slot in range(batch.task.orders):
        batch.orders[i, slot].remaining = 0
    episode.stage = READY
    episode.steps_left = batch.task.steps
    episode.next_id = FIRST_ID
    episode.steps_taken = 0
    episode.position = episode.requests = episode.quotes[BUY] = episode.quotes[SELL] = 0
    episode.currency = episode.underlying = episode.wealth = episode.owed = episode.move = 0.0
    account.run(batch, i, start)
    episode.mid = episode.first_mid = _mid(state.scalars)
    _observe(batch, i, depth)


def step_all(batch: Batch, first: int, depth: np.ndarray) -> int:
    """Step the episodes that are not over, from this row on. Returns the row of one that needs room, or else −1."""
    for i in range(first, len(batch.episodes)):
        episode = batch.episodes[i]
        if episode.steps_left or episode.stage != READY:
            if not _trade(batch, i):
                return i
            episode.steps_taken += 1
            batch.rewards[i] = _execution_reward(batch, i) if batch.task.sign else _making_reward(batch, i)
            _observe(batch, i, depth)
    return -1


@inline
def _trade(batch: Batch, i: int) -> bool:
    """False if it stopped for lack of room."""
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
        episode.stage, episode.steps_left, episode.mid, episode.move = (
            READY,
            episode.steps_left - 1,
            mid,
            mid - episode.mid,
        )
        if task.sign and not (episode.steps_left and _left(batch, i)):
            episode.stage = WITHDRAWING
            episode.steps_left = 0
            for slot in range(task.orders):
                account.reduce(batch, i, batch.orders[i, slot], 0)
    while episode.stage != READY:  # an execution's end: its orders come back, and then the rest trades at once
        if not account.run(batch, i, math.inf):
            return False
        if episode.stage == WITHDRAWING and _left(batch, i):
            account.place(batch, i, PLACE_MARKET, int(task.sign < 0), 0, _left(batch, i))
        episode.stage = COMPLETING if episode.stage == WITHDRAWING else READY
    return True


@inline
def _execute(batch: Batch, i: int, action: tuple[float, float]) -> None:
    task = batch.task
    episode = batch.episodes[i]
    side = int(batch.task.sign < 0)
    quote = order_of(batch, i, episode.quotes[side])
    price = _best(exchange_of(batch, i).scalars, side)
    # With latency, an order that is being withdrawn can still be filled, so its size is not free.
    free = _left(batch, i) - (outstanding(batch, i, side) if task.latency else 0)
    taken, rests, episode.owed = tasks.execution_sizes(action, _left(batch, i), episode.steps_left, episode.owed, free)
    if task.latency and quote.remaining:
        rests = quote.remaining * (action[1] > 0 and quote.price == price)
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
        room = task.most - (1 - 2 * side) * episode.position
        if task.latency:  # an order that is being withdrawn can still be filled, so it takes up room
            room -= outstanding(batch, i, side) - quote.remaining * (quote.price == prices[side])
        _quote(batch, i, side, prices[side], min(max(room, 0), task.quantity))


@outlined
def _quote(batch: Batch, i: int, side: int, price: int, size: int) -> None:
    """Have one order on this side. If it is there already, it keeps its place in the queue."""
    episode = batch.episodes[i]
    order = order_of(batch, i, episode.quotes[side])
    stays = order.remaining > 0 and size > 0 and order.price == price
    account.reduce(batch, i, order, size * stays)
    if not stays and size > 0 and (price > 0 or not exchange_of(batch, i).scalars.in_currency):
        episode.quotes[side] = account.place(batch, i, PLACE_LIMIT, side, price, size)


@inline
def _execution_reward(batch: Batch, i: int) -> float:
    """What is still to trade is charged at the mid, and at the deadline at the far quote."""
    task = batch.task
    episode = batch.episodes[i]
    scalars = exchange_of(batch, i).scalars
    charged = episode.mid if episode.steps_left else float(_best(scalars, int(task.sign > 0)))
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
    spread = tasks.spread_value(task.units, task.inverse, to_price(scalars, episode.first_mid), spread_higher)
    gain = (wealth - episode.wealth) / (spread * task.quantity)
    episode.wealth = wealth
    return gain - task.penalty * (episode.position / task.quantity) ** 2


@outlined
def _observe(batch: Batch, i: int, depth: np.ndarray) -> None:
    """The time left, the task's own numbers, then the market as one side sees it."""
    task = batch.task
    episode = batch.episodes[i]
    state = exchange_of(batch, i)
    for level in range(tasks.DEPTH):
        depth[1, BUY, level] = depth[1, SELL, level] = 0
    book.fill_depth(state, depth)
    bids = asks = 0
    for level in range(tasks.DEPTH):
        bids = bids + depth[1, BUY, level]
        asks = asks + depth[1, SELL, level]
    bid = depth[1, BUY, 0]
    ask = depth[1, SELL, 0]
    sign = task.sign if task.sign else 1
    drift = sign * (episode.mid - episode.first_mid) / (task.move * math.sqrt(task.steps))
    values = (
        episode.steps_left / task.steps,
        _left(batch, i) / task.quantity if task.sign else episode.position / task.most,
        drift,
        math.log(max(_best(state.scalars, SELL) - _best(state.scalars, BUY), 1) / task.spread),
        sign * (bid - ask) / max(bid + ask, 1),
        sign * (bids - asks) / max(bids + asks, 1),
        sign * episode.move / task.move,
    )
    for place in range(len(values)):  # a market maker has no drift, so the next value takes its place
        column = place - (place > 2 and not task.sign)
        batch.observations[i, column] = np.float32(min(max(values[place], -tasks.LARGEST), tasks.LARGEST))


@inline
def _left(batch: Batch, i: int) -> int:
    return batch.task.quantity - batch.task.sign * batch.episodes[i].position


@inline
def _best(scalars: Scalars, side: int) -> int:
    """The best price, with the trader's own orders."""
    return (2 * side - 1) * min(scalars.background[side], scalars.traders[side])


@inline
def _mid(scalars: Scalars) -> float:
    return (_best(scalars, BUY) + _best(scalars, SELL)) / 2
