"""The model's step, compiled. Everything under `if optional is not None` is absent from the paper's model."""

import math

import numpy as np

from mfsim.codes import BUY, SELL, price_of
from mfsim.engine.book import heaps as books
from mfsim.engine.book.matching import rest, transact
from mfsim.engine.book.state import (
    AHEAD,
    BEHIND,
    BOOK_SIZE,
    ENDED,
    FAULT,
    INSTANT,
    LARGEST_SIZE,
    NEEDS_DRAWS,
    NEEDS_ROOM,
    PAUSED,
    RAN,
    SPREAD_AT_LIMIT,
    SPREAD_AT_TRANSACTION,
    WAKE,
    OptionalState,
    Scalars,
    State,
    room,
)
from mfsim.engine.cancellation.cancelling import cancel_due, cancel_now, schedule
from mfsim.engine.cancellation.thinning import FAULTY_DRAW, NO_TAG, bounds_now, draw_cancellations
from mfsim.engine.cancellation.zones import draw_by_zone
from mfsim.engine.compiler.calls import ask, refuse
from mfsim.engine.compiler.helpers import inline
from mfsim.engine.parts import (
    DELAY,
    PLACE,
    PLACE_FEATURES,
    PRESSURE,
    RECENT,
    SIGN,
    SIGN_FEATURES,
    SIZE,
    SIZE_FEATURES,
    VALUE,
    WAIT,
)
from mfsim.engine.random_numbers import size_uniform
from mfsim.engine.view import recent
from mfsim.engine.view.record import CLEARING, FEATURES, PARTIAL, MarketRecord
from mfsim.statistics.bins import COARSE, bin_of

DEEPEST = 2.0**40  # in ticks. A draw beyond it rests there
MOST_AGGRESSIVE = 2.0**62  # in ticks. It crosses any spread, and still fits in int64
LONGEST_WAIT = 1e9  # in seconds
LARGEST_STEP = 1e6  # of the hidden value, in its fitted steps


def run_steps(state: State, until: float, most: int) -> int:
    """Run what happens before the time `until`, but no more than this many orders.

    Returns why it stopped.
    """
    return _run(state, state.optional, until, most)


@inline
def _run(state: State, optional: OptionalState | None, until: float, most: int) -> int:
    scalars = state.scalars
    pause = scalars.step + most
    safe = scalars.step
    status = RAN
    while status == RAN:
        if optional is not None:
            cancel_due(state, optional, min(until, scalars.duration))
        if min(scalars.order_time, scalars.duration) >= until:
            break
        if scalars.step == safe:  # up to here, nothing but the time could have stopped it
            safe = min(scalars.step + room(state), scalars.drawn_to, scalars.last_step, pause)
        if scalars.step >= safe or scalars.order_time >= scalars.duration:
            status = _obstacle(state, pause)
        else:
            status = _step(state, optional)
    scalars.next_time = min(scalars.order_time, scalars.duration)
    if optional is not None and scalars.due:
        scalars.next_time = min(scalars.next_time, optional.due[scalars.due - 1].time)
    return status


@inline
def _obstacle(state: State, pause: int) -> int:
    """Return the reason why the next order cannot be taken."""
    scalars = state.scalars
    if scalars.step == scalars.last_step or scalars.order_time >= scalars.duration:
        return ENDED
    if scalars.step == pause:
        return PAUSED
    if scalars.step == scalars.drawn_to:
        return NEEDS_DRAWS
    return NEEDS_ROOM


