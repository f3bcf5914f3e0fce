"""Cancellation by thinning, at a cost that does not grow with the book.

Every order is a candidate with the probability of the rule's bound, and a candidate is cancelled with probability
p / bound. That is exact. Candidates are found by laying the orders' hazards end to end and jumping along them by
exponential steps, so the orders in between are never looked at.

The functions that draw return the count of doomed orders so far, or FAULTY_DRAW.
"""

import math

import numpy as np

from mfsim.codes import BUY, SELL
from mfsim.engine.book import heaps as books
from mfsim.engine.book.heaps import TRADERS
from mfsim.engine.book.queues import NO_SLOT
from mfsim.engine.book.state import AGE_BOUND, MEMO_SIDE, Memo, OptionalState, State
from mfsim.engine.compiler.calls import ask, refuse
from mfsim.engine.compiler.helpers import inline
from mfsim.engine.parts import BOUND, PRESSURE, PROBABILITY, RECENT
from mfsim.engine.random_numbers import cancel_exponential, cancel_uniform

CERTAIN_HAZARD = 40.0  # the hazard of a bound of 1: 1 − e^−40 rounds to 1
ROUNDING = 1 + 1e-9  # a rule and its bound may be worked out in a different order
NO_TAG = -1
FAULTY_DRAW = -1  # in place of a count of doomed orders, after a component's fault
_TAG_BITS = 32  # a memo's tag holds the count of sells in these low bits, and the buys above them


@inline
def bounds_now(state: State, optional: OptionalState | None) -> Memo:
    """Return the MEMO for the book as it stands. After a fault its tag is NO_TAG."""
    buys = state.book.counts[BUY]
    sells = state.book.counts[SELL]
    row = buys & (MEMO_SIDE - 1)
    column = sells & (MEMO_SIDE - 1)
    memo = state.memo[row * MEMO_SIDE + column]
    tag = (buys << _TAG_BITS) + sells
    stale = memo.tag != tag
    if optional is not None:
        stale |= state.methods[BOUND].reads_market > 0
    if stale:
        memo.tag = tag
        for side in range(2):
            if optional is not None:
                optional.queues.market.side = side
            share = (sells if side else buys) / (buys + sells)
            bound = ask(state, BOUND, (share, buys + sells))
            if not bound >= 0:
                refuse(state, BOUND, (share, buys + sells), bound, math.inf)
                memo.tag = NO_TAG
            memo.share[side] = share
            memo.bound[side] = bound
            memo.hazard[side] = -math.log1p(-bound) if bound < 1 else CERTAIN_HAZARD
            memo.inverse[side] = 1 / memo.hazard[side]
    return memo


@inline
def young_ages(state: State) -> int:
    """Return the age below which orders are found by the step that placed them."""
    scalars = state.scalars
    book = state.book
    resting = book.counts[BUY] + book.counts[SELL]
    steps_taken = scalars.step - scalars.first_step + 1  # the opening book was placed at no step
    return min(resting, RECENT - 1, steps_taken)


@inline
def placed_ago(state: State, age: int) -> int:
    """The slot of the background order of this age, or NO_SLOT if there is none."""
    step = state.scalars.step - age
    slot = state.recent[step & (RECENT - 1)]
    order = state.book.orders[slot]
    # `&` makes one branch where `and` would make three that the processor cannot guess.
    rests = (order.placed == step) & (order.size > 0) & (order.heap < TRADERS)
    return slot if rests else NO_SLOT


@inline
def draw_cancellations(state: State, memo: Memo, first: int) -> int:
    """List this step's cancellations in `state.doomed`.

    Starting from the side of the step's order keeps buys and sells mirror images.
    """
    young = doomed = 0
    if state.scalars.by_age:
        young = young_ages(state)
        doomed = _draw_young(state, memo, young)
    if doomed >= 0:
        doomed = _draw_old(state, memo, first, young, doomed)
    return doomed


