"""The rebuild, compiled: a queue of made-up orders at each price, which follows the levels and the trades.

At each stamp the trades come first, then the decreases, then the increases.
docs/reference/data-formats.md has the rules.
"""

import math
from typing import NamedTuple

import numpy as np

from mfsim.codes import ADD, BUY, CANCEL, FILL, NO_ID, SELL, key_of, price_of
from mfsim.data.events import LOST
from mfsim.data.levels.rows import HOLE, LEVEL, RESTART, TRADE, UNKNOWN, VIEW
from mfsim.engine.compiler.helpers import inline, outlined
from mfsim.jit import kernel

SAME_PRICE = 1e-11  # relative. Prices that were computed differ in their last digits
LONGEST_CROSS = 20  # stamps. After that the older of the two best levels is taken for one whose end was not sent
ROOM = 12  # the most events, orders or changes that one stamp makes for each level
DIGITS = 13  # to which sizes with fractions are added
NONE = -1

PRICE_LEVEL = np.dtype(
    [
        ("key", "f8"),
        ("stated", "f8"),  # the feed's volume
        ("volume", "f8"),  # that of the made-up orders
        ("traded", "f8"),  # at this stamp, and not yet filled
        ("front", "i8"),  # the slot of the queue's first order, or NONE
        ("back", "i8"),
        ("stamp", "i8"),  # when the feed last stated the level
    ]
)
INFERRED_ORDER = np.dtype([("id", "i8"), ("size", "f8"), ("ahead", "i8"), ("behind", "i8")])
CHANGE = np.dtype([("side", "i8"), ("key", "f8")])
INFERRED_EVENT = np.dtype(
    [
        ("time", "i8"),
        ("order_id", "i8"),
        ("aggressor_id", "i8"),
        ("price", "f8"),
        ("size", "f8"),
        ("event", "i1"),
        ("side", "i1"),
        ("quiet", "?"),
    ],
    align=True,
)
COUNTS = ("crossed_snapshots", "stale_levels")
REBUILD_STATUS = np.dtype(
    [
        *((name, "i8") for name in COUNTS),
        ("agreeing", "i8"),  # trades that lay on the side of the book that they name
        ("disagreeing", "i8"),
        ("time", "i8"),
        ("stamp", "i8"),  # how many stamps have begun
        ("crossed_for", "i8"),  # stamps
        ("last_side", "i8"),  # of the latest trade
        ("ids", "i8"),  # the latest id of an order or an aggressor
        ("slots", "i8"),  # how many have ever been used
        ("free", "i8"),  # the first free slot, or NONE
        ("resting", "i8"),
        ("changes", "i8"),
        ("events", "i8"),
        ("lengths", "i8", 2),  # how many levels each side has
        ("in_flow", "?"),
    ]
)


class Book(NamedTuple):
    status: np.ndarray  # one REBUILD_STATUS
    levels: np.ndarray  # PRICE_LEVEL by side, the best last. Empty ones stay until they are the best
    orders: np.ndarray  # INFERRED_ORDER. `behind` also links the free slots
    changes: np.ndarray  # CHANGE: the levels whose volume may differ from the feed's
    events: np.ndarray  # INFERRED_EVENT: the output


@kernel
def rebuild(book: Book, rows: np.ndarray) -> int:
    """The rows hold whole stamps, each with its trades first. Returns how many there was room for."""
    status = book.status[0]
    start = 0
    while start < len(rows) and _has_room(book, rows, start):
        status.time = rows[start].time
        status.stamp += 1
        start = _take_trades(book, rows, start)
        start = _take_levels(book, rows, start)
    return start


@inline
def _take_trades(book: Book, rows: np.ndarray, start: int) -> int:
    """Fill the stamp's trades, and return the row after them."""
    time = book.status[0].time
    end = start
    while end < len(rows) and rows[end].time == time and rows[end].kind == TRADE:
        _find_side(book, rows, end)
        end += 1
    if end > start:
        first_side = rows[start].side + 0  # an int64, as in the next call, so that one copy is compiled
        _transact(book, rows, start, end, first_side)
        _transact(book, rows, start, end, 1 - first_side)
    return end


