"""The real book during a replay: orders that rest and leave, and those that left without a word."""

from mfsim.codes import ADD, BUY, SELL
from mfsim.data.events import RESIZE
from mfsim.data.replay import ladder as ladders
from mfsim.data.replay import tape
from mfsim.data.replay.state import DROPPED_OVERNIGHT, NOT_CONTINUOUS, STALE_ORDERS, Replay, Rows, count
from mfsim.engine.compiler.helpers import inline

BEYOND_ALL_KEYS = 1e300  # finite, since an empty side's best key is infinite


@inline
def is_resting(book: Replay, index: int) -> bool:
    return index >= 0 and book.orders[index].size > 0


@inline
def rest(rows: Rows, book: Replay, index: int, side: int, key: float, size: float) -> None:
    status = book.status[0]
    order = book.orders[index]
    order.side = side
    order.key = key
    order.size = size
    order.full = size
    order.level = ladders.change(book.ladder, side, key, 1, status.levels)
    if order.level == status.levels:  # the order opened a level
        status.levels += 1
    status.orders[side] += 1

    level = book.levels[order.level]
    level.last_row = max(level.last_row, rows.known[index].last_row)
    place = book.places[status.places]
    place.order = index
    place.earlier = level.newest
    status.places += 1
    level.newest = status.places

    tape.write(book, ADD, index, side, key, size, False)
    if 0 < status.reach < book.ladder.lengths[side]:
        out_of_reach = ladders.level_behind_best(book.ladder, side, status.reach)
        book.levels[out_of_reach].unseen = True


@inline
def take_out(book: Replay, index: int, last: int, event: int, size: float) -> None:
    """Remove an order from the book. On the tape, it leaves by an `event` of this size."""
    order = book.orders[index]
    tape.write(book, event, index, order.side, order.key, size, True)
    ladders.change(book.ladder, order.side, order.key, -1, 0)
    book.status[0].orders[order.side] -= 1
    order.size = 0.0
    order.last = last


@inline
def only_stale(book: Replay, side: int, key: float, row: int) -> bool:
    """Whether the levels up to this key hold only orders that the file never mentions again.

    Unless the replay is causal, that is never said of a whole side.
    """
    first = ladders.position_of(book.ladder, side, key)
    for position in range(book.ladder.lengths[side] - 1, first - 1, -1):
        if book.levels[book.ladder.rungs[side, position].level].last_row > row:
            return False
    return first > 0 or book.status[0].causal > 0


@inline
def drop_levels(book: Replay, side: int, key: float) -> int:
    """Forget the levels at this key or better, and return how many orders they held."""
    status = book.status[0]
    dropped = 0
    while book.ladder.lengths[side] and ladders.best_key(book.ladder, side) <= key:
        level = ladders.level_behind_best(book.ladder, side, 0)
        place = book.levels[level].newest
        while place:
            index = book.places[place - 1].order
            place = book.places[place - 1].earlier
            if is_resting(book, index) and book.orders[index].level == level:
                take_out(book, index, status.step, RESIZE, 0.0)
                dropped += 1
    return dropped


@inline
def update_best(rows: Rows, book: Replay, row: int) -> None:
    """Find each side's best key after a row, and drop the orders that cannot be there any more."""
    status = book.status[0]
    quoted = len(rows.quotes) > 0
    for side in range(2):
        if quoted:
            status.best[side] = rows.quotes[row, side]
            better_than_quote = min(status.best[side] - 0.5, BEYOND_ALL_KEYS)
            _drop_stale(book, side, better_than_quote)
            _stand_in(book, side, rows.quotes[row, 2 + side])
        else:
            # An unknown id shows that the file really does omit what is out of its reach.
            while status.incomplete and not status.causal and _vanished(book, side, row):
                _drop_stale(book, side, ladders.best_key(book.ladder, side))
            status.best[side] = ladders.best_key(book.ladder, side)
    crossed = status.best[BUY] + status.best[SELL] <= 0
    if crossed and not quoted and not rows.flags[row] & NOT_CONTINUOUS:
        for side in range(2):
            opposite = -status.best[1 - side]
            if only_stale(book, side, opposite, row):
                _drop_stale(book, side, opposite)
                status.best[side] = ladders.best_key(book.ladder, side)


@inline
def _drop_stale(book: Replay, side: int, key: float) -> None:
    count(book.status[0], STALE_ORDERS, drop_levels(book, side, key))


@inline
def _stand_in(book: Replay, side: int, size: float) -> None:
    """Where the true best price holds no known order, the tape gets a ghost of one."""
    key = book.status[0].best[side]
    ghost = book.ghosts[side]
    index = len(book.orders) + side  # ghosts come after all orders
    if ghost.size and ghost.key < key:
        tape.write(book, RESIZE, index, side, ghost.key, 0.0, True)
        ghost.size = 0
    needed = key < ladders.best_key(book.ladder, side) and size > 0
    changed = ghost.key != key or ghost.size != size
    if needed and changed:
        stays = ghost.size != 0 and ghost.key == key
        if ghost.size and not stays:
            tape.write(book, RESIZE, index, side, ghost.key, 0.0, True)
        tape.write(book, RESIZE if stays else ADD, index, side, key, size, False)
        ghost.key = key
        ghost.size = size


@inline
def sweep(rows: Rows, book: Replay, row: int) -> None:
    """Most exchanges expire the day's orders without a row for each."""
    status = book.status[0]
    for earlier in range(status.swept, row):
        index = rows.order[earlier]
        if is_resting(book, index) and rows.known[index].last_row < row:
            take_out(book, index, status.step, RESIZE, 0.0)
            count(status, DROPPED_OVERNIGHT, 1)
    status.swept = row
    for side in range(2):
        status.best[side] = ladders.best_key(book.ladder, side)


@inline
def doubt_all(book: Replay) -> None:
    """After a hole in the file, any order may have gone unseen."""
    book.status[0].incomplete = True
    for side in range(2):
        for position in range(book.ladder.lengths[side]):
            book.levels[book.ladder.rungs[side, position].level].unseen = True


@inline
def _vanished(book: Replay, side: int, row: int) -> bool:
    """Whether the best level was out of the file's reach once and is never named again: it was deleted unseen."""
    if not book.ladder.lengths[side]:
        return False
    level = book.levels[ladders.level_behind_best(book.ladder, side, 0)]
    return level.unseen and level.last_row <= row
