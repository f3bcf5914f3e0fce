"""The memory that the step works in: making it, and making room in it."""

import numpy as np

from mfsim.codes import key_of
from mfsim.engine import book as books
from mfsim.engine import outside, queues
from mfsim.engine import state as layout
from mfsim.engine.calls import METHOD, PRESSURE
from mfsim.engine.state import Extra, State, empty_trades

ROWS = 2**17  # of the trades and the events, between two flushes
FIRST_ROWS = 2**11


def new_state(opening: np.ndarray, first_step: int) -> State:
    capacity = 256 + len(opening)
    book = books.empty_book(capacity)
    keys, placed = key_of(opening["side"], opening["price"]), first_step - 1 - opening["age"]
    outside.open_book(book, opening["side"].copy(), keys, opening["size"].copy(), placed)
    return State(
        scalars=np.zeros((), layout.SCALARS),
        book=book,
        methods=np.zeros(PRESSURE + 1, METHOD),
        signs=np.empty(0, np.int8),
        placements=np.empty(0),
        execution=np.empty((0, 0, 0)),
        memo=np.zeros(layout.MEMO_SIDE**2, layout.MEMO),
        age_bounds=np.zeros(1, layout.AGE_BOUND),
        recent=np.zeros(layout.RECENT, np.int64),
        doomed=np.zeros(capacity + 1, np.int64),
        tallies=np.zeros(layout.TALLIES, np.int64),
        trades=empty_trades(ROWS),
        events=np.empty(ROWS + capacity, layout.EVENT),
        fills=np.zeros(capacity, layout.TRADER_FILL),
        extra=None,
    )


def new_extra(state: State, reach: int) -> Extra:
    capacity = len(state.book.orders)
    return Extra(
        queues=queues.empty_queues(capacity, reach),
        sign_draws=np.empty(0),
        sizes=np.empty(0),
        gaps=np.empty(0),
        factors=np.ones((3, 2)),
        zone_bounds=np.ones((1, 3)),
        due=np.zeros(capacity, layout.DUE),
        roster=np.zeros(2 * capacity, layout.ENROLLED),
    )


def start_roster(state: State, extra: Extra) -> None:
    orders, slots = state.book.orders, resting_slots(state)
    slots = slots[orders["heap"][slots] < books.TRADERS]
    slots = slots[np.argsort(orders["placed"][slots], kind="stable")]
    extra.roster["slot"][: len(slots)], extra.roster["placed"][: len(slots)] = slots, orders["placed"][slots]
    state.scalars["enrolled"] = len(slots)


def emptied(state: State) -> State:
    """The same state for copying, without its draws and without the buffers, which must have been flushed."""
    no_draws = {"signs": np.empty(0, np.int8), "placements": np.empty(0)}
    extra = state.extra and Extra(**state.extra.members() | dict.fromkeys(("sign_draws", "sizes", "gaps"), np.empty(0)))
    return State(**state.members() | no_draws | {"trades": empty_trades(0), "events": state.events[:0], "extra": extra})


def refill(state: State) -> None:
    """Most copies are short-lived, so their buffers start small."""
    rows = ROWS if state.scalars["recording"] else FIRST_ROWS
    state.trades, state.events = empty_trades(FIRST_ROWS), np.empty(rows + len(state.book.orders), layout.EVENT)


def resting_slots(state: State) -> np.ndarray:
    """Oldest first."""
    slots = np.flatnonzero(state.book.orders["size"])
    return slots[np.argsort(state.book.orders["id"][slots])]


def grow_book(state: State) -> None:
    """If it is full."""
    if state.book.counts[: books.FREE].sum() < len(state.book.orders):
        return
    state.book = books.enlarged(state.book)
    capacity = len(state.book.orders)
    state.doomed = np.zeros(capacity + 1, np.int64)
    state.events = _longer(state.events, ROWS + capacity, int(state.scalars["events"]))
    state.fills = _longer(state.fills, capacity, int(state.scalars["fills"]))
    if state.extra:
        queues.enlarge(state.extra.queues, capacity)
        state.extra.due = _longer(state.extra.due, capacity, int(state.scalars["due"]))
        state.extra.roster = _longer(state.extra.roster, 2 * capacity, int(state.scalars["enrolled"]))


def _longer(array: np.ndarray, length: int, used: int) -> np.ndarray:
    longer = np.empty(length, array.dtype)
    longer[:used] = array[:used]
    return longer
