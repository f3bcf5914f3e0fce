"""The compiled entry points: the model's step, and what a trader may do between two steps."""

import numpy as np

from mfsim.engine import book as books
from mfsim.engine.matching import at_floor, fill, log_trade, rest, transact, withdraw
from mfsim.engine.native import call
from mfsim.engine.state import (
    AHEAD,
    BAD_PLACEMENT,
    BEHIND,
    BOOK_SIZE,
    NEEDS_ROOM,
    RAN,
    RECENT,
    RUNAWAY,
    SPREAD_AT_LIMIT,
    SPREAD_AT_TRANSACTION,
    WAKE,
    State,
)
from mfsim.engine.thinning import cancel, draw_cancellations
from mfsim.jit import inline, kernel
from mfsim.statistics.bins import COARSE, bin_of

DEEPEST = 2.0**40  # in ticks. A draw beyond it rests there


@inline
def room(state: State) -> int:
    """How many orders the book and the buffers are sure to take. Each adds two events, its own end included."""
    scalars, used = state.scalars[0], books.occupied(state.book)
    events = (len(state.events) - scalars.events - used) >> 1
    return min(len(state.book.orders) - used, len(state.trades.step) - scalars.trades, events)


@kernel
def run_steps(state: State, signs: np.ndarray, draws: np.ndarray) -> int:
    """Place one order for each sign and draw, and return why it stopped."""
    scalars, book = state.scalars[0], state.book
    per_tick, safe = 1 / scalars.tick, 0
    for i in range(len(signs)):
        if i == safe:
            safe += room(state)
            if safe <= i:
                return NEEDS_ROOM
        side = int(signs[i] < 0)
        same = books.best_key(book, side)
        spread = same + books.best_key(book, 1 - side)
        x = draws[i]
        if scalars.place:
            arguments = (x, spread * scalars.tick, scalars.tick, signs[i] * scalars.mean_sign)
            x = call(scalars.place, scalars.place_self, arguments)
            if np.isnan(x):
                scalars.fault[0] = x
                for index, value in enumerate(arguments):
                    scalars.fault[2 + index] = value
                return BAD_PLACEMENT
        q = int(min(max(np.rint(x * per_tick), -DEEPEST), 2.0**62))
        order_id, trades = scalars.next_id, q >= spread
        scalars.next_id += 1
        if trades:
            transact(state, side, spread, order_id)
        else:
            state.recent[scalars.step & (RECENT - 1)] = rest(state, side, same - q, order_id, 1)
        size = book.counts[0] + book.counts[1]
        doomed = draw_cancellations(state, side)
        if doomed < 0:
            return -doomed
        # The processor does these sums while it waits for the rule's answers.
        state.tallies[AHEAD if q >= 0 else BEHIND, bin_of(abs(q), COARSE)] += not trades
        state.tallies[SPREAD_AT_TRANSACTION if trades else SPREAD_AT_LIMIT, bin_of(spread, COARSE)] += 1
        state.tallies[BOOK_SIZE, bin_of(size, COARSE)] += 1
        scalars.book_size_sum += size
        scalars.mean_sign += (signs[i] - scalars.mean_sign) * scalars.trend_weight
        if doomed:
            cancel(state, doomed)
        scalars.step += 1
        if size > scalars.max_orders:
            return RUNAWAY
        if scalars.fills | (scalars.wake_on_transaction & trades):
            return WAKE
    return RAN


@kernel
def submit(state: State, heap: int, key: int, size: int, may_rest: bool) -> int:
    """An order from outside the flow: it trades up to its limit, then rests. Returns its slot, or −1 if none rests."""
    scalars, book = state.scalars[0], state.book
    side = heap & 1
    order_id = scalars.next_id
    scalars.next_id += 1
    spread = books.best_key(book, side) + books.best_key(book, 1 - side)
    left = size
    while left and key + books.best_key(book, 1 - side) <= 0:
        slot = books.first_in_line(book, 1 - side)
        if at_floor(state, slot):
            may_rest = False  # it would cross the book
            break
        taken = min(left, book.orders[slot].size)
        fill(state, slot, taken, order_id, True)
        left -= taken
    if left < size:
        log_trade(state, side, spread, size - left, True)
    return rest(state, heap, key, order_id, left) if left and may_rest else -1


@kernel
def retract(state: State, slot: int) -> None:
    withdraw(state, slot)
