"""Rebuilds a book from events, compiled, and lists its effective orders.

The fills of one aggressor are one transaction, and each transaction or limit order is one step.
"""

import math
from typing import Any

import numpy as np

from mfsim.codes import ADD, CANCEL, FILL, NO_ID, key_of, price_of
from mfsim.data.events import CLEAR, IGNORE, LOST, RESIZE
from mfsim.data.replay import ladder as ladders
from mfsim.data.replay import tape
from mfsim.data.replay.book import doubt_all, drop_levels, is_resting, only_stale, rest, sweep, take_out, update_best
from mfsim.data.replay.state import (
    ABSURD,
    AFTER_HOLE,
    BREAK,
    CROSSED,
    CROSSING,
    FIRST,
    GONE,
    NEW_DAY,
    ONE_SIDED,
    OUTSIDE,
    PARTIAL,
    PASSED,
    PEGGED,
    QUIET,
    REUSED,
    STALE,
    UNKNOWN,
    ZERO,
    Replay,
    Rows,
    count,
)
from mfsim.engine.compiler.helpers import inline
from mfsim.jit import kernel

SOON = 10**8  # nanoseconds within which the rows of one aggressor follow one another


@kernel
def replay(rows: Rows, book: Replay) -> None:
    status = book.status[0]
    waiting, waiting_until, waiting_size = -1, -1, 0.0  # an aggressor that was listed before its fills
    for row in range(len(rows.event)):
        event = rows.event[row]
        flags = rows.flags[row]
        index = rows.order[row]
        status.session += (flags & (BREAK | QUIET) > 0) | (event == CLEAR)
        _keep_time(rows, status, row)
        if flags & NEW_DAY:
            sweep(rows, book, row)
        if flags & AFTER_HOLE:
            doubt_all(book)
        if flags & PEGGED and np.isfinite(status.best[rows.side[row]]):
            rows.price[row] = price_of(rows.side[row], status.best[rows.side[row]])
        if event == CANCEL and rows.size[row] == 0 and index >= 0 and rows.known[index].last_row <= row:
            rows.size[row] = np.inf  # the file gives what is left, since it never names the order again
        if event == CLEAR:
            drop_levels(book, 0, np.inf)
            drop_levels(book, 1, np.inf)
        elif event in (IGNORE, LOST) or (row <= waiting_until and index == rows.order[waiting]):
            pass
        elif event != RESIZE and rows.size[row] == 0 and (event != FILL or rows.order_id[row] != NO_ID):
            count(status, ZERO, 1)
        elif event == ADD:
            if index >= 0 and is_resting(book, rows.known[index].namesake):
                take_out(book, rows.known[index].namesake, status.step, RESIZE, 0.0)
                count(status, REUSED, 1)
                update_best(rows, book, row - 1)
            waiting_until, waiting_size = _fills_of(rows, status, row)
            status.aggressor_row = -1 if waiting_until > row else status.aggressor_row
            waiting = row
            status.listed_until = waiting_until
            count(status, FIRST, waiting_until > row)
        elif event == RESIZE:
            _resize(rows, book, row)
        else:
            _remove(rows, book, row)
        if row == waiting_until and waiting_size > 0:
            if waiting < row:
                _settle(rows, book, row)
            _add(rows, book, waiting, waiting_size, waiting < row)
        _settle(rows, book, row)
        if len(book.quotes):
            book.quotes[row, 0] = status.best[0]
            book.quotes[row, 1] = status.best[1]
    for order in book.orders:
        if order.size > 0:
            order.last = status.step
        order.key = _log(status, order.key)


@inline
def _keep_time(rows: Rows, status: Any, row: int) -> None:
    """The clock runs only in continuous trading, and never backward."""
    status.row, status.in_flow = row, not rows.flags[row] & (QUIET | OUTSIDE)
    status.outside = rows.flags[row] & OUTSIDE > 0
    if status.in_flow:
        if status.session != status.clock_session:
            status.stamp = rows.time[row]
            status.clock_session = status.session
        status.clock += max(rows.time[row] - status.stamp, 0)
        status.stamp = max(rows.time[row], status.stamp)


