"""The background orders by age, oldest first, so that thinning can go through them from the youngest.

An order that leaves the book is not looked for. Its entry stays until the next tidying, and is passed over.
"""

from typing import Any

from mfsim.engine.book import TRADERS
from mfsim.engine.queues import NO_SLOT
from mfsim.engine.state import State
from mfsim.engine.thinning import placed_ago
from mfsim.jit import inline


@inline
def enrol(state: State, roster: Any) -> None:
    """Add this step's order, if it rests. Most orders leave young, so that end is tidied most often."""
    scalars = state.scalars
    if scalars.enrolled == len(roster):
        _tidy(state, roster, 0)
    elif scalars.step % 8 == 0:
        _tidy(state, roster, max(scalars.enrolled - 2 * (scalars.step & -scalars.step), 0))
    entry = roster[scalars.enrolled]
    entry.slot, entry.placed = placed_ago(state, 0), scalars.step
    scalars.enrolled += entry.slot != NO_SLOT


@inline
def age_at(state: State, roster: Any, rank: int) -> int:
    """The youngest has the rank 0."""
    return state.scalars.step - roster[state.scalars.enrolled - 1 - rank].placed


@inline
def slot_at(state: State, roster: Any, rank: int) -> int:
    """NO_SLOT if that order has left."""
    entry = roster[state.scalars.enrolled - 1 - rank]
    return entry.slot if _rests(state, entry) else NO_SLOT


@inline
def _rests(state: State, entry: Any) -> bool:
    order = state.book.orders[entry.slot]
    return (order.placed == entry.placed) & (order.size > 0) & (order.heap < TRADERS)


@inline
def _tidy(state: State, roster: Any, first: int) -> None:
    kept = first
    for i in range(first, state.scalars.enrolled):
        roster[kept] = roster[i]
        kept += _rests(state, roster[i])
    state.scalars.enrolled = kept
