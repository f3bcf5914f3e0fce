"""Compiled entry points for what is outside the flow: the opening book, traders' orders, and a look at the depth."""

import numpy as np

from mfsim.codes import price_of
from mfsim.engine.book import heaps as books
from mfsim.engine.book import queues
from mfsim.engine.book.heaps import TRADERS, Book, side_of
from mfsim.engine.book.matching import log_trade, rest, sweep, withdraw
from mfsim.engine.book.queues import Queues
from mfsim.engine.book.state import State, room
from mfsim.engine.view import recent
from mfsim.jit import kernel

NOT_RESTING = -1
NO_ROOM = -2


@kernel
def open_book(book: Book, sides: np.ndarray, keys: np.ndarray, sizes: np.ndarray, placed: np.ndarray) -> None:
    """Fill an empty book. Orders get their ids, and so their priority, in the order given."""
    for i in range(len(sides)):
        books.add(book, sides[i], keys[i], i, placed[i], sizes[i])
    for slot in range(len(sides)):
        book.orders[slot].delta = keys[slot] + books.best_key(book, 1 - sides[slot])


@kernel
def start_record(book: Book, kept: Queues, slots: np.ndarray, time: float) -> None:
    """Fill empty queues with the book's orders."""
    for slot in slots:
        order = book.orders[slot]
        queues.join(kept, slot, side_of(order.heap), order.key, order.size)
    recent.start(kept.market, time)


def submit(state: State, time: float, heap: int, key: int, size: int, may_rest: bool) -> int:
    """Trade a trader's order up to its limit, and rest what remains.

    Returns its slot, NOT_RESTING or NO_ROOM.
    """
    if room(state) < 1:
        return NO_ROOM
    scalars = state.scalars
    book = state.book
    side = side_of(heap)
    order_id = scalars.next_id
    scalars.next_id += 1
    scalars.time = max(scalars.time, time)
    same = books.best_key(book, side)
    opposite = books.best_key(book, 1 - side)
    traded = sweep(state, 1 - side, -key, size, order_id, True)
    if traded:
        # It belongs to the last order that was due by now, so that `step` agrees with the time.
        next_is_due = scalars.time >= scalars.order_time
        step = max(scalars.step if next_is_due else scalars.step - 1, 0)
        log_trade(state, state.optional, step, side, same, opposite, traded, True)
    crosses = key + books.best_key(book, 1 - side) <= 0  # the floor has stopped it
    if traded == size or crosses or not may_rest:
        return NOT_RESTING
    return rest(state, state.optional, heap, key, order_id, size - traded)


def retract(state: State, time: float, slot: int, size: int) -> int:
    """Take this size from a trader's order."""
    if room(state) < 1:
        return NO_ROOM
    scalars = state.scalars
    scalars.time = max(scalars.time, time)
    withdraw(state, slot, size)
    return slot


def fill_depth(book: Book, depth: np.ndarray) -> None:
    """Write each side's best prices to `depth[0]`, and the volumes there to `depth[1]`.

    `depth` must come full of zeros.
    """
    most = depth.shape[2]
    for side in range(2):
        keys = depth[0, side]
        volumes = depth[1, side]
        found = 0
        for heap in (side, TRADERS + side):
            for position in range(book.counts[heap]):
                entry = book.heaps[heap, position]
                rank = found
                while rank and keys[rank - 1] >= entry.key:
                    rank -= 1
                if rank == most:
                    continue
                if rank == found or keys[rank] != entry.key:
                    found = min(found + 1, most)
                    for i in range(found - 1, rank, -1):
                        keys[i] = keys[i - 1]
                        volumes[i] = volumes[i - 1]
                    keys[rank] = entry.key
                    volumes[rank] = 0
                volumes[rank] += book.orders[entry.slot].size
        for rank in range(found):
            keys[rank] = price_of(side, keys[rank])
