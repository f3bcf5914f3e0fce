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


@dataclass
class Events:
    """One file, or one day of it, in the order of the exchange.

    The columns are time (nanoseconds on the file's own clock), event, order_id, side (−1 if unknown), price, size
    (infinite for all that remains), aggressor_id and quiet. A quiet row builds the book and is not order flow: it is
    part of a snapshot, an auction or a halt.
    """

    name: str
    columns: dict[str, np.ndarray]
    counts: Counter[str] = field(default_factory=Counter)  # of what the reader met and set aside
    symbol: str | None = None
    zone: tzinfo | None = None  # of the clock, if the format says
    quotes: np.ndarray | None = None  # the true bid and ask after each row, then the sizes at them
    levels: int | None = None  # of the book, if the file lists only the events within them
    simulated: bool = False  # a run's own: it has one session, and opens with rows at negative times
    tick: float | None = None  # in currency, if the format says
    log_tick: float | None = None  # a run's, if its prices are logarithms
    min_orders: int | None = None
    notes: list[str] = field(default_factory=list)


def joined(pieces: Iterable[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Columns from batches. They grow in place: a list of batches would double the memory, and leave it in scraps."""
    columns: dict[str, np.ndarray] = {}
    rows = 0
    for piece in filter(None, pieces):
        for name, values in piece.items():
            column = columns.setdefault(name, np.empty((0, *values.shape[1:]), values.dtype))
            if len(column) < rows + len(values):
                column.resize(((rows + len(values)) * 9 // 8, *values.shape[1:]), refcheck=False)
            column[rows : rows + len(values)] = values
        rows += len(values)
    for column in columns.values():
        column.resize((rows, *column.shape[1:]), refcheck=False)
    return columns