@inline
def _draw_old(state: State, memo: Memo, first: int, young: int, doomed: int) -> int:
    """Draw among the orders of at least the age `young`, by their place in the heaps."""
    scalars = state.scalars
    book = state.book
    old = state.age_bounds[young]
    boundary = book.counts[first] * min(memo.hazard[first], old.hazard)
    total = boundary + book.counts[1 - first] * min(memo.hazard[1 - first], old.hazard)
    at = scalars.hazard_left
    while at < total:
        jump = cancel_exponential(scalars)
        # Past the boundary lies the other side. Arithmetic spares a branch that cannot be guessed.
        past = int(at >= boundary)
        side = first ^ past
        start = past * boundary
        orders_per_hazard = max(memo.inverse[side], old.inverse)
        position = min(int((at - start) * orders_per_hazard), book.counts[side] - 1)
        at = start + (position + 1) * min(memo.hazard[side], old.hazard) + jump
        slot = book.heaps[side, position].slot
        if scalars.step - book.orders[slot].placed >= young:
            bound = min(memo.bound[side], old.bound)
            doomed = try_candidate(state, state.optional, memo, slot, bound, doomed)
            if doomed < 0:
                break
    scalars.hazard_left = at - total
    return doomed


@inline
def _draw_young(state: State, memo: Memo, young: int) -> int:
    """Draw among the younger orders. An age's bound holds for all older orders too."""
    age = doomed = 0
    while age < young and doomed >= 0:
        bound = state.age_bounds[age]
        skip = cancel_exponential(state.scalars) * bound.inverse
        if not skip < young - age:
            break
        age += int(skip)
        slot = placed_ago(state, age)
        if slot != NO_SLOT:
            doomed = try_candidate(state, state.optional, memo, slot, bound.bound, doomed)
        age += 1
    return doomed


@inline
def try_candidate(
    state: State, optional: OptionalState | None, memo: Memo, slot: int, bound: float, doomed: int
) -> int:
    """Give its chance to an order that was drawn with the probability `bound`."""
    scalars = state.scalars
    book = state.book
    order = book.orders[slot]
    side = order.heap
    y = (order.key + books.best_key(book, 1 - side)) / order.delta
    age = scalars.step - order.placed
    distance = order.key - books.best_key(book, side)
    arguments = (y, memo.share[side], book.counts[BUY] + book.counts[SELL], age, distance)
    factor = 1.0
    if optional is not None and scalars.market:
        market = optional.queues.market
        link = optional.queues.links[slot]
        market.side = side
        market.size = order.size
        market.first = link.before == NO_SLOT
        market.last = link.after == NO_SLOT
        if state.methods[PRESSURE].address:
            factor = optional.factors[zone_of(distance, market.reach), side]
    answer = ask(state, PROBABILITY, arguments)
    p = answer * factor
    if not ((answer >= 0) & (min(p, 1.0) <= bound * ROUNDING)):
        refuse(state, PROBABILITY, arguments, answer, bound / factor)
        return FAULTY_DRAW
    # The slot is kept only if the count moves past it, which spares a branch.
    state.doomed[doomed] = slot
    return doomed + (cancel_uniform(scalars) * bound < p)


@inline
def zone_of(distance: int, reach: int) -> int:
    """Return the zone of an order: 0 at the best price, 1 near it, and 2 beyond."""
    return int(distance > 0) + int(distance > reach)


def with_hazards(bounds: np.ndarray) -> np.ndarray:
    """Turn bounds by age into a table of AGE_BOUND."""
    table = np.empty(len(bounds), AGE_BOUND)
    table["bound"] = np.minimum(bounds, 1)
    with np.errstate(divide="ignore"):
        table["hazard"] = np.minimum(np.abs(np.log1p(-table["bound"])), CERTAIN_HAZARD)
        table["inverse"] = 1 / table["hazard"]
    return table
