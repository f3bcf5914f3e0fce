"""Orders that rest, trade and leave, and the rows that record them."""

from typing import Any

from mfsim.codes import ADD, CANCEL, FILL, NO_ID, price_of, sign_of, trend_bin
from mfsim.engine import book as books
from mfsim.engine.book import FARTHEST_KEY, TRADERS
from mfsim.engine.chance import execution_uniform
from mfsim.engine.state import LONGEST_QUEUE, QUEUE_BITS, State
from mfsim.jit import inline
from mfsim.statistics.bins import bin_of


@inline
def log_event(state: State, event: int, order_id: int, side: int, key: int, size: int, aggressor_id: int) -> None:
    scalars = state.scalars[0]
    if scalars.recording:
        row = state.events[scalars.events]
        scalars.events += 1
        row.time = scalars.step
        row.event = event
        row.order_id = order_id
        row.side = side
        row.price = price_of(side, key)
        row.size = size
        row.aggressor_id = aggressor_id


@inline
def rest(state: State, heap: int, key: int, order_id: int, size: int) -> int:
    key = min(key, FARTHEST_KEY)
    log_event(state, ADD, order_id, heap & 1, key, size, NO_ID)
    return books.add(state.book, heap, key, order_id, state.scalars[0].step, size)


@inline
def withdraw(state: State, slot: int) -> None:
    order = state.book.orders[slot]
    log_event(state, CANCEL, order.id, order.heap & 1, order.key, order.size, NO_ID)
    books.remove(state.book, slot)


@inline
def fill(state: State, slot: int, size: int, aggressor_id: int, by_trader: bool) -> None:
    scalars, order = state.scalars[0], state.book.orders[slot]
    log_event(state, FILL, order.id, order.heap & 1, order.key, size, aggressor_id)
    if by_trader or order.heap >= TRADERS:
        row = state.fills[scalars.fills]
        scalars.fills += 1
        row.order_id = order.id
        row.price = price_of(order.heap & 1, order.key)
        row.size = size
        row.aggressor_id = aggressor_id
    if size == order.size:
        books.remove(state.book, slot)
    else:
        order.size -= size


@inline
def at_floor(state: State, slot: int) -> bool:
    """Whether taking this order would leave too few background orders. That counts as a floor hit."""
    scalars, heap = state.scalars[0], state.book.orders[slot].heap
    blocked = heap < TRADERS and state.book.counts[heap] <= scalars.min_orders
    scalars.floor_hits += blocked
    return blocked


@inline
def transact(state: State, side: int, spread: int, order_id: int) -> None:
    """A background order that reaches the opposite best, under the execution rule."""
    scalars, book, other = state.scalars[0], state.book, 1 - side
    trends, queues, outcomes = state.execution.shape
    trend = queue = 0
    if trends * queues > 1:
        trend = trend_bin(sign_of(side) * scalars.mean_sign, trends)
        queue = min(bin_of(books.queue_length(book, other, LONGEST_QUEUE, state.doomed), QUEUE_BITS), queues - 1)
    chance, outcome = execution_uniform(scalars), 0
    while outcome < outcomes and chance < state.execution[trend, queue, outcome]:
        outcome += 1
    if outcome > scalars.most_units:
        size = _clear_levels(state, other, outcome - scalars.most_units, order_id)
    else:
        size = _take_units(state, other, outcome, order_id)
    if size == 0:
        log_event(state, FILL, NO_ID, other, books.best_key(book, other), 0, order_id)
    log_trade(state, side, spread, size, False)


@inline
def _take_units(state: State, side: int, units: int, aggressor_id: int) -> int:
    """From the best level only."""
    key, size = books.best_key(state.book, side), 0
    while size < units and books.best_key(state.book, side) == key:
        slot = books.first_in_line(state.book, side)
        if at_floor(state, slot):
            break
        taken = min(units - size, state.book.orders[slot].size)  # one row for each order, as `room` assumes
        fill(state, slot, taken, aggressor_id, False)
        size += taken
    return size


@inline
def _clear_levels(state: State, side: int, levels: int, aggressor_id: int) -> int:
    scalars, book, size = state.scalars[0], state.book, 0
    for _ in range(levels):
        spare = book.counts[side] - scalars.min_orders
        if books.queue_length(book, side, spare + 1, state.doomed) > spare:
            scalars.floor_hits += 1
            break
        key = books.best_key(book, side)
        while books.best_key(book, side) == key:
            slot = books.first_in_line(book, side)
            size += book.orders[slot].size
            fill(state, slot, book.orders[slot].size, aggressor_id, False)
    return size


@inline
def log_trade(state: State, side: int, spread: int, size: int, by_trader: bool) -> None:
    scalars: Any = state.scalars[0]
    book, trades, row = state.book, state.trades, scalars.trades
    scalars.trades += 1
    trades.step[row] = scalars.step
    trades.sign[row] = 1 - 2 * side
    trades.spread[row] = spread * scalars.tick
    trades.mid[row] = (books.best_key(book, 1) - books.best_key(book, 0)) * (0.5 * scalars.tick)
    trades.size[row] = size
    trades.book_size[row] = book.counts[0] + book.counts[1]
    trades.trader[row] = by_trader
