"""Everything that the replay reads and writes, laid out as arrays.

Keys are in whole ticks while the book is built, and in log price in the results.
"""

from typing import Any, NamedTuple

import numpy as np

from mfsim.data.replay.ladder import Ladder
from mfsim.engine.compiler.helpers import inline

# Flags of a row. OUTSIDE is of the window that the user chose.
QUIET = 1
OUTSIDE = 2
BREAK = 4
NEW_DAY = 8
AFTER_HOLE = 16
PEGGED = 32

COUNTS = (
    "unknown_ids",
    "already_gone",
    "reused_ids",
    "zero_sizes",
    "absurd_prices",
    "aggressors_listed_first",
    "stale_orders",
    "crossing_orders",
    "while_crossed",
    "while_one_sided",
    "partial_cancellations",
    "dropped_overnight",
    "trades_behind_the_best",
)
UNKNOWN, GONE, REUSED, ZERO, ABSURD, FIRST, STALE, CROSSING, CROSSED, ONE_SIDED, PARTIAL, OVERNIGHT = range(12)
PASSED = 12

STEP = np.dtype(
    [
        ("best", "f8", 2),  # each side's best key after the order, and before the step's cancellations
        ("spread", "f8"),  # that the order met
        ("x", "f4"),  # a transaction says only that x reached the spread
        ("width", "f4"),  # of one tick at the order's price
        ("orders", "i4", 2),  # on each side, at the same moment as `best`
        ("session", "i4"),  # no return spans two
        ("queue", "i4"),  # for a transaction: the orders at the opposite best, and behind it
        ("behind", "i4"),
        ("cleared", "i2"),  # levels
        ("side", "i1"),
        ("transaction", "?"),
        ("used", "?"),  # inside the window, with quotes on both sides
    ]
)
ORDER = np.dtype(
    [
        ("key", "f8"),
        ("size", "f8"),  # 0 once it is gone
        ("full", "f4"),  # its size when it was added
        ("delta", "f4"),  # Δ(0). NaN for an order that was not placed in the flow
        ("placed", "i4"),
        ("last", "i4"),  # the last step at which it could have been cancelled
        ("level", "i4"),
        ("side", "i1"),
        ("cancelled", "?"),
    ]
)
LEVEL = np.dtype(
    [
        ("last_row", "i4"),  # that names any of its orders
        ("newest", "i4"),  # the latest of its places, plus 1
        ("unseen", "?"),  # it has been deeper than the file reaches
    ]
)
STATUS = np.dtype(
    [
        ("best", "f8", 2),
        ("orders", "i8", 2),
        ("log_tick", "f8"),
        ("met", "f8"),
        ("tolerance", "f8"),
        ("counts", "i8", len(COUNTS)),
    ]
    + [(name, "i8") for name in ("step", "session", "levels", "swept", "reach", "aggressor_row", "settled", "emptied")]
    + [(name, "i8") for name in ("row", "taped", "places", "opens", "in_flow", "clock", "stamp", "clock_session")]
    + [(name, "i8") for name in ("outside", "incomplete", "trouble", "listed_until", "causal")]
)


@inline
def count(status: Any, what: int, number: int) -> None:
    """What is wrong outside the user's window is of no concern."""
    if not status.outside:
        status.counts[what] += number
        if number and status.trouble < 0 and what in (STALE, CROSSING):
            status.trouble = status.row


# An order's stay at a level, and the one before it there, plus 1.
PLACE = np.dtype([("order", "i4"), ("earlier", "i4")])


class Rows(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    order_id: np.ndarray
    side: np.ndarray
    price: np.ndarray  # in ticks. NaN if absurd
    size: np.ndarray
    aggressor_id: np.ndarray
    flags: np.ndarray
    order: np.ndarray  # from `identify`
    known: np.ndarray
    quotes: np.ndarray  # the true best keys after each row, then the sizes there. Or no rows


class Replay(NamedTuple):
    status: np.ndarray  # one STATUS
    ladder: Ladder
    orders: np.ndarray
    levels: np.ndarray
    places: np.ndarray
    steps: np.ndarray
    tape: np.ndarray
    ghosts: np.ndarray  # each side's key and size
    quotes: np.ndarray  # filled with the best keys after each row, if it has rows
