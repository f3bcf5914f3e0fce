"""Event files that list what traders sent: changes of orders, and orders whose fills are left to the reader.

A change of price becomes a cancellation and a new order. In a file with no fills, orders are matched by price and then
time, in the engine's book.
"""

import numpy as np

from mfsim.codes import ADD, CANCEL, FILL, NO_ID, key_of
from mfsim.data.events import LOST, RESIZE, Events
from mfsim.data.options import DAY, LONG_PAUSE
from mfsim.data.replay.identity import identify
from mfsim.engine.book import heaps
from mfsim.engine.book.heaps import Book
from mfsim.engine.compiler.helpers import inline
from mfsim.jit import kernel

MODIFY = LOST + 1  # the order now has this price and size. Either may be missing, and then stays
_ANY_PRICE = -heaps.FARTHEST_KEY  # the key of a market order
_CRUMB = 1e-9  # a smaller share of an order's size is an error of rounding
_PRICE_DECIMALS = 10
# `row` gave the order its price. `size` is 0 unless it rests. Sizes may be fractions, so the book does not hold them.
_SENT_ORDER = np.dtype([("size", "f8"), ("row", "i4"), ("slot", "i4"), ("side", "i1")], align=True)
# `source` is the row that caused it, and `about` the row that has its id and price.
_OUT = np.dtype([("size", "f8"), ("source", "i4"), ("about", "i4"), ("event", "i1"), ("side", "i1")], align=True)


def carried_out(events: Events, log_prices: bool, may_match: bool) -> Events:
    rows = events.columns
    event = rows["event"]
    price = rows["price"]
    settled = events.simulated or rows["quiet"].any() or np.any((event == FILL) | (event == RESIZE))
    matches = may_match and not settled
    if not matches and MODIFY not in event:
        return events
    # Matching needs only the order of the prices, so their ranks stand in for ticks.
    priced = np.isfinite(price) & ((price > 0) | log_prices)
    rank = np.zeros(len(event), np.int64)
    rounded = np.round(price[priced], _PRICE_DECIMALS)
    rank[priced] = 1 + np.unique(rounded, return_inverse=True)[1]
    del rounded  # it is as long as the file
    order, known = identify(rows["order_id"], event == ADD, np.zeros(len(event), bool))
    # An order's arrival makes at most one fill that leaves something behind, and one that ends it later.
    arrivals = int(np.sum((event == ADD) | (event == MODIFY)))
    out = np.empty(len(event) + 3 * arrivals, _OUT)
    time = rows["time"]
    new_day = np.append(False, (np.diff(time) >= LONG_PAUSE) & (np.diff(time // DAY) != 0))
    orders = np.zeros(len(known), _SENT_ORDER)
    book = heaps.empty_book(len(known) + 1)
    count = _carry_out(event, rows["side"], rank, rows["size"], order, new_day, known, orders, book, out, matches)
    out = out[:count]

    source = out["source"]
    about = out["about"]
    made = (out["event"] == FILL) & (event[source] != FILL)
    repriced = (event[source] == MODIFY) & (about < source) & np.isinf(out["size"])
    events.counts["price_changes"] += int(repriced.sum())
    own = {name: out[name].copy() for name in ("event", "side", "size")}
    own |= {"order_id": rows["order_id"][about], "price": price[about]}
    own["aggressor_id"] = np.where(out["event"] == FILL, rows["aggressor_id"][source], NO_ID)
    own["aggressor_id"][made] = rows["order_id"][source[made]]
    events.columns = {name: own[name] if name in own else column[source] for name, column in rows.items()}
    if "after_hole" in rows:
        events.columns["after_hole"] &= np.diff(source, prepend=-1) > 0
    if made.any():
        events.notes.append(
            "The file has no fills, so its orders are matched by price and then time. "
            "If it only lacks its fills, these trades are not the real ones."
        )
    return events


@inline
def _write(out: np.ndarray, count: int, source: int, about: int, event: int, side: int, size: float) -> int:
    new = out[count]
    new["source"] = source
    new["about"] = about
    new["event"] = event
    new["side"] = side
    new["size"] = size
    return count + 1


@inline
def _reduce(book: Book, orders: np.ndarray, index: int | np.integer, size: float) -> None:
    own = orders[index]
    own["size"] = own["size"] - size if size < own["size"] * (1 - _CRUMB) else 0.0
    if own["size"] == 0:
        heaps.remove(book, own["slot"])


@kernel
def _carry_out(
    event: np.ndarray,
    side: np.ndarray,
    rank: np.ndarray,
    size: np.ndarray,
    order: np.ndarray,
    new_day: np.ndarray,
    known: np.ndarray,
    orders: np.ndarray,
    book: Book,
    out: np.ndarray,
    matches: bool,
) -> int:
    """Fills `out`, and returns its length. In the book an order's id is the row at which it joined its queue."""
    count = 0
    for row in range(len(event)):
        if new_day[row]:  # as in the replay, an order that the file never names again has expired
            for index in range(len(orders)):
                if orders[index].size > 0 and known[index].last_row < row:
                    _reduce(book, orders, index, np.inf)
        index = order[row]
        kind = event[row]
        own = side[row]
        left = size[row]
        rests = index >= 0 and orders[index].size > 0
        about = row
        if kind == MODIFY and rests:
            old = orders[index]
            own = orders[index].side
            about = old.row
            if np.isinf(left):  # the row gives no size
                left = old.size
            if left > 0 and rank[row] not in (0, rank[about]):
                count = _write(out, count, row, about, CANCEL, own, np.inf)
                _reduce(book, orders, index, np.inf)
                kind = ADD
                about = row
            elif left > old.size:  # it goes to the back of its queue
                _reduce(book, orders, index, np.inf)
                kind = RESIZE
            elif left == old.size:
                kind = RESIZE
            else:
                kind = CANCEL
                left = old.size - left
        elif kind == MODIFY:  # it came too late, or its order is from before the file
            kind = CANCEL
            left = np.inf

        requeued = kind == RESIZE and rests and orders[index].size == 0
        if kind == ADD or requeued:
            key = key_of(own, rank[about]) if rank[about] else _ANY_PRICE
            whole = left
            while matches and kind == ADD and left > 0 and book.counts[1 - own]:
                if key + heaps.best_key(book, 1 - own) > 0:
                    break
                first = book.orders[heaps.first_in_line(book, 1 - own)]
                other = np.int64(order[first.id])
                taken = min(left, orders[other].size)
                count = _write(out, count, row, orders[other].row, FILL, 1 - own, taken)
                _reduce(book, orders, other, taken)
                left = left - taken if left - taken > _CRUMB * whole else 0.0
            if left < whole and (left == 0 or key == _ANY_PRICE):
                continue
            if left > 0 and index >= 0 and key != _ANY_PRICE:
                new = orders[index]
                new.size = left
                new.row = about
                new.side = own
                new.slot = heaps.add(book, own, key, row, 0, 1)
        elif rests and kind in (CANCEL, FILL):
            if matches and left == 0:
                left = np.inf
            _reduce(book, orders, index, left)
        count = _write(out, count, row, about, kind, own, left)
    return count
