"""The order book: binary heaps in price and time priority, over a pool of orders.

Prices are whole ticks of log price. Each is held as a *key*: the price of a sell, or minus the price of a buy. The
best order on either side then has the smallest key, the spread is the sum of the two best keys, and one piece of code
serves both sides, which makes them mirror images.

Traders' orders have heaps of their own, so that the background's cancellation and floor never see them.
"""

from typing import NamedTuple

import numpy as np

from mfsim.jit import inline

BUY, SELL = 0, 1
TRADERS = 2  # heap TRADERS + side holds the traders' orders
NO_KEY = 2**62  # the top of an empty heap
FARTHEST_KEY = 2**61  # keeps the sum of two keys inside int64

ORDER = np.dtype(
    [
        ("id", "i8"),
        ("key", "i8"),
        ("placed", "i8"),  # the step
        ("delta", "f8"),  # Δ(0), the distance to the opposite best when placed
        ("size", "i8"),  # 0 in a free slot
        ("heap", "i8"),
        ("position", "i8"),  # in its heap
        ("next_free", "i8"),
    ]
)
ENTRY = np.dtype([("key", "i8"), ("slot", "i8")])
FREE = 4  # counts[FREE] is the first free slot


class Book(NamedTuple):
    orders: np.ndarray  # ORDER, by slot
    heaps: np.ndarray  # ENTRY, by heap and position
    counts: np.ndarray  # the length of each heap, then the first free slot


def empty_book(capacity: int) -> Book:
    orders = np.zeros(capacity, ORDER)
    orders["next_free"] = np.arange(1, capacity + 1)
    heaps = np.zeros((4, capacity), ENTRY)
    heaps["key"][:, 0] = NO_KEY
    return Book(orders, heaps, np.zeros(5, np.int64))


def enlarged(book: Book) -> Book:
    """The same book with twice the room."""
    used = len(book.orders)
    larger = empty_book(2 * used)
    larger.orders[:used], larger.heaps[:, :used], larger.counts[:] = book
    return larger


def resting(book: Book, heap: int) -> np.ndarray:
    """A copy of the orders in one heap, in no particular order."""
    return book.orders[book.heaps["slot"][heap, : book.counts[heap]]]


@inline
def occupied(book: Book) -> int:
    return book.counts[0] + book.counts[1] + book.counts[2] + book.counts[3]


@inline
def best_key(book: Book, side: int) -> int:
    return min(book.heaps[side, 0].key, book.heaps[TRADERS + side, 0].key)


@inline
def first_in_line(book: Book, side: int) -> int:
    """The slot of the oldest order at the best price."""
    ours, theirs = book.heaps[side, 0], book.heaps[TRADERS + side, 0]
    return theirs.slot if _before(book, theirs.key, theirs.slot, ours.key, ours.slot) else ours.slot


@inline
def queue_length(book: Book, side: int, limit: int) -> int:
    """The background orders at the side's best price, counted up to a limit."""
    key, length = best_key(book, side), book.counts[side]
    # They form a subtree at the top of the heap. Walk it depth first, with positions counted from 1.
    found, node = 0, 1
    while found < limit:
        if node <= length and book.heaps[side, node - 1].key == key:
            found += 1
            node *= 2
        else:
            node += 1
            node //= node & -node
            if node == 1:
                break
    return found


@inline
def add(book: Book, heap: int, key: int, order_id: int, step: int, size: int) -> int:
    """Rest an order, last in its queue, and return its slot."""
    slot = book.counts[FREE]
    order = book.orders[slot]
    book.counts[FREE] = order.next_free
    order.id = order_id
    order.key = key
    order.placed = step
    order.delta = key + best_key(book, 1 - (heap & 1))
    order.size = size
    order.heap = heap
    position = book.counts[heap]
    book.counts[heap] = position + 1
    _rise(book, heap, position, key, slot)
    return slot


@inline
def remove(book: Book, slot: int) -> None:
    order = book.orders[slot]
    heap, position = order.heap, order.position
    order.size = 0
    order.next_free = book.counts[FREE]
    book.counts[FREE] = slot
    last = book.counts[heap] - 1
    book.counts[heap] = last
    key, moved = book.heaps[heap, last].key, book.heaps[heap, last].slot
    # Sink the hole to a leaf before filling it: that takes fewer unpredictable branches than sinking the filler.
    child = 2 * position + 1
    while child < last:
        left, right = book.heaps[heap, child], book.heaps[heap, child + 1]
        child += _before(book, right.key, right.slot, left.key, left.slot)
        _put(book, heap, position, book.heaps[heap, child].key, book.heaps[heap, child].slot)
        position = child
        child = 2 * position + 1
    if position < last:
        _rise(book, heap, position, key, moved)
    elif last == 0:
        book.heaps[heap, 0].key = NO_KEY


@inline
def _rise(book: Book, heap: int, position: int, key: int, slot: int) -> None:
    while position > 0:
        above = (position - 1) >> 1
        parent = book.heaps[heap, above]
        if not _before(book, key, slot, parent.key, parent.slot):
            break
        _put(book, heap, position, parent.key, parent.slot)
        position = above
    _put(book, heap, position, key, slot)


@inline
def _put(book: Book, heap: int, position: int, key: int, slot: int) -> None:
    book.heaps[heap, position].key = key
    book.heaps[heap, position].slot = slot
    book.orders[slot].position = position


@inline
def _before(book: Book, key: int, slot: int, other_key: int, other_slot: int) -> bool:
    return key < other_key + (book.orders[slot].id < book.orders[other_slot].id)
