"""The background orders by age, oldest first, so that thinning can go through them from the youngest.

An order that leaves the book is not looked for. Its entry stays until the next tidying, and is passed over.
"""

import numpy as np

from mfsim.engine.book.heaps import TRADERS
from mfsim.engine.book.queues import NO_SLOT
from mfsim.engine.book.state import State
from mfsim.engine.cancellation.thinning import placed_ago
from mfsim.engine.compiler.helpers import inline

_TIDY_EVERY = 8  # steps


@inline
def index_new_order(state: State, age_index: np.ndarray) -> None:
    """Add this step's order, if it rests. Most orders leave young, so that end is tidied most often."""
    scalars = state.scalars
    if scalars.indexed == len(age_index):
        _tidy(state, age_index, 0)
    elif scalars.step % _TIDY_EVERY == 0:
        # The last 2n entries are tidied every n steps, for each power of two n.
        period = scalars.step & -scalars.step  # the largest power of two that divides the step
        _tidy(state, age_index, max(scalars.indexed - 2 * period, 0))
    entry = age_index[scalars.indexed]
    entry.slot = placed_ago(state, 0)
    entry.placed = scalars.step
    # The entry is kept only if the count moves past it, which spares a branch.
    scalars.indexed += entry.slot != NO_SLOT


@inline
def age_at(state: State, age_index: np.ndarray, rank: int) -> int:
    """Return the age of the order of this rank. The youngest order has the rank 0."""
    return state.scalars.step - age_index[state.scalars.indexed - 1 - rank].placed


@inline
def slot_at(state: State, age_index: np.ndarray, rank: int) -> tuple[int, bool]:
    """Return the slot of the order of this rank, and whether it still rests there."""
    entry = age_index[state.scalars.indexed - 1 - rank]
    return entry.slot, _rests(state, entry.slot, entry.placed)


@inline
def _rests(state: State, slot: int, placed: int) -> bool:
    order = state.book.orders[slot]
    return (order.placed == placed) & (order.size > 0) & (order.heap < TRADERS)


@inline
def _tidy(state: State, age_index: np.ndarray, first: int) -> None:
    """Drop the entries, from `first` on, of orders that have left the book."""
    kept = first
    for i in range(first, state.scalars.indexed):
        slot = age_index[i].slot
        placed = age_index[i].placed
        age_index[kept].slot = slot
        age_index[kept].placed = placed
        kept += _rests(state, slot, placed)
    state.scalars.indexed = kept
