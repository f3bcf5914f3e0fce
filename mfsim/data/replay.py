"""Rebuilds a book from events, compiled, and lists its effective orders.

The fills of one aggressor are one transaction, and each transaction or limit order is one step. Keys are in whole
ticks while the book is built, and in log price in the results.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mfsim.data import ladder as ladders
from mfsim.data.events import CLEAR, IGNORE, RESIZE
from mfsim.data.ladder import Ladder
from mfsim.jit import inline, kernel
from mfsim.schema import ADD, FILL, NO_ID

QUIET, OUTSIDE, BREAK, NEW_DAY = 1, 2, 4, 8  # flags of a row. OUTSIDE is of the window that the user chose

COUNTS = (
    "unknown_ids",
    "already_gone",
    "reused_ids",
    "zero_sizes",
    "absurd_prices",
    "aggressors_listed_first",
    "stale_orders",
    "crossing_orders",
    "while_crossed",
    "while_one_sided",
    "partial_cancellations",
    "dropped_overnight",
)
UNKNOWN, GONE, REUSED, ZERO, ABSURD, FIRST, STALE, CROSSING, CROSSED, ONE_SIDED, PARTIAL, OVERNIGHT = range(len(COUNTS))

STEP = np.dtype(
    [
        ("best", "f8", 2),  # each side's best key after the order, and before the step's cancellations
        ("spread", "f8"),  # that the order met
        ("x", "f4"),  # a transaction says only that x reached the spread
        ("width", "f4"),  # of one tick at the order's price
        ("orders", "i4", 2),  # on each side, at the same moment as `best`
        ("session", "i4"),  # no return spans two
        ("queue", "i4"),  # for a transaction: the orders at the opposite best, and behind it
        ("behind", "i4"),
        ("cleared", "i2"),  # levels
        ("side", "i1"),
        ("transaction", "?"),
        ("used", "?"),  # inside the window, with quotes on both sides
    ]
)
ORDER = np.dtype(
    [
        ("key", "f8"),
        ("size", "f8"),  # 0 once it is gone
        ("delta", "f4"),  # Δ(0). NaN for an order that was not placed in the flow
        ("placed", "i4"),
        ("last", "i4"),  # the last step at which it could have been cancelled
        ("level", "i4"),
        ("side", "i1"),
        ("cancelled", "?"),
    ]
)
LEVEL = np.dtype([("last_row", "i4"), ("dropped", "i4")])  # of any of its orders; 2 + the step, once it is dropped
STATUS = np.dtype(
    [("best", "f8", 2), ("orders", "i8", 2), ("log_tick", "f8"), ("met", "f8"), ("counts", "i8", len(COUNTS))]
    + [(name, "i8") for name in ("step", "session", "levels", "swept", "aggressor_row", "settled", "emptied")]
)


class Rows(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    order_id: np.ndarray
    side: np.ndarray
    price: np.ndarray  # in ticks. NaN if absurd
    size: np.ndarray
    aggressor_id: np.ndarray
    flags: np.ndarray
    order: np.ndarray  # from `identify`
    known: np.ndarray
    quotes: np.ndarray  # the true best keys after each row, or no rows


class Replay(NamedTuple):
    status: np.ndarray  # one STATUS
    ladder: Ladder
    orders: np.ndarray
    levels: np.ndarray
    steps: np.ndarray
    quotes: np.ndarray  # filled with the best keys after each row, if it has rows


@kernel
def replay(rows: Rows, book: Replay) -> None:
    status = book.status[0]
    waiting, waiting_until, waiting_size = -1, -1, 0.0  # an aggressor that was listed before its fills
    for row in range(len(rows.event)):
        event, flags, index = rows.event[row], rows.flags[row], rows.order[row]
        status.session += (flags & (BREAK | QUIET) > 0) | (event == CLEAR)
        if flags & NEW_DAY:
            _sweep(rows, book, row)
        if event == CLEAR:
            _drop_levels(book, 0, np.inf)
            _drop_levels(book, 1, np.inf)
        elif event == IGNORE or (row <= waiting_until and index == rows.order[waiting]):
            pass
        elif event != RESIZE and rows.size[row] == 0 and (event != FILL or rows.order_id[row] != NO_ID):
            status.counts[ZERO] += 1
        elif event == ADD:
            if index >= 0 and _is_resting(book, rows.known[index].namesake):
                _take_out(book, rows.known[index].namesake, status.step)
                status.counts[REUSED] += 1
            waiting_until, waiting_size = _fills_of(rows, status, row)
            waiting = row
            status.counts[FIRST] += waiting_until > row
        elif event == RESIZE:
            _resize(rows, book, row)
        else:
            _remove(rows, book, row)
        if row == waiting_until and waiting_size > 0:
            _update_best(rows, book, row - (waiting == row), False)
            _add(rows, book, waiting, waiting_size, waiting < row)
        _update_best(rows, book, row, True)
        if not status.settled:
            _settle(book)
        if len(book.quotes):
            book.quotes[row, 0], book.quotes[row, 1] = status.best[0], status.best[1]
    for order in book.orders:
        if order.size > 0:
            order.last = book.levels[order.level].dropped - 2 if book.levels[order.level].dropped else status.step
        order.key = _log(status, order.key)


@inline
def _log(status: Any, key: float) -> float:
    return key * status.log_tick if status.log_tick else math.copysign(math.log(abs(key)), key)


@inline
def _key(rows: Rows, row: int) -> float:
    return rows.price[row] * (2 * rows.side[row] - 1)


@inline
def _is_resting(book: Replay, index: int) -> bool:
    return index >= 0 and book.orders[index].size > 0 and not book.levels[book.orders[index].level].dropped


@inline
def _fills_of(rows: Rows, status: Any, row: int) -> tuple[int, float]:
    """Some feeds add an aggressor and then fill it. Returns its last fill's row, and the size that is left."""
    last, left = row, rows.size[row]
    crosses = not _key(rows, row) + status.best[1 - rows.side[row]] > 0
    while last + 1 < len(rows.event) and rows.event[last + 1] == FILL and not rows.flags[row] & QUIET:
        fill = last + 1
        own = rows.order[fill] == rows.order[row]
        named = rows.aggressor_id[fill] == rows.order_id[row]
        implied = crosses and rows.time[fill] == rows.time[row] and (own or rows.aggressor_id[fill] == NO_ID)
        if not (named or implied or (own and last > row and rows.time[fill] == rows.time[last])):
            break
        last, left = fill, left - (0 if own else rows.size[fill])
    return last, left if left > 1e-9 * rows.size[row] else 0.0