@inline
def _take_levels(book: Book, rows: np.ndarray, start: int) -> int:
    """Follow the rest of the stamp's rows, and return the row after them."""
    status = book.status[0]
    has_levels = False
    has_hole = False
    end = start
    while end < len(rows) and rows[end].time == status.time:
        row = rows[end]
        key = key_of(row.side, row.price)
        if row.kind == LEVEL:
            _state(book, row.side, _level_at(book, row.side, key), row.size)
        elif row.kind == VIEW:
            _empty_view(book, row.side, key)
        elif row.kind == RESTART:
            status.in_flow = False
        if row.kind == HOLE:
            has_hole = True
        else:
            has_levels = True
        end += 1
    if has_levels and _is_sound(book):
        _follow_feed(book)
    if has_hole:
        status.in_flow = False
        _write(book, LOST, UNKNOWN, np.nan, NO_ID, 0.0, NO_ID)
    return end


@outlined
def _has_room(book: Book, rows: np.ndarray, start: int) -> bool:
    """Whether the arrays can take the stamp that begins here. Each row makes at most one level."""
    status = book.status[0]
    end = start
    while end < len(rows) and rows[end].time == rows[start].time:
        end += 1
    room = ROOM * (status.lengths[BUY] + status.lengths[SELL] + end - start)
    orders_fit = status.slots + room <= len(book.orders)
    changes_fit = status.changes + room <= len(book.changes)
    events_fit = status.events + status.resting + room <= len(book.events)
    return orders_fit and changes_fit and events_fit


@outlined
def _level_at(book: Book, side: int, key: float) -> int:
    """Find or make the level of a key, and return its place, which holds until the next is made."""
    levels = book.levels[side]
    length = book.status[0].lengths[side]
    allowance = SAME_PRICE * abs(key)
    low = 0
    high = length
    while low < high:
        middle = (low + high) // 2
        if levels[middle].key > key + allowance:
            low = middle + 1
        else:
            high = middle
    if low == length or levels[low].key < key - allowance:
        for place in range(length, low, -1):
            levels[place] = levels[place - 1]
        book.status[0].lengths[side] += 1
        level = levels[low]
        level.key = key
        level.stated = 0.0
        level.volume = 0.0
        level.traded = 0.0
        level.front = NONE
        level.back = NONE
        level.stamp = 0
    return low


@outlined
def _mark(book: Book, side: int, place: int) -> None:
    change = book.changes[book.status[0].changes]
    change.side = side
    change.key = book.levels[side, place].key
    book.status[0].changes += 1


@outlined
def _state(book: Book, side: int, place: int, volume: float) -> None:
    level = book.levels[side, place]
    is_marked = level.stated != level.volume
    if not is_marked and volume != level.volume:
        _mark(book, side, place)
    level.stated = volume
    level.stamp = book.status[0].stamp


@outlined
def _empty_view(book: Book, side: int, deepest: float) -> None:
    place = book.status[0].lengths[side] - 1
    while place >= 0 and book.levels[side, place].key <= deepest + SAME_PRICE * abs(deepest):
        _state(book, side, place, 0.0)
        place -= 1


@outlined
def _best(book: Book, side: int) -> int:
    """The place of the feed's best level."""
    place = book.status[0].lengths[side] - 1
    while place >= 0 and book.levels[side, place].stated == 0:
        place -= 1
    return place


