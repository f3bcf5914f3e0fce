"""Thinning for a rule with `pressure`, whose bound differs between the best price, near it and beyond.

In a real book, thousands of distant orders are hardly ever cancelled, and a few at the best often are. With one bound
for all, nearly every candidate would be drawn in vain. See `thinning` for the method.
"""

import math
from typing import Any

from mfsim.engine import book as books
from mfsim.engine.book import TRADERS
from mfsim.engine.calls import PRESSURE, ask, refuse
from mfsim.engine.chance import cancel_exponential
from mfsim.engine.queues import NO_SLOT, nth_slot
from mfsim.engine.roster import age_at, enrol, slot_at
from mfsim.engine.state import State
from mfsim.engine.thinning import CERTAIN, try_candidate, zone_of
from mfsim.jit import inline

BEST, NEAR, FAR = range(3)
NEVER = 2**62  # an age


@inline
def draw_by_zone(state: State, extra: Any, memo: Any, first: int) -> int:
    factors = extra.factors
    for zone in range(3):
        factors[zone, 0] = factors[zone, 1] = 1.0
    extra.queues.market.side = -1
    # A component gets the factors as a record, which is passed as its address.
    answer = ask(state, PRESSURE, (state.scalars.factors,))
    for zone in range(3):
        for side in range(2):
            if math.isnan(answer) or not 0 <= factors[zone, side] < math.inf:
                refuse(state, PRESSURE, (state.scalars.factors,), factors[zone, side], math.inf)
                return -1
    enrol(state, extra.roster)
    market, enrolled, doomed = extra.queues.market, state.scalars.enrolled, 0
    for zone in range(3):
        # To go through the young orders costs more than to go through the zone's own, once they outnumber them.
        orders = market.orders if zone == BEST else market.near_orders
        young = enrolled if zone == FAR else min((orders[0] + orders[1]) * state.scalars.by_age, enrolled - 1)
        old_age = NEVER if zone == FAR else age_at(state, extra.roster, young)
        doomed = _draw_young(state, extra, memo, zone, young, old_age, doomed)
        for turn in range(0 if zone == FAR else 2):
            doomed = _draw_old(state, extra, memo, first ^ turn, zone, old_age, doomed)
    return doomed


@inline
def _hazard(extra: Any, age: int, zone: int, highest: float, factor: float) -> float:
    """For orders of this age or more. It is at least −log(1 − bound), without the logarithm."""
    bound = min(extra.zone_bounds[min(age, len(extra.zone_bounds) - 1), zone], highest) * factor
    return bound + bound * bound if bound < 0.68 else CERTAIN


@inline
def _draw_young(state: State, extra: Any, memo: Any, zone: int, young: int, old_age: int, doomed: int) -> int:
    """Among the `young` youngest orders, those of this zone that are below the `old_age`."""
    scalars, roster, rank = state.scalars, extra.roster, 0
    highest, factor = max(memo.bound[0], memo.bound[1]), max(extra.factors[zone, 0], extra.factors[zone, 1])
    while rank < young and doomed >= 0:
        # One bound serves up to twice the rank, so that old orders do not pay for the young ones' hazard.
        hazard, end = _hazard(extra, age_at(state, roster, rank), zone, highest, factor), min(2 * rank + 8, young)
        if scalars.hazard_left >= (end - rank) * hazard:
            scalars.hazard_left, rank = scalars.hazard_left - (end - rank) * hazard, end
            continue
        rank = min(rank + int(scalars.hazard_left / hazard), end - 1)
        scalars.hazard_left = cancel_exponential(scalars)
        slot = slot_at(state, roster, rank)
        if slot != NO_SLOT and _zone(state, extra, slot) == zone and age_at(state, roster, rank) < old_age:
            doomed = try_candidate(state, extra, memo, slot, -math.expm1(-hazard), doomed)
        rank += 1
    return doomed


@inline
def _zone(state: State, extra: Any, slot: int) -> int:
    order = state.book.orders[slot]
    return zone_of(order.key - books.best_key(state.book, order.heap & 1), extra.queues.market.reach)


@inline
def _draw_old(state: State, extra: Any, memo: Any, side: int, zone: int, old_age: int, doomed: int) -> int:
    """The others of the best or the near zone, in order of priority."""
    scalars, market = state.scalars, extra.queues.market
    index, end = (0, market.orders[side]) if zone == BEST else (market.orders[side], market.near_orders[side])
    hazard = _hazard(extra, old_age, zone, memo.bound[side], extra.factors[zone, side])
    while scalars.hazard_left < (end - index) * hazard and doomed >= 0:
        index = min(index + int(scalars.hazard_left / hazard), end - 1)
        scalars.hazard_left = cancel_exponential(scalars)
        slot = nth_slot(extra.queues, side, index)
        order = state.book.orders[slot]
        if order.heap < TRADERS and scalars.step - order.placed >= old_age:
            doomed = try_candidate(state, extra, memo, slot, -math.expm1(-hazard), doomed)
        index += 1
    scalars.hazard_left -= (end - index) * hazard
    return doomed
