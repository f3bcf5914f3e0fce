"""Cancellation by thinning, at a cost that does not grow with the book.

Every order is a candidate with the probability of the rule's bound, and a candidate is cancelled with probability
p / bound. That is exact. Candidates are found by laying the orders' hazards end to end and jumping along them by
exponential steps, so the orders in between are never looked at.
"""

import math
from typing import Any

from mfsim.engine import book as books
from mfsim.engine.book import TRADERS
from mfsim.engine.chance import cancel_exponential, cancel_uniform
from mfsim.engine.matching import withdraw
from mfsim.engine.native import call
from mfsim.engine.state import BAD_BOUND, BAD_PROBABILITY, LIFETIME, MEMO_SIDE, RECENT, State
from mfsim.jit import inline
from mfsim.statistics.bins import COARSE, bin_of

CERTAIN = 40.0  # the hazard of a bound of 1: 1 − e^−40 rounds to 1
ROUNDING = 1 + 1e-9  # a rule and its bound may be worked out in a different order


@inline
def draw_cancellations(state: State, first: int) -> int:
    """List this step's in `doomed`, and return their count, or minus a status.

    Going from the side of the step's order keeps buys and sells mirror images.
    """
    scalars, book = state.scalars[0], state.book
    buys, sells = book.counts[0], book.counts[1]
    memo = state.memo[(buys & (MEMO_SIDE - 1)) * MEMO_SIDE + (sells & (MEMO_SIDE - 1))]
    if memo.tag != (buys << 32) + sells and not _remember_bounds(scalars, memo, buys, sells):
        return -BAD_BOUND
    young = doomed = 0
    if scalars.by_age:
        # The opening book was placed at no step, so it always counts as old.
        young = min(buys + sells, RECENT - 1, scalars.step - scalars.first_step + 1)
        doomed = _draw_young(state, memo, young)
    if doomed >= 0:
        doomed = _draw_old(state, memo, first, young, doomed)
    return doomed


@inline
def cancel(state: State, doomed: int) -> None:
    scalars, book = state.scalars[0], state.book
    if doomed > max(min(book.counts[0], book.counts[1]) - scalars.min_orders, 1):
        _shuffle(state, doomed)
    spared = 0
    for i in range(doomed):
        order = book.orders[state.doomed[i]]
        if book.counts[order.heap] <= scalars.min_orders:
            spared += 1
        else:
            lifetime = scalars.step - order.placed + 1
            scalars.lifetime_sum += lifetime
            state.tallies[LIFETIME, bin_of(lifetime, COARSE)] += 1
            withdraw(state, state.doomed[i])
    scalars.floor_hits += spared


@inline
def _remember_bounds(scalars: Any, memo: Any, buys: int, sells: int) -> bool:
    for side in range(2):
        share = (sells if side else buys) / (buys + sells)
        bound = call(scalars.bound, scalars.bound_self, (share, buys + sells))
        if not bound >= 0:
            scalars.fault[0] = bound
            scalars.fault[2] = share
            scalars.fault[3] = buys + sells
            return False
        memo.share[side] = share
        memo.bound[side] = min(bound, 1.0)
        memo.hazard[side] = -math.log1p(-bound) if bound < 1 else CERTAIN
        memo.inverse[side] = 1 / memo.hazard[side]
    memo.tag = (buys << 32) + sells
    return True


@inline
def _draw_old(state: State, memo: Any, first: int, young: int, doomed: int) -> int:
    """Draw among the orders of at least the age `young`, by their place in the heaps."""
    scalars, book = state.scalars[0], state.book
    old = state.age_bounds[young]
    boundary = book.counts[first] * min(memo.hazard[first], old.hazard)
    total = boundary + book.counts[1 - first] * min(memo.hazard[1 - first], old.hazard)
    at = scalars.hazard_left
    while at < total:
        jump = cancel_exponential(scalars)
        past = int(at >= boundary)
        side, start = first ^ past, past * boundary
        position = min(int((at - start) * max(memo.inverse[side], old.inverse)), book.counts[side] - 1)
        at = start + (position + 1) * min(memo.hazard[side], old.hazard) + jump
        slot = book.heaps[side, position].slot
        if scalars.step - book.orders[slot].placed >= young:
            doomed = _test(state, memo, slot, min(memo.bound[side], old.bound), doomed)
            if doomed < 0:
                break
    scalars.hazard_left = at - total
    return doomed


@inline
def _draw_young(state: State, memo: Any, young: int) -> int:
    """Draw among the younger orders, by the step that placed them. An age's bound holds for all older orders too."""
    scalars = state.scalars[0]
    age = doomed = 0
    while age < young and doomed >= 0:
        bound = state.age_bounds[age]
        skip = cancel_exponential(scalars) * bound.inverse
        if not skip < young - age:
            break
        age += int(skip)
        slot = state.recent[(scalars.step - age) & (RECENT - 1)]
        order = state.book.orders[slot]
        if (order.placed == scalars.step - age) & (order.size > 0) & (order.heap < TRADERS):
            doomed = _test(state, memo, slot, bound.bound, doomed)
        age += 1
    return doomed


@inline
def _test(state: State, memo: Any, slot: int, bound: float, doomed: int) -> int:
    """Give a candidate its chance. Returns the new count of doomed orders, or minus a status."""
    scalars, book = state.scalars[0], state.book
    order = book.orders[slot]
    side = order.heap
    y = (order.key + books.best_key(book, 1 - side)) / order.delta
    n_tot = book.counts[0] + book.counts[1]
    age, distance = scalars.step - order.placed, order.key - books.best_key(book, side)
    p = call(scalars.probability, scalars.probability_self, (y, memo.share[side], n_tot, age, distance))
    if not ((p >= 0) & (min(p, 1.0) <= bound * ROUNDING)):
        for i, value in enumerate((p, bound, y, memo.share[side], float(n_tot), float(age), float(distance))):
            scalars.fault[i] = value
        return -BAD_PROBABILITY
    state.doomed[doomed] = slot
    return doomed + (cancel_uniform(scalars) * bound < p)


@inline
def _shuffle(state: State, count: int) -> None:
    """The floor spares whoever comes last, so the order must be random."""
    for i in range(1, count):
        j = int(cancel_uniform(state.scalars[0]) * (i + 1))
        state.doomed[i], state.doomed[j] = state.doomed[j], state.doomed[i]