@inline
def _add(rows: Rows, book: Replay, row: int, size: float, traded: bool) -> None:
    status, side, key, index = book.status[0], rows.side[row], _key(rows, row), rows.order[row]
    crosses = key + status.best[1 - side] <= 0
    if np.isnan(key) or side < 0 or index < 0 or (crosses and traded):
        status.counts[ABSURD] += 1
        return
    if crosses and not rows.flags[row] & QUIET:
        if _only_stale(book, 1 - side, -key, row):
            status.counts[STALE] += _drop_levels(book, 1 - side, -key)
            status.best[1 - side] = ladders.best_key(book.ladder, 1 - side)
        else:
            status.counts[CROSSING] += 1
            if rows.known[index].last_row == row:  # nothing would ever uncross the book
                return
    order = book.orders[index]
    order.delta = np.nan
    if key + status.best[1 - side] > 0 and _open_step(rows, book, row, side, False):
        step = book.steps[status.step]
        step.x = _log(status, status.best[side]) - _log(status, key)
        step.width = status.log_tick or 1 / abs(key)
        if np.isfinite(step.spread):
            order.delta = _log(status, key) + _log(status, status.best[1 - side])
    order.placed = status.step
    _rest(rows, book, index, side, key, size)


@inline
def _rest(rows: Rows, book: Replay, index: int, side: int, key: float, size: float) -> None:
    status, order = book.status[0], book.orders[index]
    order.side, order.key, order.size = side, key, size
    order.level = ladders.change(book.ladder, side, key, 1, status.levels)
    status.levels += order.level == status.levels
    status.orders[side] += 1
    book.levels[order.level].last_row = max(book.levels[order.level].last_row, rows.known[index].last_row)


@inline
def _open_step(rows: Rows, book: Replay, row: int, side: int, transaction: bool) -> bool:
    status = book.status[0]
    status.settled, status.aggressor_row = True, -1
    if rows.flags[row] & QUIET:
        return False
    if status.best[0] + status.best[1] <= 0:
        status.counts[CROSSED] += 1
        status.session += 1
        return False
    status.step += 1
    status.settled = False
    step = book.steps[status.step]
    step.side, step.transaction, step.session = side, transaction, status.session
    step.spread = _log(status, status.best[0]) + _log(status, status.best[1])
    step.used = np.isfinite(step.spread) and not rows.flags[row] & OUTSIDE
    status.counts[ONE_SIDED] += not np.isfinite(step.spread)
    return True


@inline
def _settle(book: Replay) -> None:
    """Record the book as the step's order left it. Further fills of the same aggressor do so again."""
    status = book.status[0]
    step = book.steps[status.step]
    for side in range(2):
        step.best[side], step.orders[side] = _log(status, status.best[side]), status.orders[side]
    if step.transaction:
        step.cleared = min(max(status.emptied, 1), 999) if status.best[1 - step.side] > status.met else 0
    status.settled = True