@inline
def _step(state: State, optional: OptionalState | None) -> int:
    """Take one order, and the cancellations that follow it."""
    scalars = state.scalars
    book = state.book
    i = scalars.step - scalars.drawn_from
    scalars.time = scalars.order_time

    # 1. Choose the order.
    if optional is not None:
        if scalars.market:
            elapsed = scalars.elapsed_before + (1 - scalars.elapsed_before) * (scalars.time / scalars.duration)
            recent.before_order(optional.queues.market, scalars.step, scalars.time, elapsed, scalars.activity)
            if not _move_value(state, optional, i):
                return FAULT
        if not _share_features(state, optional, SIGN_FEATURES):
            return FAULT
        if state.methods[SIGN].address and not _choose_sign(state, optional, i):
            return FAULT
    sign = state.signs[i]
    side = int(sign < 0)
    same = books.best_key(book, side)
    opposite = books.best_key(book, 1 - side)
    spread = same + opposite
    x = state.placements[i]
    size = 1
    if optional is not None:
        optional.queues.market.side = side
        if not _share_features(state, optional, PLACE_FEATURES):
            return FAULT
    if state.methods[PLACE].address:
        arguments = (x, spread * scalars.tick, scalars.tick, sign * scalars.mean_sign)
        x = ask(state, PLACE, arguments)
        if np.isnan(x):
            refuse(state, PLACE, arguments, x, math.inf)
            return FAULT
    ticks = np.rint(x * (1 / scalars.tick))
    q = int(min(max(ticks, -DEEPEST), MOST_AGGRESSIVE))
    if optional is not None:
        size = _choose_size(state, optional, i, q)
        if not size:
            return FAULT

    # 2. Rest or trade.
    order_id = scalars.next_id
    trades = q >= spread
    scalars.next_id += 1
    if trades:
        size = transact(state, optional, side, size, order_id)
        if optional is not None:
            kind = CLEARING if books.best_key(book, 1 - side) > opposite else PARTIAL
            _note(state, optional, side, kind, price_of(1 - side, scalars.fill_key), size)
    else:
        slot = rest(state, optional, side, same - q, order_id, size)
        state.recent[scalars.step & (RECENT - 1)] = slot
        if optional is not None:
            price = price_of(side, book.orders[slot].key)
            _note(state, optional, side, recent.limit_kind(q), price, size)

    # 3. Cancel.
    resting = book.counts[BUY] + book.counts[SELL]
    doomed = _draw(state, optional, side)
    if doomed < 0:
        return FAULT
    # The processor does these sums while it waits for the rule's answers.
    placement_row = AHEAD if q >= 0 else BEHIND
    spread_row = SPREAD_AT_TRANSACTION if trades else SPREAD_AT_LIMIT
    state.tallies[placement_row, bin_of(abs(q), COARSE)] += not trades  # adding 0 spares a branch
    state.tallies[spread_row, bin_of(spread, COARSE)] += 1
    state.tallies[BOOK_SIZE, bin_of(resting, COARSE)] += 1
    scalars.book_size_sum += resting
    scalars.mean_sign += (sign - scalars.mean_sign) * scalars.trend_weight
    wait = 1.0
    if optional is not None:
        wait = _choose_wait(state, optional, i, doomed)
        if wait < 0:
            return FAULT
        if state.methods[DELAY].address and not schedule(state, optional, doomed, wait):
            return FAULT
        doomed -= scalars.due
        recent.before_cancellations(optional.queues.market)
    if doomed:
        cancel_now(state, doomed)

    scalars.step += 1
    scalars.order_time += wait
    if resting > scalars.max_orders:
        scalars.runaway = 1
        scalars.last_step = scalars.step
        return WAKE
    # The bitwise operators spare a branch on `trades`, which the processor cannot guess.
    awaited = scalars.fills | scalars.wake_on_order | (scalars.wake_on_transaction & trades)
    return WAKE if awaited else RAN


@inline
def _draw(state: State, optional: OptionalState | None, side: int) -> int:
    """Draw this step's cancellations. Returns their count, or FAULTY_DRAW."""
    memo = bounds_now(state, optional)
    if memo.tag == NO_TAG:
        return FAULTY_DRAW
    if optional is not None and state.methods[PRESSURE].address:
        return draw_by_zone(state, optional, memo, side)
    return draw_cancellations(state, memo, side)


