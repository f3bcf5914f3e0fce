"""Traders' requests, compiled. Each returns FULL for lack of room, and must then be made again."""

import math

from mfsim.codes import ADD, CANCEL, NO_ID
from mfsim.engine.compiler.helpers import inline
from mfsim.engine.kernel.entry_points import NOT_RESTING
from mfsim.trading.exchange import book, matching, records
from mfsim.trading.exchange.state import FULL, ExchangeState, has_room


@inline
def submit(state: ExchangeState, time: float, side: int, key: int, size: int, may_rest: bool) -> int:
    """An order trades up to its limit, and then rests. Returns its id if it rests, and otherwise NOT_RESTING."""
    scalars = state.scalars
    if not scalars.incoming:
        if scalars.resting[side] == scalars.places:
            return FULL
        scalars.incoming = scalars.next_id
        scalars.incoming_left = size
        scalars.incoming_rests = 0
        scalars.next_id += 1
        scalars.time = max(scalars.time, time)
    while scalars.incoming_left:
        if not has_room(state):
            return FULL
        if matching.crosses(state, side, key):
            traded = matching.take_next(state, side, scalars.incoming_left, scalars.incoming)
            if traded:
                scalars.incoming_left -= traded
            else:  # the floor cancels the rest
                scalars.incoming_left = 0
            continue
        records.end_print(state)
        if may_rest:
            records.log_event(state, ADD, scalars.incoming, side, key, scalars.incoming_left, NO_ID)
            book.rest_own(state, side, key, scalars.incoming_left, scalars.incoming)
        scalars.incoming_left = 0
        scalars.incoming_rests = may_rest
    if not _finish(state):
        return FULL
    order_id = scalars.incoming
    scalars.incoming = 0
    return order_id if scalars.incoming_rests else NOT_RESTING


@inline
def retract(state: ExchangeState, time: float, order_id: int, size: int) -> int:
    """Take this size from a resting order."""
    if not has_room(state):
        return FULL
    side, position = book.find_own(state, order_id)
    state.scalars.time = max(state.scalars.time, time)
    records.log_event(state, CANCEL, order_id, side, state.own[side, position].key, size, NO_ID)
    book.reduce_own(state, side, position, size)
    book.update_quotes(state)
    return 0


@inline
def refresh(state: ExchangeState, time: float) -> int:
    """Bring the book into line with rules that have changed."""
    if not has_room(state):
        return FULL
    state.scalars.time = max(state.scalars.time, time)
    state.scalars.steady_until = -math.inf
    matching.reshift(state)
    return 0 if matching.return_volume(state) and _finish(state) else FULL


@inline
def _finish(state: ExchangeState) -> bool:
    if not (matching.settle(state) and has_room(state)):
        return False
    records.end_print(state)
    book.update_quotes(state)
    return True
