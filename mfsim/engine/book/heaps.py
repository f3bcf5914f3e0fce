"""The order book: heaps in price and time priority, over a pool of orders.

Prices are whole ticks. Each is held as a *key*: the price of a sell, or minus the price of a buy. The
best order on either side then has the smallest key, the spread is the sum of the two best keys, and one piece of code
serves both sides, which makes them mirror images.

The heaps are wide, so that in a small book every order is a child of the best: adding or removing one then takes no
loop, and no branch that the processor would guess wrong.

Traders' orders have heaps of their own, so that the background's cancellation and floor never see them.
"""

import numpy as np

from mfsim.engine.compiler.arrays import Arrays
from mfsim.engine.compiler.branchless import pick
from mfsim.engine.compiler.helpers import inline

TRADERS = 2  # heap TRADERS + side holds the traders' orders
HEAPS = 4  # the background's buys and sells, then the traders'
NO_KEY = 2**62  # the top of an empty heap
FARTHEST_KEY = 2**61  # keeps the sum of two keys inside int64

RESTING_ORDER = np.dtype(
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
HEAP_ENTRY = np.dtype([("key", "i8"), ("id", "i8"), ("slot", "i8")])
WIDTH = 16  # the children of position p are WIDTH·p + 1 to WIDTH·p + WIDTH
FREE = HEAPS  # counts[FREE] is the first free slot


class Book(Arrays):
    orders: np.ndarray  # RESTING_ORDER, by slot
    heaps: np.ndarray  # HEAP_ENTRY, by heap and position
    counts: np.ndarray  # the length of each heap, then the first free slot


def empty_book(capacity: int) -> Book:
    orders = np.zeros(capacity, RESTING_ORDER)
    orders["next_free"] = np.arange(1, capacity + 1)
    heaps = np.zeros((HEAPS, capacity), HEAP_ENTRY)
    heaps["key"][:, 0] = NO_KEY
    return Book(orders=orders, heaps=heaps, counts=np.zeros(HEAPS + 1, np.int64))


def enlarged(book: Book) -> Book:
    """Return the same book with twice the room."""
    used = len(book.orders)
    larger = empty_book(2 * used)
    larger.orders[:used] = book.orders
    larger.heaps[:, :used] = book.heaps
    larger.counts[:] = book.counts
    return larger


def resting(book: Book, heap: int) -> np.ndarray:
    """A copy of the orders in one heap, in no particular order."""
    return book.orders[book.heaps["slot"][heap, : book.counts[heap]]]


@inline
def side_of(heap: int) -> int:
    return heap & 1


@inline
def occupied(book: Book) -> int:
    return book.counts[0] + book.counts[1] + book.counts[2] + book.counts[3]


@inline
def best_key(book: Book, side: int) -> int:
    return min(book.heaps[side, 0].key, book.heaps[TRADERS + side, 0].key)


@inline
def first_in_line(book: Book, side: int) -> int:
    """The slot of the oldest order at the best price."""
    background = book.heaps[side, 0]
    trader = book.heaps[TRADERS + side, 0]
    trader_is_first = _before(trader.key, trader.id, background.key, background.id)
    return trader.slot if trader_is_first else background.slot


@inline
def queue_length(book: Book, side: int, limit: int, scratch: np.ndarray) -> int:
    """Count the background orders at the side's best price. Counting may stop at the limit."""
    key = best_key(book, side)
    length = book.counts[side]
    # They form a subtree at the top of the heap. `scratch` lists its positions, breadth first.
    scratch[0] = 0
    found = int(book.heaps[side, 0].key == key)
    visited = 0
    while visited < found < limit and WIDTH * scratch[visited] + 1 < length:
        first = WIDTH * scratch[visited] + 1
        for child in range(first, min(first + WIDTH, length)):
            scratch[found] = child
            # The entry is kept only if the count moves past it, which spares a branch.
            found += book.heaps[side, child].key == key
        visited += 1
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
    order.delta = key + best_key(book, 1 - side_of(heap))
    order.size = size
    order.heap = heap
    position = book.counts[heap]
    book.counts[heap] = position + 1
    _rise(book, heap, position, key, order_id, slot)
    return slot


@inline
def remove(book: Book, slot: int) -> None:
    order = book.orders[slot]
    heap = order.heap
    position = order.position
    order.size = 0
    order.next_free = book.counts[FREE]
    book.counts[FREE] = slot
    last = book.counts[heap] - 1
    book.counts[heap] = last
    key = book.heaps[heap, last].key
    order_id = book.heaps[heap, last].id
    moved = book.heaps[heap, last].slot
    # Sink the hole to a leaf, and only then fill it.
    # That takes fewer unpredictable branches than sinking the filler.
    while WIDTH * position + 1 < last:
        first = WIDTH * position + 1
        best = first
        low_key = book.heaps[heap, first].key
        low_id = book.heaps[heap, first].id
        for child in range(first + 1, min(first + WIDTH, last)):
            entry = book.heaps[heap, child]
            better = _before(entry.key, entry.id, low_key, low_id)
            best = pick(better, child, best)
            low_key = pick(better, entry.key, low_key)
            low_id = pick(better, entry.id, low_id)
        _put(book, heap, position, low_key, low_id, book.heaps[heap, best].slot)
        position = best
    if last:
        # If the hole is at the end itself, this writes past the heap's length, which does no harm.
        _rise(book, heap, position, key, order_id, moved)
    else:
        book.heaps[heap, 0].key = NO_KEY


@inline
def _rise(book: Book, heap: int, position: int, key: int, order_id: int, slot: int) -> None:
    while position > 0:
        above = (position - 1) // WIDTH
        parent = book.heaps[heap, above]
        if not _before(key, order_id, parent.key, parent.id):
            break
        _put(book, heap, position, parent.key, parent.id, parent.slot)
        position = above
    _put(book, heap, position, key, order_id, slot)


@inline
def _put(book: Book, heap: int, position: int, key: int, order_id: int, slot: int) -> None:
    entry = book.heaps[heap, position]
    entry.key = key
    entry.id = order_id
    entry.slot = slot
    book.orders[slot].position = position


@inline
def _before(key: int, order_id: int, other_key: int, other_id: int) -> bool:
    # This is (key, order_id) < (other_key, other_id). Comparing pairs makes the heaps 7% slower.
    return key < other_key + (order_id < other_id)
