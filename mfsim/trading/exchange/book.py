"""The book that traders see: the tape's orders, shifted and less what was taken, together with the traders' own."""

import numpy as np

from mfsim.codes import BUY, SELL, key_of, price_of
from mfsim.engine.book import queues
from mfsim.engine.book.heaps import NO_KEY
from mfsim.engine.book.queues import NO_SLOT
from mfsim.engine.compiler.helpers import inline
from mfsim.trading.exchange.state import ExchangeState, Scalars, TapeOrder, TraderOrder


@inline
def shown_key(scalars: Scalars, side: int, key: int) -> int:
    """The key at which traders see a tape's order.

    In currency, a deep bid that the shift would take to 0 stays at one tick.
    """
    key += key_of(side, scalars.shift)
    return min(key, -1) if scalars.in_currency and side == BUY else key


@inline
def untaken(order: TapeOrder) -> int:
    return max(order.size - order.taken, 0)


@inline
def tape_mid(scalars: Scalars) -> float:
    return (scalars.tape[SELL] - scalars.tape[BUY]) / 2


@inline
def add(state: ExchangeState, slot: int, side: int, key: int, size: int, order_id: int) -> None:
    scalars = state.scalars
    order = state.orders[slot]
    order.key = key
    order.size = size
    order.taken = 0
    order.listed = 0
    order.since = scalars.rows_begun
    order.id = order_id
    order.side = side
    queues.link(state.queues, slot, side, key, size)
    scalars.untaken[side] += 1
    scalars.tape_orders += 1


@inline
def resize(state: ExchangeState, slot: int, size: int, taken: int) -> None:
    """A size of 0 takes the order off the tape."""
    scalars = state.scalars
    order = state.orders[slot]
    before = untaken(order)
    order.size = size
    order.taken = taken
    queues.unlink(state.queues, slot, order.side, order.key, before - untaken(order), size == 0)
    scalars.untaken[order.side] += int(untaken(order) > 0) - int(before > 0)
    scalars.tape_orders -= size == 0


@inline
def follow_tape(state: ExchangeState, side: int) -> None:
    """Note the tape's best key, after a change on this side. An empty side's last quote stands, short of the other."""
    best = state.scalars.tape
    lengths = state.queues.lengths
    if lengths[side]:
        best[side] = state.queues.levels[side, lengths[side] - 1].key
        if not lengths[1 - side]:
            best[1 - side] = max(best[1 - side], 1 - best[side])


@inline
def _best_level(state: ExchangeState, side: int) -> int:
    """The position of the best level that shows any volume, or −1."""
    position = state.queues.lengths[side] - 1
    while position >= 0 and not state.queues.levels[side, position].volume:
        position -= 1
    return position


@inline
def background_key(state: ExchangeState, side: int) -> int:
    """The best key that the tape shows, or NO_KEY."""
    position = _best_level(state, side)
    return _level_key(state, side, position)


@inline
def _level_key(state: ExchangeState, side: int, position: int) -> int:
    """The key at which traders see a level of the tape. The position −1 has NO_KEY."""
    if position < 0:
        return NO_KEY
    return shown_key(state.scalars, side, state.queues.levels[side, position].key)


@inline
def first_in_line(state: ExchangeState, side: int) -> int:
    """The slot of the tape's first order that has volume to show. There must be one."""
    slot = state.queues.levels[side, _best_level(state, side)].first
    while not untaken(state.orders[slot]):
        slot = state.queues.links[slot].after
    return slot


@inline
def update_quotes(state: ExchangeState) -> None:
    scalars = state.scalars
    for side in range(2):
        scalars.background[side] = background_key(state, side)
    for side in range(2):
        if scalars.background[side] == NO_KEY:
            opposite = min(scalars.background[1 - side], scalars.traders[1 - side])
            scalars.background[side] = max(shown_key(scalars, side, scalars.tape[side]), 1 - opposite)


@inline
def best_own(state: ExchangeState, side: int) -> TraderOrder:
    return state.own[side, state.scalars.resting[side] - 1]


@inline
def rest_own(state: ExchangeState, side: int, key: int, size: int, order_id: int) -> None:
    scalars = state.scalars
    position = state.scalars.resting[side]
    while position and state.own[side, position - 1].key <= key:
        state.own[side, position] = state.own[side, position - 1]
        position -= 1
    order = state.own[side, position]
    order.key = key
    order.left = size
    order.since = scalars.rows_begun
    order.id = order_id
    scalars.resting[side] += 1
    scalars.traders[side] = min(scalars.traders[side], key)


@inline
def reduce_own(state: ExchangeState, side: int, position: int, size: int) -> None:
    scalars = state.scalars
    state.own[side, position].left -= size
    if not state.own[side, position].left:
        scalars.resting[side] -= 1
        for i in range(position, scalars.resting[side]):
            state.own[side, i] = state.own[side, i + 1]
        scalars.traders[side] = best_own(state, side).key if scalars.resting[side] else NO_KEY


@inline
def find_own(state: ExchangeState, order_id: int) -> tuple[int, int]:
    """The side and the position of a trader's order, which must be resting."""
    for side in range(2):
        for position in range(state.scalars.resting[side]):
            if state.own[side, position].id == order_id:
                return side, position
    return 0, 0


@inline
def volume_ahead(state: ExchangeState, side: int, position: int) -> int:
    """The volume that stands ahead of a trader's order, at its price."""
    own = state.own[side, position]
    volume = 0
    for other in range(position + 1, state.scalars.resting[side]):
        if state.own[side, other].key == own.key:
            volume += state.own[side, other].left
    for level in range(state.queues.lengths[side] - 1, -1, -1):
        key = shown_key(state.scalars, side, state.queues.levels[side, level].key)
        if key > own.key:
            break
        slot = state.queues.levels[side, level].first if key == own.key else NO_SLOT
        while slot != NO_SLOT and state.orders[slot].since <= own.since:
            volume += untaken(state.orders[slot])
            slot = state.queues.links[slot].after
    return volume


@inline
def fill_depth(state: ExchangeState, depth: np.ndarray) -> None:
    """`depth[0]` gets each side's best prices, and `depth[1]` the volumes there. It must come full of zeros."""
    for side in range(2):
        level = state.queues.lengths[side] - 1
        position = state.scalars.resting[side] - 1
        found = 0
        while level >= 0 or position >= 0:
            key = _level_key(state, side, level)
            if position >= 0 and state.own[side, position].key < key:
                key = state.own[side, position].key
                volume = state.own[side, position].left
                position -= 1
            else:
                volume = state.queues.levels[side, level].volume
                level -= 1
            if not volume:
                continue
            price = price_of(side, key)
            is_new_price = found == 0 or depth[0, side, found - 1] != price
            if is_new_price:
                if found == depth.shape[2]:
                    break
                depth[0, side, found] = price
                found += 1
            depth[1, side, found - 1] += volume
