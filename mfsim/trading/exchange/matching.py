"""Who trades with whom. A function that returns a bool gives False if it stopped for lack of room."""

from mfsim.codes import ADD, BUY, CANCEL, FILL, SELL, price_of
from mfsim.engine.book.heaps import NO_KEY
from mfsim.engine.compiler.helpers import inline, outlined
from mfsim.trading.exchange import book, impact, records
from mfsim.trading.exchange.state import ExchangeState, has_room


@inline
def reshift(state: ExchangeState) -> None:
    shift = impact.due_shift(state)
    if shift != state.scalars.shift:
        _move_book(state, shift)


@outlined
def _move_book(state: ExchangeState, shift: int) -> None:
    """Show the tape's orders `shift` ticks from their recorded prices.

    Traders' orders keep their prices, and queue behind the tape's orders that are now there.
    """
    scalars = state.scalars
    if scalars.recording:
        records.log_own_orders(state, CANCEL)
        records.list_tape(state, False)  # the log shows the move as cancelling every order, and adding it again
    scalars.shift = shift
    scalars.unsettled = 1  # a trader's order may now cross the tape
    for side in range(2):
        for position in range(scalars.resting[side]):
            state.own[side, position].since = scalars.rows_begun
    if scalars.recording:
        records.list_tape(state, True)
        records.log_own_orders(state, ADD)


@inline
def _note_fill(state: ExchangeState, resting_id: int, side: int, key: int, size: int, aggressor_id: int) -> None:
    """Note a fill for the trade table and the accounts. The order that rested is on this side."""
    scalars = state.scalars
    records.add_to_print(state, side, key, size, aggressor_id)
    row = state.fills[scalars.fills]
    scalars.fills += 1
    row.order_id = resting_id
    row.price = price_of(side, key)
    row.size = size
    row.aggressor_id = aggressor_id
    row.tape_mid = book.tape_mid(scalars)
    row.shift = 0
    row.impact_cost = 0.0


@inline
def _charge_impact(state: ExchangeState, side: int, shift: int) -> None:
    """The latest fill was a trader's on this side, with the tape. It pays for its impact, and moves the price."""
    scalars = state.scalars
    row = state.fills[scalars.fills - 1]
    row.shift = shift
    row.impact_cost = impact.count_fill(state, side, row.size)
    reshift(state)


@outlined
def _fill_own(state: ExchangeState, side: int, size: int, aggressor_id: int) -> None:
    """Fill the first of the traders' orders on this side, at its own price."""
    order = book.best_own(state, side)
    _note_fill(state, order.id, side, order.key, size, aggressor_id)
    records.log_event(state, FILL, order.id, side, order.key, size, aggressor_id)
    book.reduce_own(state, side, state.scalars.resting[side] - 1, size)


@inline
def _queue_return(state: ExchangeState, slot: int, size: int) -> None:
    scalars = state.scalars
    entry = state.returns[_in_ring(state, scalars.first_return + scalars.returns)]
    entry.time = scalars.time + scalars.refill
    entry.slot = slot
    entry.since = state.orders[slot].since
    entry.size = size
    scalars.returns += 1


@inline
def _in_ring(state: ExchangeState, index: int) -> int:
    """Wrap an index of `returns`. The ring's length is a power of two, so a mask does it."""
    return index & (len(state.returns) - 1)


@outlined
def _take(state: ExchangeState, slot: int, size: int) -> None:
    """Volume that a trader has had from a tape's order is gone for a while, and moves the price at once."""
    order = state.orders[slot]
    book.resize(state, slot, order.size, order.taken + size)
    _queue_return(state, slot, size)
    if state.scalars.recording:
        records.list_order(state, slot)
    shown = book.shown_key(state.scalars, order.side, order.key)
    shift = price_of(order.side, shown - order.key)  # less than the book's, for a bid that is held at one tick
    _charge_impact(state, 1 - order.side, shift)


