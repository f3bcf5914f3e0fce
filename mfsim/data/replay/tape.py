"""The tape: every change of the real book, once the file's quirks are dealt with.

Each order on it is added before it is touched, and leaves by a row of its own. So whatever reads it needs no checks.
"""

from typing import Any, NamedTuple

import numpy as np

from mfsim.codes import ADD
from mfsim.data.events import RESIZE
from mfsim.data.replay.lattice import DetectedLattice
from mfsim.engine.book.state import LARGEST_SIZE
from mfsim.engine.compiler.helpers import inline
from mfsim.jit import kernel
from mfsim.trading.exchange_clock import ExchangeClock

# Flags. An order's first row OPENS it, and its other rows CONTINUE it. A row IN_FLOW is of continuous trading.
OPENS = 1
CONTINUES = 2
IN_FLOW = 4
LEAVES = 8
SAMPLED_ROWS = 100_000  # of each day, to choose the lot
GHOSTS = 2  # the last orders of a tape. Each stands at a side's true best price, if no known order does
ROW = np.dtype(
    [
        ("time", "f8"),  # seconds of continuous trading so far
        ("key", "f8"),  # in ticks
        ("size", "f8"),  # added or removed. For RESIZE, the new size
        ("order", "i4"),  # −1 for the fill of an order that is not known
        ("source", "i4"),  # the row of the events
        ("event", "i1"),
        ("side", "i1"),
        ("flags", "u1"),
    ]
)


class Tape(NamedTuple):
    """Of one day."""

    rows: np.ndarray  # ROW
    orders: int  # they are numbered from 0
    lattice: DetectedLattice
    opens_at: int  # the time of its first order, in nanoseconds on the user's clock
    clock: ExchangeClock  # from that order on


@inline
def write(book: Any, event: int, order: int, side: int, key: float, size: float, leaves: bool) -> None:
    status = book.status[0]
    row = book.tape[status.taped]
    status.taped += 1
    row.time = status.clock / 1e9
    row.key = key
    row.size = size
    row.order = order
    row.source = status.row
    row.event = event
    row.side = side
    row.flags = OPENS * status.opens | CONTINUES * (not status.settled) | IN_FLOW * status.in_flow | LEAVES * leaves
    status.opens = False


def still_resting(rows: np.ndarray) -> np.ndarray:
    """A row that adds each order that these rows leave in the book, with the size that it has left."""
    known = rows[rows["order"] >= 0]
    if not len(known):
        return known
    order = known["order"] - known["order"].min()
    added = np.full(order.max() + 1, -1)
    sizes = np.zeros(order.max() + 1)
    _follow(known, order, added, sizes)
    resting = known[np.sort(added[added >= 0])]
    resting["size"] = sizes[resting["order"] - known["order"].min()]
    resting["flags"] = 0
    return resting


@kernel
def _follow(rows: np.ndarray, order: np.ndarray, added: np.ndarray, sizes: np.ndarray) -> None:
    for i, row in enumerate(rows):
        if row.event == ADD or row.flags & LEAVES:
            added[order[i]] = i if row.event == ADD else -1
        sizes[order[i]] = row.size if row.event in (ADD, RESIZE) else sizes[order[i]] - row.size


def lot_of(tapes: list[Tape]) -> float:
    """1, unless sizes have fractions. Then a power of ten that makes the usual order a thousand lots or more."""
    sizes = _sampled_sizes(tapes)
    whole = np.mean(sizes == np.rint(sizes)) > 0.99
    return 1.0 if whole else min(float(10 ** np.floor(np.log10(np.median(sizes))) / 1000), 1.0)


def rounding_of(tapes: list[Tape], lot: float) -> float:
    """The share of the orders' volume that is changed by making each order a whole number of these lots."""
    lots = _sampled_sizes(tapes) / lot
    rounded = np.rint(lots).clip(1, LARGEST_SIZE)
    return float(np.abs(rounded - lots).sum() / lots.sum())


def _sampled_sizes(tapes: list[Tape]) -> np.ndarray:
    """The sizes of each day's first orders."""
    firsts = [tape.rows[:SAMPLED_ROWS] for tape in tapes]
    return np.concatenate([rows["size"][rows["event"] == ADD] for rows in firsts])
