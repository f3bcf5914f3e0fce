"""Thinning for a rule with `pressure`, whose bound differs between the best price, near it and beyond.

In a real book, thousands of distant orders are hardly ever cancelled, and a few at the best often are. With one bound
for all, nearly every candidate would be drawn in vain. See `thinning` for the method.
"""

import math

from mfsim.engine.book import heaps as books
from mfsim.engine.book.heaps import TRADERS, side_of
from mfsim.engine.book.queues import nth_slot
from mfsim.engine.book.state import Memo, OptionalState, State
from mfsim.engine.cancellation.age_index import age_at, index_new_order, slot_at
from mfsim.engine.cancellation.thinning import CERTAIN_HAZARD, FAULTY_DRAW, try_candidate, zone_of
from mfsim.engine.compiler.calls import ask, refuse
from mfsim.engine.compiler.helpers import inline, outlined
from mfsim.engine.parts import PRESSURE, RECENT, ZONES
from mfsim.engine.random_numbers import cancel_exponential

BEST, NEAR, FAR = range(ZONES)
BEYOND_ANY_AGE = 2**62
_LARGEST_SMALL_BOUND = 0.68  # up to here, bound + bound² is at least −log(1 − bound)
_FIRST_STRETCH = 8  # the youngest orders that share one bound


@inline
def draw_by_zone(state: State, optional: OptionalState, memo: Memo, first: int) -> int:
    """List this step's cancellations in `state.doomed`, starting from the side `first`."""
    factors = optional.factors
    for zone in range(ZONES):
        factors[zone, 0] = factors[zone, 1] = 1.0
    optional.queues.market.side = -1
    # A component gets the factors as a record, which is passed as its address.
    answer = ask(state, PRESSURE, (state.scalars.factors,))
    for zone in range(ZONES):
        for side in range(2):
            if math.isnan(answer) or not 0 <= factors[zone, side] < math.inf:
                refuse(state, PRESSURE, (state.scalars.factors,), factors[zone, side], math.inf)
                return FAULTY_DRAW
    index_new_order(state, optional.age_index)
    market = optional.queues.market
    indexed = state.scalars.indexed
    doomed = 0
    for zone in range(ZONES):
        # Going through the young orders costs more than the zone's own, once they outnumber them.
        orders = market.orders if zone == BEST else market.near_orders
        most_young = orders[0] + orders[1] if state.scalars.by_age else 0
        young = indexed if zone == FAR else min(most_young, indexed - 1)
        old_age = BEYOND_ANY_AGE if zone == FAR else age_at(state, optional.age_index, young)
        doomed = _draw_young(state, optional, memo, zone, young, old_age, doomed)
        if zone != FAR:
            for turn in range(2):
                side = first ^ turn
                doomed = _draw_old(state, optional, memo, side, zone, old_age, doomed)
    return doomed


@inline
def _hazard(optional: OptionalState, age: int, zone: int, highest: float, factor: float) -> float:
    """Return a hazard for orders of this age or more: at least −log(1 − bound), with no logarithm."""
    bound = min(optional.zone_bounds[zone, min(age, RECENT - 1)], highest) * factor
    return bound + bound * bound if bound < _LARGEST_SMALL_BOUND else CERTAIN_HAZARD


@inline
def _draw_young(
    state: State, optional: OptionalState, memo: Memo, zone: int, young: int, old_age: int, doomed: int
) -> int:
    """Draw among those of the `young` youngest orders that are in this zone and below `old_age`."""
    scalars = state.scalars
    age_index = optional.age_index
    rank = 0
    highest = max(memo.bound[0], memo.bound[1])
    factor = max(optional.factors[zone, 0], optional.factors[zone, 1])
    while rank < young and doomed >= 0:
        # One bound serves up to twice the rank, so that old orders do not pay for the young ones' hazard.
        hazard = _hazard(optional, age_at(state, age_index, rank), zone, highest, factor)
        end = min(2 * rank + _FIRST_STRETCH, young)
        if scalars.hazard_left >= (end - rank) * hazard:
            scalars.hazard_left -= (end - rank) * hazard
            rank = end
            continue
        rank = min(rank + int(scalars.hazard_left / hazard), end - 1)
        scalars.hazard_left = cancel_exponential(scalars)
        slot, rests = slot_at(state, age_index, rank)
        in_zone = _zone(state, optional, slot) == zone
        is_young = age_at(state, age_index, rank) < old_age
        # One branch and not three, since the processor cannot guess them.
        if rests & in_zone & is_young:
            doomed = _try(state, optional, memo, slot, hazard, doomed)
        rank += 1
    return doomed


@outlined
def _try(state: State, optional: OptionalState, memo: Memo, slot: int, hazard: float, doomed: int) -> int:
    return try_candidate(state, optional, memo, slot, -math.expm1(-hazard), doomed)


@inline
def _zone(state: State, optional: OptionalState, slot: int) -> int:
    order = state.book.orders[slot]
    distance = order.key - books.best_key(state.book, side_of(order.heap))
    return zone_of(distance, optional.queues.market.reach)


@inline
def _draw_old(
    state: State, optional: OptionalState, memo: Memo, side: int, zone: int, old_age: int, doomed: int
) -> int:
    """Draw among the old orders of the best or the near zone, in order of priority."""
    scalars = state.scalars
    market = optional.queues.market
    if zone == BEST:
        index = 0
        end = market.orders[side]
    else:
        index = market.orders[side]
        end = market.near_orders[side]
    hazard = _hazard(optional, old_age, zone, memo.bound[side], optional.factors[zone, side])
    while scalars.hazard_left < (end - index) * hazard and doomed >= 0:
        index = min(index + int(scalars.hazard_left / hazard), end - 1)
        scalars.hazard_left = cancel_exponential(scalars)
        slot = nth_slot(optional.queues, side, index)
        order = state.book.orders[slot]
        if order.heap < TRADERS and scalars.step - order.placed >= old_age:
            doomed = _try(state, optional, memo, slot, hazard, doomed)
        index += 1
    scalars.hazard_left -= (end - index) * hazard
    return doomed
