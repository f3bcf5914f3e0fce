"""ChiNext's price cage of 2020 to 2023.

A buy above 102% of the best ask, or a sell below 98% of the best bid, waited outside the book until the quote came that
near. The tables list such an order when it was sent. Here its row moves to where it entered the book.
"""

import numpy as np

from mfsim.codes import BUY, SELL, key_of
from mfsim.data.events import Events
from mfsim.data.formats.chinese_layouts import LIMIT, OWN_BEST, TRADE, WITHDRAWAL
from mfsim.data.formats.chinese_units import security_code
from mfsim.data.replay import ladder as ladders
from mfsim.data.replay.ladder import Ladder
from mfsim.jit import kernel

_FROM, _UNTIL = np.array(["2020-08-24", "2023-04-10"], "datetime64[ns]").astype(np.int64)
_CHINEXT = "30"  # how its codes begin
_CENTS = 100
_HIGHEST_BUY = 102  # percent of the base price
_LOWEST_SELL = 98
_CAGE_ROW = np.dtype(
    [
        ("key", "f8"),  # in cents
        ("left", "f8"),
        ("orders", "i4", 2),  # the rows that added this row's buy and its sell, or −1
        ("entered", "i4"),  # the row's place among the new rows
        ("waits", "?"),
        ("waited", "?"),
    ],
    align=True,
)


def apply_cage(day: Events, prices: np.ndarray) -> None:
    """Reorder a day that is listed in Shenzhen's way. `prices` are those at which its orders would rest."""
    rows = day.columns
    code = security_code(day.symbol)
    adds = np.flatnonzero(rows["kind"] < WITHDRAWAL)
    if (code and not code.startswith(_CHINEXT)) or not len(adds):
        return
    state = np.zeros(len(day), _CAGE_ROW)
    state["key"] = key_of(rows["side"] == SELL, np.rint(_CENTS * prices))
    state["left"] = rows["size"]
    by_id = adds[np.argsort(rows["order_id"][adds], kind="stable")]
    for side, ids in enumerate((rows["buy_id"], rows["sell_id"])):
        places = np.searchsorted(rows["order_id"][by_id], ids)
        found = by_id[np.minimum(places, len(by_id) - 1)]
        matches = (rows["order_id"][found] == ids) & (rows["side"][found] == side)
        state["orders"][:, side] = np.where(matches, found, -1)
    in_force = bool(code and _FROM <= rows["time"][0] < _UNTIL)
    sequence = np.empty(len(day), np.int32)
    waiting = np.empty(len(adds), np.int32)
    columns = rows["time"], rows["kind"], rows["side"], rows["size"], rows["quiet"]
    count = _reorder(*columns, state, ladders.empty_ladder(len(adds)), waiting, sequence, in_force)
    if waited := int(state["waited"].sum()):
        never = int(state["waits"].sum())
        day.counts.update(entered_from_the_cage=waited - never, never_left_the_cage=never)
        day.notes.append(f"{waited:,} orders wait outside ChiNext's price cage. Each counts if it enters the book.")
        day.keep(sequence[:count])


@kernel
def _caged(key: float, own: float, opposite: float, in_force: bool) -> bool:
    """Whether an order must wait. With no opposite quote, the base price is the best of its own side."""
    base = -opposite if np.isfinite(opposite) else own
    if not (np.isfinite(opposite) or (in_force and np.isfinite(own))):
        return False
    percent = _HIGHEST_BUY if key < 0 else _LOWEST_SELL
    limit = np.copysign((abs(base) * percent + 50) // 100, base)  # half a cent rounds up
    return key < min(limit, base - 1)


@kernel
def _reorder(
    time: np.ndarray,
    kind: np.ndarray,
    side: np.ndarray,
    size: np.ndarray,
    quiet: np.ndarray,
    state: np.ndarray,
    book: Ladder,
    waiting: np.ndarray,
    sequence: np.ndarray,
    in_force: bool,
) -> int:
    """Lists the rows in `sequence`, and returns their count. An order that waited takes the time of its entry."""
    count = 0
    length = 0
    bid = np.inf
    ask = np.inf
    for row in range(len(kind)):
        own = state[row]
        trades = kind[row] == TRADE
        # A trade proves that its orders have entered. One that enters without trading shows only in the quotes.
        proved = False
        for order in own.orders:
            proved |= trades and order >= 0 and state[order].waits
        quotes = (ladders.best_key(book, BUY), ladders.best_key(book, SELL))
        moved = not (trades or quiet[row]) and (bid, ask) != quotes
        if moved:
            bid, ask = quotes
        if proved or moved:
            kept = 0
            for order in waiting[:length]:
                key = state[order].key
                same = ladders.best_key(book, side[order])
                opposite = ladders.best_key(book, 1 - side[order])
                rests = key + opposite > 0 and not _caged(key, same, opposite, in_force)
                trades_now = trades and order == own.orders[side[order]]
                if state[order].left > 0 and (rests or trades_now):
                    source = row if trades else row - 1
                    time[order] = time[source]
                    quiet[order] = quiet[source]
                    state[order].waits = False
                    state[order].entered = count
                    sequence[count] = order
                    ladders.change(book, side[order], key, 1, 0)
                    count += 1
                elif state[order].left > 0:
                    waiting[kept] = order
                    kept += 1
            length = kept

        listed = True
        if kind[row] < WITHDRAWAL:
            same = ladders.best_key(book, side[row])
            opposite = ladders.best_key(book, 1 - side[row])
            if kind[row] == OWN_BEST:
                own.key = same
            trade_follows = row + 1 < len(kind) and kind[row + 1] == TRADE
            at_once = trade_follows and state[row + 1].orders[side[row]] == row
            may_wait = kind[row] == LIMIT and not (quiet[row] or at_once)
            if may_wait and _caged(own.key, same, opposite, in_force):
                own.waits = True
                own.waited = True
                listed = False
                waiting[length] = row
                length += 1
            elif np.isfinite(own.key) and own.left > 0:
                ladders.change(book, side[row], own.key, 1, 0)
        else:
            for order in own.orders:
                if 0 <= order < row and state[order].left > 0:
                    state[order].left = state[order].left - size[row] if trades else 0
                    if state[order].waits:
                        listed = False
                    elif state[order].left <= 0 and np.isfinite(state[order].key):
                        ladders.change(book, side[order], state[order].key, -1, 0)
            buy = own.orders[BUY]
            sell = own.orders[SELL]
            if trades and min(buy, sell) >= 0 and (state[buy].waited or state[sell].waited):
                side[row] = state[sell].entered > state[buy].entered  # the aggressor is not the one of the later id
        if listed:
            own.entered = count
            sequence[count] = row
            count += 1
    return count