@outlined
def _is_sound(book: Book) -> bool:
    """Whether the feed's book is not crossed."""
    status = book.status[0]
    while True:
        bid = _best(book, BUY)
        ask = _best(book, SELL)
        if bid == NONE or ask == NONE:
            break
        best_bid = book.levels[BUY, bid]
        best_ask = book.levels[SELL, ask]
        spread = best_bid.key + best_ask.key
        if spread > SAME_PRICE * abs(best_ask.key):
            break
        if status.crossed_for < LONGEST_CROSS or best_bid.stamp == best_ask.stamp:
            status.crossed_for += 1
            status.crossed_snapshots += 1
            return False
        if best_bid.stamp < best_ask.stamp:
            _state(book, BUY, bid, 0.0)
        else:
            _state(book, SELL, ask, 0.0)
        status.stale_levels += 1
    status.crossed_for = 0
    return True


@outlined
def _follow_feed(book: Book) -> None:
    """Make all decreases and then all increases, each from the best price outward."""
    status = book.status[0]
    _sort(book.changes, status.changes)
    for increases in (False, True):
        for number in range(status.changes):
            change = book.changes[number]
            place = _level_at(book, change.side, change.key)
            level = book.levels[change.side, place]
            if (level.stated > level.volume) == increases:
                _resize(book, change.side, place, level.stated)
    for side in (BUY, SELL):
        status.lengths[side] = _best(book, side) + 1
    status.changes = 0
    status.in_flow = True


@outlined
def _sort(changes: np.ndarray, length: int) -> None:
    """Sort by side and key, in place, with Shell's method."""
    # NumPy's sorts allocate at every stamp. With np.argsort, benchmarks.levels runs at 0.6 of the speed.
    gap = length // 2
    while gap:
        for start in range(gap, length):
            side = changes[start].side
            key = changes[start].key
            place = start
            while place >= gap:
                earlier = changes[place - gap]
                if not (earlier.side, earlier.key) > (side, key):
                    break
                changes[place] = earlier
                place -= gap
            changes[place].side = side
            changes[place].key = key
        gap = 1 if gap == 2 else gap * 5 // 11  # Gonnet's gaps, which must end with 1


@outlined
def _find_side(book: Book, rows: np.ndarray, number: int) -> None:
    """Give a side to a trade that has none: that of the nearer quote, and at the mid that of the trade before."""
    status = book.status[0]
    trade = rows[number]
    bid = _best(book, BUY)
    ask = _best(book, SELL)
    nearer = UNKNOWN
    inside = True
    if bid != NONE and ask != NONE:
        above = trade.price + book.levels[BUY, bid].key
        below = book.levels[SELL, ask].key - trade.price
        allowance = SAME_PRICE * abs(trade.price)
        if above > below + allowance:
            nearer = SELL
        elif below > above + allowance:
            nearer = BUY
        inside = min(above, below) > allowance
    if trade.side == UNKNOWN:
        trade.side = status.last_side if nearer == UNKNOWN else nearer
    elif status.in_flow and not inside:
        if trade.side == nearer:
            status.agreeing += 1
        else:
            status.disagreeing += 1
    status.last_side = trade.side


@outlined
def _transact(book: Book, rows: np.ndarray, start: int, end: int, side: int) -> None:
    """Fill one side's trades of a stamp. The book is first made ready, so that the fills follow one another."""
    status = book.status[0]
    levels = book.levels[side]
    first = np.inf
    last = -np.inf
    for number in range(start, end):
        if rows[number].side == side:
            level = levels[_level_at(book, side, key_of(side, rows[number].price))]
            level.traded = _sum(level.traded, rows[number].size)
            first = min(first, level.key)
            last = max(last, level.key)
    if first > last:  # this side has no trades
        return

    # The other side can have held nothing at the traded prices.
    place = status.lengths[1 - side] - 1
    while place >= 0 and book.levels[1 - side, place].key + first <= SAME_PRICE * abs(first):
        _depart_from_feed(book, 1 - side, place, 0.0)
        place -= 1

    # The better levels held just what traded there, and the deepest held at least that.
    deepest = _level_at(book, side, last)
    for place in range(status.lengths[side] - 1, deepest, -1):
        _depart_from_feed(book, side, place, levels[place].traded)
    _depart_from_feed(book, side, deepest, max(levels[deepest].traded, levels[deepest].volume))

    status.ids += 1  # the aggressor's
    for place in range(status.lengths[side] - 1, deepest - 1, -1):
        level = levels[place]
        if level.traded > 0:
            _mark(book, side, place)
        while level.traded > 0 and level.front != NONE:
            size = min(level.traded, book.orders[level.front].size)
            level.traded = _sum(level.traded, -size)
            _take(book, FILL, side, place, level.front, size)
        level.traded = 0.0


