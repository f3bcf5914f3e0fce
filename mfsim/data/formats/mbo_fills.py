"""Supplies the F records that some venues leave out.

There a trade is a T alone. The resting order's C or M answers it: it has the same stamp and price, and the other side.
"""

import numpy as np

from mfsim.codes import key_of
from mfsim.data.replay.identity import identify
from mfsim.jit import kernel

ACTIONS = "ACMRTFN"
_A, _C, _M, _R, _T, _F, _N = range(7)
NO_SIDE = 2
Columns = dict[str, np.ndarray]


def supply_fills(records: Columns) -> None:
    """Each answer gets a T and an F of its own just before it, as at other venues. The answered T is then ignored."""
    action = records["action"]
    # Once a feed has shown an F, a T without one is a hidden execution.
    end = int(np.argmax(action == _F)) if _F in action else len(action)
    if _T not in action[:end]:
        return
    order, known = identify(records["order_id"][:end], action[:end] == _A, action[:end] == _M)
    trade = np.full(end, -1, np.int32)
    filled = np.zeros(end)
    left = np.zeros((end, 2))
    rows = records["time"], action, records["side"], records["price"], records["size"]
    _answer(*rows, order, np.zeros((len(known), 2)), left, trade, filled)
    answers = np.flatnonzero(trade >= 0)
    if not len(answers):
        return
    action[:end][(action[:end] == _T) & (left.min(axis=1) < records["size"][:end])] = _N
    aggressor = records["side"][trade[answers]]
    price = records["price"][trade[answers]]
    copies = np.ones(len(action), np.int8)
    copies[answers] = 3
    for name in records:
        records[name] = np.repeat(records[name], copies)
    t = answers + 2 * np.arange(len(answers))
    for new, kind in ((t, _T), (t + 1, _F)):
        records["action"][new] = kind
        records["price"][new] = price
        records["size"][new] = filled[answers]
    # The T's own id is a trade's, so the aggressor is known only by its stamp and side.
    records["order_id"][t] = 0
    records["side"][t] = aggressor
    records["side"][t + 1] = np.where(aggressor == NO_SIDE, NO_SIDE, 1 - aggressor)
    if "after_hole" in records:
        records["after_hole"][t + 1] = records["after_hole"][t + 2] = False


@kernel
def _answer(
    time: np.ndarray,
    action: np.ndarray,
    side: np.ndarray,
    price: np.ndarray,
    size: np.ndarray,
    order: np.ndarray,
    held: np.ndarray,
    left: np.ndarray,
    trade: np.ndarray,
    filled: np.ndarray,
) -> None:
    """Sets each answer's trade and filled size.

    `held` is each order's price and size. `left` is how much of a T is still unanswered, on each side.
    """
    first = -1  # the first T of this stamp
    for row in range(len(order)):
        index = order[row]
        own = side[row]
        if first >= 0 and time[row] != time[first]:
            first = -1
        if action[row] == _T:
            left[row, 0] = left[row, 1] = size[row]
            first = row if first < 0 else first
        if action[row] not in (_A, _C, _M):
            continue
        old_price, old_size = (held[index, 0], held[index, 1]) if index >= 0 else (price[row], 0.0)
        if index >= 0:
            held[index, 0] = old_price if action[row] == _C else price[row]
            held[index, 1] = old_size - size[row] if action[row] == _C else size[row]
        moved = action[row] == _M and size[row] > 0 and price[row] != old_price
        if first < 0 or action[row] == _A or own == NO_SIDE or moved:
            continue
        removed = size[row] if action[row] == _C else old_size - size[row]
        traded = 0.0
        found = -1
        for t in range(first, row):
            # A trade with no side may be an auction's, which fills orders of better prices too.
            better = side[t] == NO_SIDE and key_of(own, old_price - price[t]) < 0
            if left[t, own] > 0 and side[t] != own and (price[t] == old_price or better):
                traded = traded + left[t, own]
                found = t if found < 0 else found
                if left[t, own] == removed:
                    traded = removed
                    found = t
                    break
        if found < 0 or traded < removed:
            continue
        # An M that takes nothing away shows an iceberg's next slice.
        wanted = removed if removed > 0 else left[found, own]
        trade[row] = found
        filled[row] = wanted
        for t in range(found, row):
            if wanted > 0 and side[t] == side[found] and price[t] == price[found]:
                taken = min(wanted, left[t, own])
                left[t, own] = left[t, own] - taken
                wanted = wanted - taken
