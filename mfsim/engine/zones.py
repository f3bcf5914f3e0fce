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
from mfsim.engine.state import State
from mfsim.engine.thinning import CERTAIN, placed_ago, try_candidate, young_ages, zone_of
from mfsim.jit import inline

BEST, NEAR, FAR = range(3)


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
    market, doomed = extra.queues.market, 0
    oldest = young_ages(state) if state.scalars.by_age else 0
    for zone in range(3):
        # To go through the ages costs more than to go through the zone's orders, once the ages outnumber them.
        orders = market.orders if zone == BEST else market.near_orders
        young = oldest if zone == FAR else min(orders[0] + orders[1], oldest)
        doomed = _draw_young(state, extra, memo, zone, young, doomed)
        for turn in range(2):
            doomed = _draw_old(state, extra, memo, first ^ turn, zone, young, doomed)
    return doomed


@inline
def _hazard(bound: float) -> float:
    """At least −log(1 − bound), without the logarithm."""
    return bound / (1 - bound) if bound < 0.97 else CERTAIN


@inline
def _draw_young(state: State, extra: Any, memo: Any, zone: int, young: int, doomed: int) -> int:
    scalars, factor, age = state.scalars, max(extra.factors[zone, 0], extra.factors[zone, 1]), 0
    while age < young and doomed >= 0:
        # One bound serves up to twice the age, so that old orders do not pay for the young ones' hazard.
        hazard, end = _hazard(extra.zone_bounds[age, zone] * factor), min(2 * age + 2, young)
        if scalars.hazard_left >= (end - age) * hazard:
            scalars.hazard_left, age = scalars.hazard_left - (end - age) * hazard, end
            continue
        age = min(age + int(scalars.hazard_left / hazard), end - 1)
        scalars.hazard_left = cancel_exponential(scalars)
        slot = placed_ago(state, age)
        if slot != NO_SLOT and _zone(state, extra, slot) == zone:
            doomed = try_candidate(state, extra, memo, slot, -math.expm1(-hazard), doomed)
        age += 1
    return doomed


@inline
def _zone(state: State, extra: Any, slot: int) -> int:
    order = state.book.orders[slot]
    return zone_of(order.key - books.best_key(state.book, order.heap & 1), extra.queues.market.reach)


@inline
def _draw_old(state: State, extra: Any, memo: Any, side: int, zone: int, young: int, doomed: int) -> int:
    """The near zones are searched in order of priority. The far one is searched in the heap, which holds all three."""
    scalars, book, market = state.scalars, state.book, extra.queues.market
    index = market.orders[side] if zone == NEAR else 0
    end = market.orders[side] if zone == BEST else market.near_orders[side] if zone == NEAR else book.counts[side]
    hazard = _hazard(min(memo.bound[side], extra.zone_bounds[young, zone]) * extra.factors[zone, side])
    while scalars.hazard_left < (end - index) * hazard and doomed >= 0:
        index = min(index + int(scalars.hazard_left / hazard), end - 1)
        scalars.hazard_left = cancel_exponential(scalars)
        slot = book.heaps[side, index].slot if zone == FAR else nth_slot(extra.queues, side, index)
        order = book.orders[slot]
        if order.heap < TRADERS and scalars.step - order.placed >= young and _zone(state, extra, slot) == zone:
            doomed = try_candidate(state, extra, memo, slot, -math.expm1(-hazard), doomed)
        index += 1
    scalars.hazard_left -= (end - index) * hazard
    return doomed
