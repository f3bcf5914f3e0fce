"""Everything that the compiled step reads and writes, laid out as arrays."""

from typing import NamedTuple

import numpy as np

from mfsim.engine.book import Book
from mfsim.statistics.bins import COARSE, bin_count

# Why the step returned.
RAN, WAKE, NEEDS_ROOM, RUNAWAY, BAD_PLACEMENT, BAD_BOUND, BAD_PROBABILITY = range(7)

# Rows of the tallies. Placements are by |q|, and spreads are those that each order met.
BEHIND, AHEAD, SPREAD_AT_LIMIT, SPREAD_AT_TRANSACTION, LIFETIME, BOOK_SIZE = range(6)
TALLIES = (6, bin_count(COARSE))

QUEUE_BITS, LONGEST_QUEUE = 1, 64  # the execution rule sees the queue in these bins, up to this length
MEMO_SIDE = 32  # bounds are remembered for 32 × 32 pairs of side lengths
RECENT = 2**14  # the steps for which a bound by age is followed

SCALARS = np.dtype(
    [
        # Settings
        ("tick", "f8"),
        ("min_orders", "i8"),
        ("max_orders", "i8"),
        ("most_units", "i8"),
        ("trend_weight", "f8"),
        ("recording", "i8"),
        ("by_age", "i8"),
        ("first_step", "i8"),
        ("wake_on_transaction", "i8"),
        # Addresses of the components' compiled methods and of their `self`
        ("place", "i8"),
        ("place_self", "i8"),
        ("probability", "i8"),
        ("probability_self", "i8"),
        ("bound", "i8"),
        ("bound_self", "i8"),
        # Random streams
        ("execution_seed", "u8"),
        ("cancel_state", "u8"),
        ("hazard_left", "f8"),  # until the next candidate for cancellation
        # Progress
        ("step", "i8"),
        ("next_id", "i8"),
        ("mean_sign", "f8"),  # an order's trend is its sign times this moving average of the signs before it
        ("trades", "i8"),  # rows in use in each buffer
        ("events", "i8"),
        ("fills", "i8"),
        ("lifetime_sum", "i8"),
        ("book_size_sum", "i8"),
        ("floor_hits", "i8"),
        ("fault", "f8", 7),  # a component's bad answer, its bound, and the arguments that drew it
    ]
)

# A side's bound on the probability of cancellation, and the hazard −log(1 − bound) that goes with it, with its inverse.
MEMO = np.dtype([("tag", "i8"), ("bound", "f8", 2), ("hazard", "f8", 2), ("inverse", "f8", 2), ("share", "f8", 2)])
AGE_BOUND = np.dtype([("bound", "f8"), ("hazard", "f8"), ("inverse", "f8")])
EVENT = np.dtype(
    [
        ("time", "i8"),
        ("order_id", "i8"),
        ("price", "i8"),
        ("size", "i8"),
        ("aggressor_id", "i8"),
        ("event", "i1"),
        ("side", "i1"),
    ],
    align=True,
)
TRADER_FILL = np.dtype([("order_id", "i8"), ("price", "i8"), ("size", "i8"), ("aggressor_id", "i8")])


class Trades(NamedTuple):
    """Columns of the trade table. They become Arrow arrays without a copy."""

    step: np.ndarray
    sign: np.ndarray
    spread: np.ndarray
    mid: np.ndarray
    size: np.ndarray
    book_size: np.ndarray
    trader: np.ndarray

    @classmethod
    def empty(cls, rows: int) -> "Trades":
        return cls(*(np.empty(rows, kind) for kind in ("i8", "i1", "f8", "f8", "i8", "i4", "?")))


class State(NamedTuple):
    scalars: np.ndarray  # one SCALARS
    book: Book
    execution: np.ndarray  # see flow.Execution
    memo: np.ndarray  # MEMO
    age_bounds: np.ndarray  # AGE_BOUND, by age
    recent: np.ndarray  # the slot filled at each recent step
    doomed: np.ndarray  # slots drawn for cancellation in this step. Before that, scratch space
    tallies: np.ndarray
    trades: Trades
    events: np.ndarray  # EVENT
    fills: np.ndarray  # TRADER_FILL
