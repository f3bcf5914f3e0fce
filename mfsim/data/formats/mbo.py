"""Market-by-order records as events.

A fill is announced by T and F records, and carried out by a later C or M. Here the F is the fill, and that C or M only
settles the order's size, so that it is never taken for a cancellation.
"""

import numpy as np

from mfsim.codes import ADD, BUY, CANCEL, FILL, NO_ID, SELL
from mfsim.data.events import CLEAR, IGNORE, RESIZE, Events
from mfsim.data.formats.mbo_fills import ACTIONS, NO_SIDE, supply_fills
from mfsim.data.replay.identity import identify
from mfsim.data.text.times import spelled
from mfsim.jit import kernel

_A, _C, _M, _R, _T, _F, _N = range(len(ACTIONS))
_REPLACE = 9  # a change of price, which becomes two rows
_MOST_WARNINGS = 3  # of lost records
_HELD = np.dtype([("price", "f8"), ("size", "f8"), ("side", "i1"), ("filled", "?"), ("aggressor", "?")])


def to_events(part: Events) -> Events:
    records = part.columns
    counts = part.counts
    supply_fills(records)
    action = records.pop("action")
    side = records["side"]
    order, known = identify(records["order_id"], action == _A, action == _M)
    event = np.empty(len(action), np.int8)
    aggressor = np.empty(len(action), np.int64)
    held = np.zeros(len(known) + 1, _HELD)  # the last stands for every unknown order
    unsided = (action == _F) & (side == NO_SIDE)
    elsewhere = np.zeros(len(action), bool)
    rows = records["order_id"], order, records["price"], records["size"]
    _interpret(action, side, *rows, held, event, aggressor, elsewhere)

    announced = np.append(action[1:] == _F, False)
    auction = _auctions(records["time"], unsided, side, elsewhere)
    counts["hidden_executions"] += int(np.sum((action == _T) & ~announced))
    counts["auction_trades"] += int(auction.sum())
    counts["price_changes"] += int(np.sum(event == _REPLACE))
    counts["removals_that_were_fills"] += int(np.sum((action == _C) & (event == RESIZE)))
    snapshot = records["quiet"]
    unsure = records.pop("unsure")
    side[side == NO_SIDE] = -1
    records |= {
        "event": event,
        "aggressor_id": aggressor,
        "quiet": snapshot | _calls(auction, (event == FILL) & ~auction),
    }

    # A record may become two rows. The first ends the old order, empties the book for a snapshot, or marks a loss.
    first = np.where(event == _REPLACE, CANCEL, IGNORE).astype(np.int8)
    snapshot_begins = snapshot[1:] & ~snapshot[:-1] & (event[1:] == ADD)
    first[1:][snapshot_begins] = CLEAR
    doubt_begins = np.diff(unsure, prepend=False) & unsure
    losses = doubt_begins | records.pop("after_hole", False)
    for row in np.flatnonzero(losses & unsure)[:_MOST_WARNINGS]:
        part.warnings.append(
            f"Databento flags lost records at {spelled(records['time'][row])} UTC. There is a break there."
        )
    records["after_hole"] = losses
    copies = (first != IGNORE).astype(np.int8) + ((event != IGNORE) | losses)
    starts = (np.cumsum(copies) - 2)[copies == 2]
    part.columns = {name: np.repeat(records.pop(name), copies) for name in list(records)}
    part.columns["event"][starts] = first[copies == 2]
    part.columns["size"][starts] = np.inf
    part.columns["event"][part.columns["event"] == _REPLACE] = ADD
    part.columns["after_hole"][starts + 1] = False
    return part


def _auctions(time: np.ndarray, unsided: np.ndarray, side: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
    """Fills with no side are an auction's if at one time both sides are filled, or one away from its own price."""
    if not unsided.any():
        return unsided
    both = np.intersect1d(time[unsided & (side == BUY)], time[unsided & (side == SELL)])
    auction_times = np.union1d(both, time[unsided & elsewhere])
    return unsided & np.isin(time, auction_times)


def _calls(auction: np.ndarray, trades: np.ndarray) -> np.ndarray:
    """MBO has no trading status. What lies between a trade and an auction's fills is taken for that auction's call."""
    return _next_row(auction) < _next_row(trades)


def _next_row(chosen: np.ndarray) -> np.ndarray:
    """Each row's next chosen row, which may be itself. With none, it is the count of rows."""
    rows = np.arange(len(chosen), dtype=np.int32)
    backward = np.where(chosen, rows, len(rows))[::-1]
    return np.minimum.accumulate(backward)[::-1]


@kernel
def _interpret(
    action: np.ndarray,
    side: np.ndarray,
    order_id: np.ndarray,
    order: np.ndarray,
    price: np.ndarray,
    size: np.ndarray,
    held: np.ndarray,
    event: np.ndarray,
    aggressor: np.ndarray,
    elsewhere: np.ndarray,
) -> None:
    """Sets each record's event and aggressor, and its size to what that event expects. A fill may lack its side."""
    trade_id = NO_ID
    trade_side = NO_SIDE
    for row in range(len(action)):
        own = held[order[row]]
        kind = IGNORE
        if action[row] == _A:
            own.price = price[row]
            own.size = size[row]
            own.side = side[row]
            kind = ADD
        elif action[row] == _R:
            kind = CLEAR
        elif action[row] == _T:
            trade_id = order_id[row] or NO_ID
            trade_side = side[row]
        elif action[row] == _F:
            own.filled = True
            kind = FILL
            if side[row] == NO_SIDE and order[row] >= 0:
                side[row] = own.side
                elsewhere[row] = own.price != price[row]
            elif side[row] == trade_side != NO_SIDE:  # a resting order, moved to a price at which it trades
                own.aggressor = True
                size[row] = 0.0
                kind = RESIZE
        elif action[row] == _C:
            own.size = max(own.size - size[row], 0.0)
            kind = CANCEL
            if own.filled:
                size[row] = 0.0 if own.aggressor else own.size
                kind = RESIZE
        elif action[row] == _M:
            new_size = size[row]
            moved = own.size > 0 and price[row] != own.price
            if own.aggressor:
                kind = ADD
            elif moved and own.filled:
                kind = _REPLACE
            elif own.filled or own.size == 0:
                kind = RESIZE
            elif moved and new_size > 0:
                kind = _REPLACE
            elif new_size < own.size:
                size[row] = own.size - new_size
                kind = CANCEL
            else:
                kind = RESIZE
            own.price = price[row]
            own.size = new_size
            own.side = side[row]
        if action[row] == _C or action[row] == _M:
            own.filled = False
            own.aggressor = False
        event[row] = kind
        aggressor[row] = trade_id if kind == FILL else NO_ID