@inline
def _log(status: Any, key: float) -> float:
    return key * status.log_tick if status.log_tick else math.copysign(math.log(abs(key)), key)


@inline
def _key(rows: Rows, row: int) -> float:
    return key_of(rows.side[row], rows.price[row])


@inline
def _fills_of(rows: Rows, status: Any, row: int) -> tuple[int, float]:
    """Some feeds add an aggressor and then fill it. Returns its last fill's row, and the size that is left."""
    last = row
    left = rows.size[row]
    nothing = status.tolerance * rows.size[row]
    crosses = not _key(rows, row) + status.best[1 - rows.side[row]] > 0
    while last + 1 < len(rows.event) and rows.event[last + 1] == FILL and not rows.flags[row] & QUIET:
        fill = last + 1
        own = rows.order[fill] == rows.order[row]
        named = rows.aggressor_id[fill] == rows.order_id[row]
        # With no name on it, a fill is this order's if it comes at once, is of the other side, and some is left.
        soon = 0 <= rows.time[fill] - rows.time[row] <= SOON and (
            last == row or rows.time[fill] == rows.time[last] or own or _paired(rows, fill, row)
        )
        fits = rows.aggressor_id[fill] == NO_ID and rows.side[fill] != rows.side[row] and left > nothing
        implied = crosses and soon and (own or fits)
        if not (named or implied or (own and last > row and rows.time[fill] == rows.time[last])):
            break
        last = fill
        left = left - (0 if own else rows.size[fill])
    return last, left if left > nothing else 0.0


@inline
def _paired(rows: Rows, fill: int, row: int) -> bool:
    """Whether the next row is the same match, from the side of the order that this row added."""
    return fill + 1 < len(rows.event) and rows.event[fill + 1] == FILL and rows.order[fill + 1] == rows.order[row]


@inline
def _removal_follows(rows: Rows, row: int) -> bool:
    """At the same time stamp, on the other side."""
    after = min(row + 1, len(rows.event) - 1)
    removes = rows.event[after] == CANCEL or rows.event[after] == RESIZE
    return removes and rows.time[after] == rows.time[row] and rows.side[after] != rows.side[row]


@inline
def _add(rows: Rows, book: Replay, row: int, size: float, traded: bool) -> None:
    status = book.status[0]
    side = rows.side[row]
    key = _key(rows, row)
    index = rows.order[row]
    crosses = key + status.best[1 - side] <= 0
    if np.isnan(key) or side < 0 or index < 0 or (crosses and traded):
        count(status, ABSURD, 1)
        return
    if crosses and not rows.flags[row] & QUIET:
        if only_stale(book, 1 - side, -key, row):
            # CME lists an order's remainder before the removal of the orders that it met. Those have not vanished.
            listed = status.causal and _removal_follows(rows, row)
            count(status, CROSSING if listed else STALE, drop_levels(book, 1 - side, -key))
            status.best[1 - side] = ladders.best_key(book.ladder, 1 - side)
        else:
            count(status, CROSSING, 1)
            if rows.known[index].last_row == row:  # nothing would ever uncross the book
                return
    order = book.orders[index]
    if key + status.best[1 - side] > 0 and _open_step(rows, book, row, side, False):
        step = book.steps[status.step]
        step.x = _log(status, status.best[side]) - _log(status, key)
        step.width = status.log_tick or 1 / abs(key)
        if np.isfinite(step.spread):
            order.delta = _log(status, key) + _log(status, status.best[1 - side])
    order.placed = status.step
    rest(rows, book, index, side, key, size)


@inline
def _open_step(rows: Rows, book: Replay, row: int, side: int, transaction: bool) -> bool:
    status = book.status[0]
    status.settled = True
    status.aggressor_row = -1
    if rows.flags[row] & QUIET:
        return False
    if status.best[0] + status.best[1] <= 0:
        count(status, CROSSED, 1)
        status.session += 1
        return False
    status.step += 1
    status.settled = False
    step = book.steps[status.step]
    step.side = side
    step.transaction = transaction
    step.session = status.session
    step.spread = _log(status, status.best[0]) + _log(status, status.best[1])
    step.used = np.isfinite(step.spread) and not rows.flags[row] & OUTSIDE
    status.opens = step.used
    count(status, ONE_SIDED, not np.isfinite(step.spread))
    return True