@inline
def return_volume(state: ExchangeState) -> bool:
    """Volume stays away while it would meet a trader's order, or one small order would fill that trader for ever."""
    scalars = state.scalars
    while scalars.returns and state.returns[scalars.first_return].time <= scalars.time:
        if not has_room(state):
            return False
        entry = state.returns[scalars.first_return]
        slot = entry.slot
        size = entry.size
        order = state.orders[entry.slot]
        scalars.first_return = _in_ring(state, scalars.first_return + 1)
        scalars.returns -= 1
        if not order.size or order.since != entry.since:  # it has left the tape
            continue
        if book.shown_key(scalars, order.side, order.key) + scalars.traders[1 - order.side] <= 0:
            _queue_return(state, slot, size)
        else:
            book.resize(state, slot, order.size, order.taken - size)
            if scalars.recording:
                records.list_order(state, slot)
    return True


@inline
def share_fill(state: ExchangeState, side: int, key: int, since: int, aggressor_id: int) -> bool:
    """A tape's fill gives its volume to the traders' orders that stood ahead of the order that it hit."""
    scalars = state.scalars
    while scalars.unshared and scalars.resting[side]:
        order = book.best_own(state, side)
        shown = book.shown_key(scalars, side, key)
        if order.key > shown or (order.key == shown and order.since >= since):
            break
        if not has_room(state):
            return False
        size = impact.until_shift(state, side, min(scalars.unshared, order.left))
        scalars.unshared -= size
        _fill_own(state, side, size, aggressor_id)
        _charge_impact(state, side, scalars.shift)
    return True


@inline
def settle(state: ExchangeState) -> bool:
    """Fill the traders' orders that a tape's order meets, because it is new or because the shift has moved it."""
    scalars = state.scalars
    while scalars.unsettled:
        if not has_room(state):
            return False
        side = SELL if _is_met(state, SELL) and not _is_met(state, BUY) else BUY
        if _is_met(state, side):
            slot = book.first_in_line(state, 1 - side)
            order = state.orders[slot]
            most = min(book.best_own(state, side).left, book.untaken(order))
            size = impact.until_shift(state, side, most)
            _fill_own(state, side, size, order.id)
            _take(state, slot, size)
        else:
            scalars.unsettled = 0
            if scalars.unlisted:
                records.list_tape(state, True)
    return True


@inline
def _is_met(state: ExchangeState, side: int) -> bool:
    """Whether a tape's order meets the best of the traders' orders on this side."""
    if not state.scalars.resting[side]:
        return False
    return state.scalars.traders[side] + book.background_key(state, 1 - side) <= 0


@inline
def crosses(state: ExchangeState, side: int, key: int) -> bool:
    """Whether an order with this key would meet any volume."""
    opposite = min(book.background_key(state, 1 - side), state.scalars.traders[1 - side])
    return opposite < NO_KEY and key + opposite <= 0


@inline
def take_next(state: ExchangeState, side: int, left: int, order_id: int) -> int:
    """One fill of an arriving order that `crosses`, by price and then time. Returns its size: 0 at the floor."""
    scalars = state.scalars
    other = 1 - side
    key = book.background_key(state, other)
    own_key = scalars.traders[other]
    slot = book.first_in_line(state, other) if key <= own_key else 0
    order = state.orders[slot]
    if own_key < key or (own_key == key and book.best_own(state, other).since < order.since):
        size = min(left, book.best_own(state, other).left)
        _fill_own(state, other, size, order_id)
        return size
    if scalars.untaken[other] <= scalars.min_orders and left >= book.untaken(order):
        return 0
    size = impact.until_shift(state, side, min(left, book.untaken(order)))
    _note_fill(state, order.id, other, key, size, order_id)
    if scalars.recording:
        records.log_tape_fill(state, slot, other, key, size, order_id)
    _take(state, slot, size)
    return size
