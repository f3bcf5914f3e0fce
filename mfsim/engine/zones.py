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
from mfsim.engine.thinning import CERTAIN, placed_ago, try_candidate, young_ages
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
    young = young_ages(state) if state.scalars.by_age else 0
    doomed = _draw_young(state, extra, memo, young)
    for turn in range(6):
        if doomed >= 0:
            doomed = _draw_old(state, extra, memo, first ^ (turn & 1), turn >> 1, young, doomed)
    return doomed


@inline
def _hazard(bound: float) -> float:
    """At least −log(1 − bound), without the logarithm."""
    return bound / (1 - bound) if bound < 0.97 else CERTAIN


@inline
def _draw_young(state: State, extra: Any, memo: Any, young: int) -> int:
    factors, bounds = extra.factors, extra.zone_bounds
    best, near = max(factors[BEST, 0], factors[BEST, 1]), max(factors[NEAR, 0], factors[NEAR, 1])
    far = max(factors[FAR, 0], factors[FAR, 1])
    age = doomed = 0
    while age < young and doomed >= 0:
        hazard = _hazard(max(bounds[age, BEST] * best, bounds[age, NEAR] * near, bounds[age, FAR] * far))
        skip = cancel_exponential(state.scalars) / hazard
        if not skip < young - age:
            break
        age += int(skip)
        slot = placed_ago(state, age)
        if slot != NO_SLOT:
            doomed = try_candidate(state, extra, memo, slot, -math.expm1(-hazard), doomed)
        age += 1
    return doomed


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
        in_zone = zone != FAR or order.key - books.best_key(book, side) > market.reach
        if in_zone and order.heap < TRADERS and scalars.step - order.placed >= young:
            doomed = try_candidate(state, extra, memo, slot, -math.expm1(-hazard), doomed)
        index += 1
    scalars.hazard_left -= (end - index) * hazard
    return doomed
