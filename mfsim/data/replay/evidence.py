"""Counts that tell apart the ways in which a file can be unsound."""

from collections import Counter

import numpy as np

from mfsim.codes import ADD, BUY, FILL, SELL
from mfsim.data.events import Events
from mfsim.data.replay.state import OUTSIDE, QUIET, Rows

MOST_ROWS = 500_000


def evidence_of(rows: Rows, events: Events) -> Counter[str]:
    """From the first rows of the flow that the user wants."""
    start = int(np.argmax(rows.flags & (QUIET | OUTSIDE) == 0))
    live = start + np.flatnonzero(rows.flags[start : start + MOST_ROWS] & (QUIET | OUTSIDE) == 0)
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
    above = np.concatenate([np.diff(prices)[(sides[:-1] == SELL) & (sides[1:] == BUY)], [0]])
    found["swapped"] = bool(len(above) > 50 and np.mean(above > 0) > 0.7)

    # In any real market, many orders are filled whole by their first fill.
    added = np.full(len(rows.known) + 1, np.nan)
    added[rows.order[adds]] = rows.size[adds]
    orders, first = np.unique(rows.order[fills], return_index=True)
    shares = rows.size[fills[first]] / np.maximum(added[orders], 1e-300)
    if not events.simulated:
        found["first_fills"] = int(np.sum(shares >= 0))
        found["whole_first_fills"] = int(np.sum(shares > 0.9999))
    return found