@outlined
def _depart_from_feed(book: Book, side: int, place: int, volume: float) -> None:
    if book.levels[side, place].volume != volume:
        _mark(book, side, place)
        _resize(book, side, place, volume)


@outlined
def _resize(book: Book, side: int, place: int, volume: float) -> None:
    level = book.levels[side, place]
    change = _sum(volume, -level.volume)
    if change > 0:
        _add(book, side, place, change)
    # A decrease cancels the newest order of just that size, or else orders from the back of the queue.
    exact = level.back if change < 0 else NONE
    while exact != NONE and book.orders[exact].size != -change:
        exact = book.orders[exact].ahead
    while (change < 0 or volume == 0) and level.back != NONE:
        slot = level.back if exact == NONE else exact
        size = book.orders[slot].size if volume == 0 else min(-change, book.orders[slot].size)
        change = _sum(change, size)
        exact = NONE
        _take(book, CANCEL, side, place, slot, size)
    level.volume = volume


@outlined
def _add(book: Book, side: int, place: int, size: float) -> None:
    status = book.status[0]
    level = book.levels[side, place]
    slot = status.slots if status.free == NONE else status.free
    order = book.orders[slot]
    if status.free == NONE:
        status.slots += 1
    else:
        status.free = order.behind
    status.ids += 1
    status.resting += 1

    order.id = status.ids
    order.size = size
    order.ahead = level.back
    order.behind = NONE
    if level.back == NONE:
        level.front = slot
    else:
        book.orders[level.back].behind = slot
    level.back = slot
    _write(book, ADD, side, level.key, order.id, size, NO_ID)


@outlined
def _take(book: Book, event: int, side: int, place: int, slot: int, size: float) -> None:
    status = book.status[0]
    level = book.levels[side, place]
    order = book.orders[slot]
    aggressor = status.ids if event == FILL else NO_ID
    _write(book, event, side, level.key, order.id, size, aggressor)
    order.size = _sum(order.size, -size)
    level.volume = _sum(level.volume, -size)
    if order.size > 0:
        return
    if order.ahead == NONE:
        level.front = order.behind
    else:
        book.orders[order.ahead].behind = order.behind
    if order.behind == NONE:
        level.back = order.ahead
    else:
        book.orders[order.behind].ahead = order.ahead
    order.behind = status.free
    status.free = slot
    status.resting -= 1


@outlined
def _write(book: Book, kind: int, side: int, key: float, order_id: int, size: float, aggressor: int) -> None:
    status = book.status[0]
    event = book.events[status.events]
    event.time = status.time
    event.event = kind
    event.side = side
    event.price = price_of(side, key)
    event.order_id = order_id
    event.size = size
    event.aggressor_id = aggressor
    event.quiet = not status.in_flow
    status.events += 1


@outlined
def _sum(one: float, other: float) -> float:
    """Add to DIGITS digits, so that 0.3 − 0.1 is the 0.2 of an order, and no crumbs are left."""
    if one == math.floor(one) and other == math.floor(other):
        return one + other
    magnitude = math.floor(math.log10(max(abs(one), abs(other))))
    decimals = max(DIGITS - 1 - magnitude, 0)
    scale = 10.0**decimals
    return np.rint((one + other) * scale) / scale
