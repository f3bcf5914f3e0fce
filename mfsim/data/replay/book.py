"""The real book during a replay: orders that rest and leave, and those that left without a word."""

from mfsim.codes import ADD
from mfsim.data.events import RESIZE
from mfsim.data.replay import ladder as ladders
from mfsim.data.replay import tape
from mfsim.data.replay.state import OVERNIGHT, QUIET, STALE, Replay, Rows, count
from mfsim.engine.compiler.helpers import inline


@inline
def is_resting(book: Replay, index: int) -> bool:
    return index >= 0 and book.orders[index].size > 0


@inline
def rest(rows: Rows, book: Replay, index: int, side: int, key: float, size: float) -> None:
    status = book.status[0]
    order = book.orders[index]
    order.side, order.key, order.size, order.full = side, key, size, size
    order.level = ladders.change(book.ladder, side, key, 1, status.levels)
    status.levels += order.level == status.levels
    status.orders[side] += 1
    level = book.levels[order.level]
    level.last_row = max(level.last_row, rows.known[index].last_row)
    book.places[status.places].order = index
    book.places[status.places].earlier = level.newest
    status.places += 1
    level.newest = status.places
    tape.write(book, ADD, index, side, key, size, False)
    if 0 < status.reach < book.ladder.lengths[side]:
        book.levels[book.ladder.rungs[side, book.ladder.lengths[side] - 1 - status.reach].level].unseen = True


@inline
def take_out(book: Replay, index: int, last: int, event: int, size: float) -> None:
    """For the tape, it leaves by an `event` of this size."""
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
        level = book.ladder.rungs[side, book.ladder.lengths[side] - 1].level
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
    status = book.status[0]
    for side in range(2):
        if len(rows.quotes):
            status.best[side] = rows.quotes[row, side]
            count(status, STALE, drop_levels(book, side, min(status.best[side] - 0.5, 1e300)))
            _stand_in(book, side, rows.quotes[row, 2 + side])
        else:
            # An unknown id shows that the file really does omit what is out of its reach.
            while status.incomplete and not status.causal and _vanished(book, side, row):
                count(status, STALE, drop_levels(book, side, ladders.best_key(book.ladder, side)))
            status.best[side] = ladders.best_key(book.ladder, side)
    if status.best[0] + status.best[1] <= 0 and not (rows.flags[row] & QUIET or len(rows.quotes)):
        for side in range(2):
            if only_stale(book, side, -status.best[1 - side], row):
                count(status, STALE, drop_levels(book, side, -status.best[1 - side]))
                status.best[side] = ladders.best_key(book.ladder, side)


@inline
def _stand_in(book: Replay, side: int, size: float) -> None:
    """Where the true best price holds no known order, the tape gets a ghost of one. Ghosts come after all orders."""
    key = book.status[0].best[side]
    ghost = book.ghosts[side]
    index = len(book.orders) + side
    if ghost[1] and ghost[0] < key:
        tape.write(book, RESIZE, index, side, ghost[0], 0.0, True)
        ghost[1] = 0
    if key < ladders.best_key(book.ladder, side) and size > 0 and (ghost[0] != key or ghost[1] != size):
        if ghost[1] and ghost[0] != key:
            tape.write(book, RESIZE, index, side, ghost[0], 0.0, True)
        tape.write(book, RESIZE if ghost[1] and ghost[0] == key else ADD, index, side, key, size, False)
        ghost[0] = key
        ghost[1] = size


@inline
def sweep(rows: Rows, book: Replay, row: int) -> None:
    """Most exchanges expire the day's orders without a row for each."""
    status = book.status[0]
    for earlier in range(status.swept, row):
        index = rows.order[earlier]
        if is_resting(book, index) and rows.known[index].last_row < row:
            take_out(book, index, status.step, RESIZE, 0.0)
            count(status, OVERNIGHT, 1)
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
    level = book.levels[book.ladder.rungs[side, book.ladder.lengths[side] - 1].level]
    return level.unseen and level.last_row <= row