@inline
def _remove(rows: Rows, book: Replay, row: int) -> None:
    """A cancellation or a fill."""
    status, index, is_fill = book.status[0], rows.order[row], rows.event[row] == FILL
    resting = _is_resting(book, index)
    side = book.orders[index].side if resting else rows.side[row]
    if is_fill and side >= 0:
        _transact(rows, book, row, side)
    if not resting:
        status.counts[UNKNOWN if index < 0 else GONE] += rows.size[row] > 0
    elif book.orders[index].size > rows.size[row] * (1 + 1e-9):
        book.orders[index].size -= rows.size[row]
        status.counts[PARTIAL] += not is_fill
    else:
        levels = book.ladder.lengths[side]
        _take_out(book, index, status.step - (is_fill and not status.settled))
        status.emptied += is_fill and book.ladder.lengths[side] < levels
        book.orders[index].cancelled = not is_fill and not rows.flags[row] & (QUIET | OUTSIDE)


@inline
def _transact(rows: Rows, book: Replay, row: int, side: int) -> None:
    status = book.status[0]
    first, aggressor = status.aggressor_row, rows.aggressor_id[row]
    same = first >= 0 and aggressor == rows.aggressor_id[first] and side != book.steps[status.step].side
    if same and rows.time[row] - rows.time[first] <= (0 if aggressor == NO_ID else 10**8):
        status.settled = False
    elif _open_step(rows, book, row, 1 - side, True):
        step, length = book.steps[status.step], book.ladder.lengths[side]
        status.aggressor_row, status.met, status.emptied = row, status.best[side], 0
        known = length and ladders.best_key(book.ladder, side) == status.met
        step.queue = book.ladder.rungs[side, length - 1].amount if known else 0
        step.behind = status.orders[side] - step.queue
        step.x, step.width = step.spread, status.log_tick or 1 / abs(status.met)


@inline
def _resize(rows: Rows, book: Replay, row: int) -> None:
    status, index, size = book.status[0], rows.order[row], rows.size[row]
    if _is_resting(book, index):
        if size > 0:
            book.orders[index].size = size
        else:
            _take_out(book, index, status.step)
    elif size > 0 and index >= 0 and rows.side[row] >= 0 and not np.isnan(rows.price[row]):
        if book.orders[index].key != _key(rows, row):  # else it is an iceberg's next slice
            book.orders[index].delta, book.orders[index].placed = np.nan, status.step
        _rest(rows, book, index, rows.side[row], _key(rows, row), size)
    if status.aggressor_row >= 0 and rows.time[row] == rows.time[status.aggressor_row]:
        status.settled = False


@inline
def _take_out(book: Replay, index: int, last: int) -> None:
    order = book.orders[index]
    ladders.change(book.ladder, order.side, order.key, -1, 0)
    book.status[0].orders[order.side] -= 1
    order.size, order.last = 0.0, last


@inline
def _only_stale(book: Replay, side: int, key: float, row: int) -> bool:
    """Whether the levels up to this key hold only orders that the file never mentions again. Not the whole side."""
    first = ladders.position_of(book.ladder, side, key)
    for position in range(book.ladder.lengths[side] - 1, first - 1, -1):
        if book.levels[book.ladder.rungs[side, position].level].last_row > row:
            return False
    return first > 0


@inline
def _drop_levels(book: Replay, side: int, key: float) -> int:
    """Forget the levels at this key or better, and return how many orders they held."""
    status, dropped = book.status[0], 0
    while book.ladder.lengths[side] and ladders.best_key(book.ladder, side) <= key:
        book.ladder.lengths[side] -= 1
        rung = book.ladder.rungs[side, book.ladder.lengths[side]]
        book.levels[rung.level].dropped = status.step + 2
        dropped += rung.amount
    status.orders[side] -= dropped
    return dropped


@inline
def _update_best(rows: Rows, book: Replay, row: int, repair: bool) -> None:
    status = book.status[0]
    for side in range(2):
        if len(rows.quotes) and row >= 0:
            status.best[side] = rows.quotes[row, side]
            if repair:
                status.counts[STALE] += _drop_levels(book, side, min(status.best[side] - 0.5, 1e300))
        else:
            status.best[side] = ladders.best_key(book.ladder, side)
    if repair and status.best[0] + status.best[1] <= 0 and not (rows.flags[row] & QUIET or len(rows.quotes)):
        for side in range(2):
            if _only_stale(book, side, -status.best[1 - side], row):
                status.counts[STALE] += _drop_levels(book, side, -status.best[1 - side])
                status.best[side] = ladders.best_key(book.ladder, side)


@inline
def _sweep(rows: Rows, book: Replay, row: int) -> None:
    """Most exchanges expire the day's orders without a row for each."""
    status = book.status[0]
    for earlier in range(status.swept, row):
        index = rows.order[earlier]
        if _is_resting(book, index) and rows.known[index].last_row < row:
            _take_out(book, index, status.step)
            status.counts[OVERNIGHT] += 1
    status.swept = row
    for side in range(2):
        status.best[side] = ladders.best_key(book.ladder, side)