@inline
def _settle(rows: Rows, book: Replay, row: int) -> None:
    """Record the book as the step's order left it. Further fills of the same aggressor do so again."""
    status = book.status[0]
    update_best(rows, book, row)
    if status.settled:
        return
    step = book.steps[status.step]
    for side in range(2):
        step.best[side] = _log(status, status.best[side])
        step.orders[side] = status.orders[side]
    if step.transaction:
        step.cleared = min(max(status.emptied, 1), 999) if status.best[1 - step.side] > status.met else 0
    status.settled = True


@inline
def _remove(rows: Rows, book: Replay, row: int) -> None:
    """A cancellation or a fill."""
    status = book.status[0]
    index = rows.order[row]
    is_fill = rows.event[row] == FILL
    resting = is_resting(book, index)
    side = book.orders[index].side if resting else rows.side[row]
    if is_fill and side >= 0:
        _transact(rows, book, row, side)
    if not resting:
        count(status, UNKNOWN if index < 0 else GONE, rows.size[row] > 0)
        status.incomplete |= index < 0 and rows.size[row] > 0
        if is_fill and side >= 0:
            key = status.best[side] if np.isnan(rows.price[row]) else _key(rows, row)
            tape.write(book, FILL, -1, side, key, rows.size[row], False)
    elif book.orders[index].size - rows.size[row] > status.tolerance * book.orders[index].full:
        book.orders[index].size -= rows.size[row]
        tape.write(book, rows.event[row], index, side, book.orders[index].key, rows.size[row], False)
        count(status, PARTIAL, not is_fill)
    else:
        levels = book.ladder.lengths[side]
        size = rows.size[row] if is_fill else book.orders[index].size
        take_out(book, index, status.step - (is_fill and not status.settled), rows.event[row], size)
        status.emptied += is_fill and book.ladder.lengths[side] < levels
        book.orders[index].cancelled = not is_fill and not rows.flags[row] & (QUIET | OUTSIDE)


@inline
def _transact(rows: Rows, book: Replay, row: int, side: int) -> None:
    status = book.status[0]
    first = status.aggressor_row
    aggressor = rows.aggressor_id[row]
    same = first >= 0 and aggressor == rows.aggressor_id[first] and side != book.steps[status.step].side
    named = aggressor != NO_ID or row <= status.listed_until
    if same and rows.time[row] - rows.time[first] <= (SOON if named else 0):
        status.settled = False
    elif _open_step(rows, book, row, 1 - side, True):
        step = book.steps[status.step]
        length = book.ladder.lengths[side]
        status.aggressor_row = row
        status.met = status.best[side]
        status.emptied = 0
        known = length and ladders.best_key(book.ladder, side) == status.met
        step.queue = book.ladder.rungs[side, length - 1].amount if known else 0
        step.behind = status.orders[side] - step.queue
        count(status, PASSED, is_resting(book, rows.order[row]) and book.orders[rows.order[row]].key > status.met)
        step.x = step.spread
        step.width = status.log_tick or 1 / abs(status.met)


@inline
def _resize(rows: Rows, book: Replay, row: int) -> None:
    status = book.status[0]
    index = rows.order[row]
    size = rows.size[row]
    if status.aggressor_row >= 0 and rows.time[row] == rows.time[status.aggressor_row]:
        status.settled = False
    if is_resting(book, index):
        order = book.orders[index]
        if size == 0:
            take_out(book, index, status.step, RESIZE, 0.0)
        elif size != order.size:
            order.size = size
            tape.write(book, RESIZE, index, order.side, order.key, size, False)
    elif size > 0 and index >= 0 and rows.side[row] >= 0 and not np.isnan(rows.price[row]):
        if book.orders[index].key != _key(rows, row):  # else it is an iceberg's next slice
            book.orders[index].delta = np.nan
            book.orders[index].placed = status.step
        rest(rows, book, index, rows.side[row], _key(rows, row), size)
