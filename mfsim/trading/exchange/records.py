"""The exchange's trade table and event log, which show the book as traders see it."""

from mfsim.codes import ADD, BUY, CANCEL, FILL, NO_ID, SELL, price_of
from mfsim.engine.book.matching import write_trade
from mfsim.engine.book.queues import NO_SLOT
from mfsim.engine.compiler.helpers import inline, outlined
from mfsim.trading.exchange import book
from mfsim.trading.exchange.state import FIRST_ID, ExchangeState


@inline
def log_event(
    state: ExchangeState, event: int, order_id: int, side: int, key: int, size: int, aggressor_id: int
) -> None:
    scalars = state.scalars
    if scalars.recording:
        row = state.events[scalars.events]
        scalars.events += 1
        row.time = scalars.time
        row.event = event
        row.order_id = order_id
        row.side = side
        row.price = price_of(side, key)
        row.size = size
        row.aggressor_id = aggressor_id


@outlined
def log_tape_fill(state: ExchangeState, slot: int, side: int, key: int, size: int, aggressor_id: int) -> None:
    """What exceeds the size that the log shows, as after a trader has taken the order, is a fill of no order."""
    listed = min(size, state.orders[slot].listed) if slot != NO_SLOT else 0
    if listed:
        state.orders[slot].listed -= listed
        log_event(state, FILL, state.orders[slot].id, side, key, listed, aggressor_id)
    if size > listed or not size:
        log_event(state, FILL, NO_ID, side, key, size - listed, aggressor_id)


@outlined
def list_order(state: ExchangeState, slot: int) -> None:
    """Bring the log into line with what a tape's order shows. If it meets a trader's order, it trades first."""
    scalars = state.scalars
    order = state.orders[slot]
    key = book.shown_key(scalars, order.side, order.key)
    size = book.untaken(order)
    if size > order.listed and key + scalars.traders[1 - order.side] <= 0:
        scalars.unlisted = 1
        size = 0
    grows = size > order.listed  # the log then cancels the order, and adds it anew
    cancelled = order.listed if grows else order.listed - size
    if cancelled:
        log_event(state, CANCEL, order.id, order.side, key, cancelled, NO_ID)
    if grows:
        log_event(state, ADD, order.id, order.side, key, size, NO_ID)
    order.listed = size


@outlined
def list_tape(state: ExchangeState, listed: bool) -> None:
    """Have the log show every order of the tape, or none."""
    state.scalars.unlisted = 0
    for side in range(2):
        for level in range(state.queues.lengths[side] - 1, -1, -1):
            slot = state.queues.levels[side, level].first
            while slot != NO_SLOT:
                order = state.orders[slot]
                if listed:
                    list_order(state, slot)
                elif order.listed:
                    key = book.shown_key(state.scalars, side, order.key)
                    log_event(state, CANCEL, order.id, side, key, order.listed, NO_ID)
                    order.listed = 0
                slot = state.queues.links[slot].after


@outlined
def log_own_orders(state: ExchangeState, event: int) -> None:
    for side in range(2):
        for position in range(state.scalars.resting[side] - 1, -1, -1):
            order = state.own[side, position]
            log_event(state, event, order.id, side, order.key, order.left, NO_ID)


@inline
def add_to_print(state: ExchangeState, side: int, key: int, size: int, aggressor_id: int) -> None:
    """Add a fill of an order that rested on this side.

    A print is one row of the trade table, and holds the fills of one aggressor.
    """
    scalars = state.scalars
    if scalars.print_aggressor != aggressor_id:
        end_print(state)
    if not scalars.printing:
        scalars.printing = 1
        scalars.print_aggressor = aggressor_id
        scalars.print_size = 0
        scalars.print_side = 1 - side
        scalars.print_key = key
        for each in range(2):
            scalars.print_met[each] = min(scalars.background[each], scalars.traders[each])
    scalars.print_size += size
    scalars.volume += size


@inline
def end_print(state: ExchangeState) -> None:
    if state.scalars.printing:
        _write_print(state)


@outlined
def _write_print(state: ExchangeState) -> None:
    scalars = state.scalars
    side = state.scalars.print_side
    book.update_quotes(state)
    bid_key = min(scalars.background[BUY], scalars.traders[BUY])
    ask_key = min(scalars.background[SELL], scalars.traders[SELL])
    in_currency = scalars.in_currency > 0
    if in_currency:
        # An empty side's bid is 0 under an ask of one tick, and the table holds logarithms.
        scalars.print_met[BUY] = min(scalars.print_met[BUY], -1)
        bid_key = min(bid_key, -1)
    met = scalars.print_met[side], scalars.print_met[1 - side]
    left = bid_key, ask_key
    row = write_trade(state.trades, scalars, in_currency, side, met, left, scalars.print_key)
    state.trades.step[row] = max(scalars.step - 1, 0)
    state.trades.size[row] = scalars.print_size
    state.trades.book_size[row] = scalars.tape_orders
    state.trades.trader[row] = scalars.print_aggressor >= FIRST_ID
    scalars.printing = 0
    scalars.had_print = 1