@inline
def _note(state: State, optional: OptionalState, side: int, kind: int, price: int, size: int) -> None:
    """Enter the latest order in the `market` record, if that is kept."""
    if state.scalars.market:
        market = optional.queues.market
        recent.after_order(market, side, kind, price, size)
        if not state.scalars.value_step:
            market.value = market.mid


@inline
def _move_value(state: State, optional: OptionalState, i: int) -> bool:
    """Move the hidden value by one step. Returns False after a fault."""
    market = optional.queues.market
    if not state.scalars.value_step:
        market.value = market.mid
        return True
    step = optional.value_steps[i]
    if state.methods[VALUE].address:
        step = ask(state, VALUE, (step,))
        if not abs(step) <= LARGEST_STEP:
            refuse(state, VALUE, (optional.value_steps[i],), step, math.inf)
            return False
    market.value += step * state.scalars.value_step
    _pull_and_jump(state.scalars, market)
    return True


@inline
def _pull_and_jump(scalars: Scalars, market: MarketRecord) -> None:
    """The value takes up a part of the price's own moves. A large distance is news, and the price must close it."""
    distance = market.mid - market.value
    if abs(distance) < scalars.pull_reach:
        market.value += scalars.value_pull * distance
    if scalars.jump and scalars.step >= 0 and scalars.time >= scalars.jump_time:
        if scalars.in_currency:
            market.value *= 1 + scalars.jump
        else:
            market.value += math.log1p(scalars.jump) / scalars.tick
        scalars.jump = 0.0


@inline
def _share_features(state: State, optional: OptionalState, row: int) -> bool:
    """Let the method of this row work out the order's features. Returns False after a fault."""
    shares = (state.scalars.sharing_rows >> row) & 1
    if not shares:
        return True
    market = optional.queues.market
    side = market.side
    market.side = -1  # so that the features are the same, whichever component shares them
    for i in range(FEATURES):
        market.features[i] = 0.0
    answer = ask(state, row, (market.features,))
    market.side = side
    return not np.isnan(answer)


@inline
def _choose_sign(state: State, optional: OptionalState, i: int) -> bool:
    """Let the sign component choose, and write its sign down. Returns False after a fault."""
    sign = ask(state, SIGN, (optional.sign_draws[i],))
    if abs(sign) != 1:
        refuse(state, SIGN, (optional.sign_draws[i],), sign, math.inf)
        return False
    state.signs[i] = int(sign)
    return True


@inline
def _choose_size(state: State, optional: OptionalState, i: int, q: int) -> int:
    """Return the order's size, or 0 after a fault."""
    if not state.scalars.sized:
        return 1
    if not _share_features(state, optional, SIZE_FEATURES):
        return 0
    size = optional.sizes[i]
    if state.methods[SIZE].address:
        optional.queues.market.q = q
        size = ask(state, SIZE, (size,))
        if not 0 < size <= LARGEST_SIZE:
            refuse(state, SIZE, (optional.sizes[i],), size, math.inf)
            return 0
    if state.scalars.size_factor != 1:  # rounding at random keeps the mean
        size = np.floor(min(size * state.scalars.size_factor, LARGEST_SIZE) + size_uniform(state.scalars))
    return max(int(np.rint(size)), 1)


@inline
def _choose_wait(state: State, optional: OptionalState, i: int, doomed: int) -> float:
    """Return the time until the next order, or −1 after a fault."""
    if not state.scalars.timed:
        return 1.0
    wait = optional.waits[i]
    market = optional.queues.market
    recent.forget_order_at_hand(market)
    market.due = doomed
    if state.methods[WAIT].address:
        wait = ask(state, WAIT, (wait,))
        if not 0 <= wait <= LONGEST_WAIT:
            refuse(state, WAIT, (optional.waits[i],), wait, math.inf)
            return -1.0
    return np.rint(wait / state.scalars.activity / INSTANT) * INSTANT
