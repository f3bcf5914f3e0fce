"""Counts that tell apart the ways in which a file can be unsound."""

from collections import Counter

import numpy as np

from mfsim.codes import ADD, BUY, FILL, SELL
from mfsim.data.events import Events
from mfsim.data.replay.state import NOT_CONTINUOUS, OUTSIDE, Rows

EXAMINED_ROWS = 500_000
FEWEST_PAIRS = 50  # of a sell and then a buy, to judge whether the sides are swapped
SWAPPED_SHARE = 0.7  # of those pairs, in which the buy is the higher
WHOLE_FILL = 0.9999  # of an order's size
TINY_SIZE = 1e-300  # stands for 0 in a division


def evidence_of(rows: Rows, events: Events) -> Counter[str]:
    """Count the signs of trouble in the first rows of the flow that the user wants."""
    wanted = rows.flags & (NOT_CONTINUOUS | OUTSIDE) == 0
    start = int(np.argmax(wanted))
    live = start + np.flatnonzero(wanted[start : start + EXAMINED_ROWS])
    adds = live[rows.event[live] == ADD]
    fills = live[rows.event[live] == FILL]
    ids = rows.order_id[adds]
    found = Counter(adds=len(adds), round_ids=int(np.sum(ids % 10 == 0)))
    found["repeated_adds"] = int(np.sum((np.diff(ids) == 0) & (np.diff(rows.time[adds]) == 0)))
    found["unquoted"] = len(rows.quotes) == 0
    found["shallow"] = bool(events.levels)

    # Where a buy and a sell are placed one after the other, the buy is nearly always the lower.
    sides = rows.side[adds]
    prices = rows.price[adds]
    sell_then_buy = (sides[:-1] == SELL) & (sides[1:] == BUY)
    above = np.concatenate([np.diff(prices)[sell_then_buy], [0]])
    found["swapped"] = bool(len(above) > FEWEST_PAIRS and np.mean(above > 0) > SWAPPED_SHARE)

    # In any real market, many orders are filled whole by their first fill.
    added = np.full(len(rows.known) + 1, np.nan)
    added[rows.order[adds]] = rows.size[adds]
    orders, first = np.unique(rows.order[fills], return_index=True)
    shares = rows.size[fills[first]] / np.maximum(added[orders], TINY_SIZE)
    if not events.simulated:
        found["first_fills"] = int(np.sum(shares >= 0))
        found["whole_first_fills"] = int(np.sum(shares > WHOLE_FILL))
    return found
