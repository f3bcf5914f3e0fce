"""What a reader hands to the replay: the shared event schema, as arrays."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

# Beyond ADD, CANCEL and FILL. None is order flow.
RESIZE = 3  # the order now has this size, and 0 removes it
CLEAR = 4  # the book is emptied
IGNORE = 5

NO_SIDE = -1
COLUMNS = {
    "time": np.int64,  # nanoseconds on the file's own clock
    "event": np.int8,
    "order_id": np.int64,
    "side": np.int8,
    "price": np.float64,
    "size": np.float64,  # infinite for all that remains
    "aggressor_id": np.int64,
    "quiet": np.bool_,  # it builds the book and is not order flow: a snapshot, an auction or a halt
}


@dataclass
class Events:
    """One file, or one day of it, in the order of the exchange."""

    name: str
    columns: dict[str, np.ndarray]
    counts: Counter[str] = field(default_factory=Counter)  # of what the reader met and set aside
    symbol: str | None = None
    zone: tzinfo | None = None  # of the clock, if the format says
    quotes: np.ndarray | None = None  # the true bid and ask after each row
    levels: int | None = None  # of the book, if the file lists only the events within them
    log_tick: float | None = None  # a run's own: its prices are logarithms, and its times are steps
    min_orders: int | None = None
    notes: list[str] = field(default_factory=list)


def joined(pieces: Iterable[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Columns from batches. Each column's pieces are let go as it is joined, which halves the peak memory."""
    lists: dict[str, list[np.ndarray]] = {}
    for piece in pieces:
        for name, values in piece.items():
            lists.setdefault(name, []).append(values)
    return {name: np.concatenate(lists.pop(name)) for name in list(lists)}
