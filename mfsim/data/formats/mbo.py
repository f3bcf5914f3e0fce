"""Market-by-order records as events.

A fill is announced by T and F records, and carried out by a later C or M. Here the F is the fill, and that C or M only
settles the order's size, so that it is never taken for a cancellation.
"""

from collections import Counter

import numpy as np

from mfsim.codes import ADD, CANCEL, FILL, NO_ID
from mfsim.data.events import CLEAR, IGNORE, RESIZE
from mfsim.data.replay.identity import identify
from mfsim.jit import kernel

ACTIONS = "ACMRTFN"
_A, _C, _M, _R, _T, _F, _N = range(7)
_NO_SIDE = 2
_REPLACE = 6  # a change of price, which becomes two rows
_HELD = np.dtype([("price", "f8"), ("size", "f8"), ("filled", "?"), ("aggressor", "?")])


def to_events(records: dict[str, np.ndarray], counts: Counter[str]) -> dict[str, np.ndarray]:
    action, side = records.pop("action"), records["side"]
    order, known = identify(records["order_id"], action == _A, action == _M)
    event, aggressor = np.empty(len(action), np.int8), np.empty(len(action), np.int64)
    held = np.zeros(len(known) + 1, _HELD)  # the last stands for every unknown order
    _interpret(action, side, records["order_id"], order, records["price"], records["size"], held, event, aggressor)

    announced = np.append(action[1:] == _F, False)
    auction = (action == _F) & (side == _NO_SIDE)
    counts["hidden_executions"] += int(np.sum((action == _T) & ~announced))
    counts["auction_trades"] += int(auction.sum())
    counts["price_changes"] += int(np.sum(event == _REPLACE))
    counts["removals_that_were_fills"] += int(np.sum((action == _C) & (event == RESIZE)))
    quiet = records.pop("snapshot") | _calls(auction, (event == FILL) & ~auction)
    side[side == _NO_SIDE] = -1
    records |= {"event": event, "aggressor_id": aggressor, "quiet": quiet}

    copies = np.where(event == _REPLACE, 2, event != IGNORE)
    first = (np.cumsum(copies) - 2)[event == _REPLACE]
    columns = {name: np.repeat(records.pop(name), copies) for name in list(records)}
    columns["event"][first], columns["size"][first], columns["event"][first + 1] = CANCEL, np.inf, ADD
    return columns


def _calls(auction: np.ndarray, trades: np.ndarray) -> np.ndarray:
    """MBO has no trading status. What lies between a trade and an auction's fills is taken for that auction's call."""
    rows = np.arange(len(auction), dtype=np.int32)
    next_auction, next_trade = (
        np.minimum.accumulate(np.where(r, rows, len(rows))[::-1])[::-1] for r in (auction, trades)
    )
    return next_auction < next_trade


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
) -> None:
    """Sets each record's event and aggressor, and its size to what that event expects."""
    trade_id, trade_side = NO_ID, _NO_SIDE
    for row in range(len(action)):
        own, kind = held[order[row]], IGNORE
        if action[row] == _A:
            own.price, own.size, kind = price[row], size[row], ADD
        elif action[row] == _R:
            kind = CLEAR
        elif action[row] == _T:
            trade_id, trade_side = order_id[row] or NO_ID, side[row]
        elif action[row] == _F:
            own.filled, kind = True, FILL
            if side[row] == trade_side != _NO_SIDE:  # a resting order, moved to a price at which it trades
                own.aggressor, size[row], kind = True, 0.0, RESIZE
        elif action[row] == _C:
            own.size, kind = max(own.size - size[row], 0.0), CANCEL
            if own.filled:
                size[row], kind = 0.0 if own.aggressor else own.size, RESIZE
        elif action[row] == _M:
            new_size, moved = size[row], own.size > 0 and price[row] != own.price
            if own.aggressor or (moved and own.filled):
                kind = ADD if own.aggressor else _REPLACE
            elif own.filled or own.size == 0:
                kind = RESIZE
            elif moved and new_size > 0:
                kind = _REPLACE
            elif new_size < own.size:
                size[row], kind = own.size - new_size, CANCEL
            else:
                kind = RESIZE
            own.price, own.size = price[row], new_size
        if action[row] == _C or action[row] == _M:
            own.filled = own.aggressor = False
        event[row], aggressor[row] = kind, trade_id if kind == FILL else NO_ID
