"""One environment's trader, compiled: what `Trader` and `Gateway` do in SimPy. `i` is the environment's row."""

import math

from mfsim.codes import BUY, SELL, key_of, sign_of
from mfsim.engine.book.heaps import NO_KEY
from mfsim.engine.book.state import WAKE
from mfsim.engine.compiler.arrays import at_address
from mfsim.engine.compiler.calls import call_kernel
from mfsim.engine.compiler.helpers import inline, outlined
from mfsim.engine.flow import UNLIMITED_STEPS
from mfsim.gym.v1.state import PLACE_LIMIT, REDUCE, Batch, Episode, OwnOrder, Request
from mfsim.jit import also_compiled
from mfsim.trading.contract import to_price, underlying, unshifted_price, worth
from mfsim.trading.exchange.state import FIRST_ID, FULL, ExchangeState, TraderFill


@inline
def exchange_of(batch: Batch, i: int) -> ExchangeState:
    return at_address(batch.exchange, batch.episodes[i].exchange)


@also_compiled
def wealth_at(episode: Episode, price: float) -> float:
    return episode.currency + episode.underlying * price


@outlined
def order_of(batch: Batch, i: int, order_id: int) -> OwnOrder:
    """The order with this id. If nothing remains of it, the last slot, which is always free."""
    last = batch.task.orders - 1
    for slot in range(last):
        order = batch.orders[i, slot]
        if order.id == order_id and order.remaining:
            return order
    return batch.orders[i, last]


@outlined
def outstanding(batch: Batch, i: int, side: int) -> int:
    """The size that rests on this side, or is on its way there."""
    total = 0
    for slot in range(batch.task.orders):
        order = batch.orders[i, slot]
        if order.side == side:
            total += order.remaining
    return total


@outlined
def place(batch: Batch, i: int, action: int, side: int, price: int, size: int) -> int:
    """Send an order, and return its id."""
    episode = batch.episodes[i]
    slot = 0
    while batch.orders[i, slot].remaining:
        slot += 1
    order = batch.orders[i, slot]
    order.id = episode.next_id
    order.side = side
    order.price = price
    order.remaining = size
    order.filled = 0
    order.rests = 0
    episode.next_id += 1
    _send(batch, i, action, order, size)
    return order.id


@outlined
def reduce(batch: Batch, i: int, order: OwnOrder, size: int) -> None:
    """Ask that no more than this size remain. What is filled while the request is on its way counts toward it."""
    if size < order.remaining:
        _send(batch, i, REDUCE, order, order.filled + size)


@inline
def _send(batch: Batch, i: int, action: int, order: OwnOrder, size: int) -> None:
    episode = batch.episodes[i]
    request = batch.requests[i, (episode.first_request + episode.requests) % batch.task.requests]
    episode.requests += 1
    request.time = episode.now + batch.task.latency
    request.action = action
    request.size = size
    request.id = order.id
    request.side = order.side
    request.price = order.price


@outlined
def run(batch: Batch, i: int, until: float) -> bool:
    """Play the tape and deliver requests up to this time. If that is infinite, stop when no order is left.

    False if the exchange needs more room. It must then be called again.
    """
    episode = batch.episodes[i]
    state = exchange_of(batch, i)
    while until < math.inf or _has_orders(batch, i):
        request = batch.requests[i, episode.first_request]
        arrival = request.time if episode.requests else math.inf
        status = call_kernel(batch.task.play, (state, episode.tape, min(arrival, until), UNLIMITED_STEPS))
        emptied = _book_fills(batch, i)
        if status not in (FULL, WAKE):
            if arrival >= until:
                episode.now = until
                return True
            episode.now = arrival
            status = _deliver(batch, i, request)
        if status == FULL and not (emptied | _book_fills(batch, i)):
            return False
    episode.now = max(episode.now, state.scalars.time)
    return True


@inline
def _has_orders(batch: Batch, i: int) -> bool:
    size = outstanding(batch, i, BUY) + outstanding(batch, i, SELL)
    return size != 0 or exchange_of(batch, i).scalars.incoming != 0


@inline
def _deliver(batch: Batch, i: int, request: Request) -> int:
    """Hand a request to the exchange. If that returns FULL, the request stays where it is."""
    task = batch.task
    episode = batch.episodes[i]
    state = exchange_of(batch, i)
    order = order_of(batch, i, request.id)
    may_rest = request.action == PLACE_LIMIT
    if request.action == REDUCE:
        less = min(order.remaining, order.remaining + order.filled - request.size)
        if less > 0:
            if call_kernel(task.retract, (state, request.time, request.id, less)) == FULL:
                return FULL
            order.remaining -= less
    else:
        key = key_of(request.side, request.price) if may_rest else -NO_KEY
        found = call_kernel(task.submit, (state, request.time, request.side, key, request.size, may_rest))
        if found == FULL:
            return FULL
        _book_fills(batch, i)
        order.rests = found >= FIRST_ID
        if not order.rests:
            order.remaining = 0
    episode.first_request = (episode.first_request + 1) % task.requests
    episode.requests -= 1
    return 0


@outlined
def _book_fills(batch: Batch, i: int) -> bool:
    """Empty the exchange's buffers. False if there was nothing in them."""
    state = exchange_of(batch, i)
    for row in range(state.scalars.fills):
        fill = state.fills[row]
        _book_fill(batch, i, order_of(batch, i, fill.order_id), fill, True)
        _book_fill(batch, i, order_of(batch, i, fill.aggressor_id), fill, False)
    used = state.scalars.fills + state.scalars.trades
    state.scalars.fills = 0
    state.scalars.trades = 0
    return used > 0


@outlined
def _book_fill(batch: Batch, i: int, order: OwnOrder, fill: TraderFill, passive: bool) -> None:
    """A free slot stands for the tape's side of the fill."""
    if not order.remaining:
        return
    task = batch.task
    episode = batch.episodes[i]
    scalars = exchange_of(batch, i).scalars
    order.remaining -= fill.size
    order.filled += fill.size
    bought = sign_of(order.side) * fill.size
    price = unshifted_price(scalars, fill.price, fill.shift)
    rate = task.maker_fee if passive else task.taker_fee
    per_size = task.maker_fee_per_size if passive else task.taker_fee_per_size
    shown_worth = worth(task.units, task.inverse, to_price(scalars, fill.price))
    fee = fill.size * (per_size + rate * shown_worth)
    impact = fill.impact_cost * episode.tick_value
    episode.position += bought
    episode.underlying += bought * underlying(task.units, task.inverse, price)
    episode.currency -= bought * worth(task.units, task.inverse, price) + fee + impact
