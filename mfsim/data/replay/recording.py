"""Turns a day's tape into the rows that an exchange plays: whole lots, reused slots, and only three kinds of event."""

import math
from typing import Any

import numpy as np

from mfsim.codes import ADD, CANCEL, FILL, NO_ID, price_of
from mfsim.data.events import RESIZE
from mfsim.data.replay.tape import CONTINUES, IN_FLOW, LEAVES, OPENS, Tape, still_resting
from mfsim.engine.book.heaps import FARTHEST_KEY
from mfsim.engine.book.queues import NO_SLOT
from mfsim.engine.book.state import EVENT, INSTANT, LARGEST_SIZE
from mfsim.engine.compiler.helpers import inline
from mfsim.engine.model import Lattice
from mfsim.jit import kernel
from mfsim.trading.exchange.playing import NEW_ORDER, QUIET, STARTS_GROUP
from mfsim.trading.exchange.tapes import RecordedTape

_ORDER = np.dtype([("size", "i8"), ("slot", "i4")])
_CURSOR = np.dtype(
    [(name, "i8") for name in ("rows", "slots", "free", "aggressor", "origin", "flags")]
    + [("start", "f8"), ("lot", "f8")]
)


def recorded(tape: Tape, lot: float) -> RecordedTape:
    """Time 0 is that of the first order, as in a session. The tape ends with continuous trading."""
    first = int(np.argmax(tape.rows["flags"] & OPENS))
    live = tape.rows["flags"] & IN_FLOW > 0
    before = still_resting(tape.rows[:first])
    rows = tape.rows[first : len(live) - int(np.argmax(live[::-1]))]
    cursor = np.zeros(1, _CURSOR)
    grid = tape.lattice
    cursor["start"] = rows["time"][0]
    cursor["lot"] = lot
    cursor["origin"] = round(grid.origin / grid.tick)
    cursor["aggressor"] = tape.orders
    orders = np.zeros(tape.orders, _ORDER)
    free = np.empty(tape.orders, np.int32)
    parts = []
    for part in (before, rows):
        converted = np.empty(len(part) + np.sum(part["event"] >= FILL), EVENT)
        cursor["rows"] = 0
        cursor["flags"] = 0
        _convert(np.ascontiguousarray(part), cursor, orders, free, converted)
        parts.append(converted[: cursor["rows"][0]])
    opening, played = parts
    opening["time"] = -1
    prices = (opening["price"][opening["side"] == side] for side in range(2))
    mid = (next(prices).max(initial=1) + next(prices).min(initial=FARTHEST_KEY)) / 2
    lattice = Lattice(grid.tick) if grid.logarithmic else Lattice(float(f"{1 / mid:.6g}"), grid.tick)
    count = int(np.count_nonzero(rows["flags"] & OPENS))
    duration = max(float(played["time"][-1]), INSTANT)
    return RecordedTape(opening, played, int(cursor["slots"][0]), count, lattice, duration)


@kernel
def _convert(rows: np.ndarray, cursors: np.ndarray, orders: np.ndarray, free: np.ndarray, out: np.ndarray) -> None:
    cursor = cursors[0]
    was_live = True
    for i in range(len(rows)):
        row = rows[i]
        live = rows[i].flags & IN_FLOW > 0
        continues = i > 0 and row.flags & (OPENS | CONTINUES) == CONTINUES and row.time == rows[i - 1].time
        # A break's rows and the first row after it are one group, so that nobody sees the book of an auction.
        cursor.flags |= STARTS_GROUP * (was_live and not continues) | NEW_ORDER * (row.flags & OPENS > 0)
        cursor.flags = cursor.flags & ~QUIET | QUIET * (not (live and was_live))
        cursor.aggressor += row.event == FILL and row.flags & (OPENS | CONTINUES) != CONTINUES
        was_live = live
        lots = int(min(max(np.rint(row.size / cursor.lot), 1), LARGEST_SIZE)) * (row.size > 0)
        if row.order < 0:
            if live:
                _write(out, cursor, row, FILL, NO_SLOT, lots)
            continue
        order = orders[row.order]
        if row.event != ADD:
            left = 0 if row.flags & LEAVES else lots if row.event == RESIZE else max(order.size - lots, 1)
            size = order.size - left if left <= order.size else order.size  # an order that grows loses its place
            if row.event == FILL and live:
                _write(out, cursor, row, FILL, order.slot, size)
                if lots > size:  # more traded than the order showed
                    _write(out, cursor, row, FILL, NO_SLOT, lots - size)
            elif size:
                _write(out, cursor, row, CANCEL, order.slot, size)
            order.size, lots = order.size - size, left if left > order.size else 0
            if not order.size:
                free[cursor.free] = order.slot
                cursor.free += 1
        if lots:
            order.size = lots
            order.slot = free[cursor.free - 1] if cursor.free else cursor.slots
            cursor.slots, cursor.free = cursor.slots + (cursor.free == 0), max(cursor.free - 1, 0)
            _write(out, cursor, row, ADD, order.slot, lots)


@inline
def _write(out: np.ndarray, cursor: Any, row: Any, event: int, slot: int, size: int) -> None:
    new = out[cursor.rows]
    cursor.rows += 1
    new.time = math.floor((row.time - cursor.start) / INSTANT + 0.5) * INSTANT
    new.price = price_of(row.side, int(min(max(row.key, -FARTHEST_KEY), FARTHEST_KEY))) + cursor.origin
    new.order_id = row.order if slot != NO_SLOT else NO_ID
    new.aggressor_id = cursor.aggressor if event == FILL else NO_ID
    new.event = event
    new.side = row.side
    new.slot = slot
    new.size = size
    new.flags = cursor.flags
    cursor.flags &= QUIET
