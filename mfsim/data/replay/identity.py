"""Numbers the orders of a file from 0, in one pass. An id that is added again is a new order."""

import numpy as np

from mfsim.codes import NO_ID
from mfsim.jit import kernel

KNOWN = np.dtype([("last_row", "i4"), ("namesake", "i4")])  # the earlier order with its id, or −1
_MIX = -7046029254386353131  # 2^64 over the golden ratio


def identify(ids: np.ndarray, opens: np.ndarray, may_open: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's order, or −1, and a KNOWN for each order. A row that `may_open` does so if its id is unknown."""
    most = int(opens.sum() + may_open.sum())
    # A hash table from an id to its latest order. Its length is a power of two, and it is at most half full.
    table = np.full(2 << most.bit_length(), -1, np.int32)
    order = np.empty(len(ids), np.int32)
    known = np.empty(most, KNOWN)
    count = _number(ids, opens, may_open, table, order, known)
    return order, known[:count]


@kernel
def _number(
    ids: np.ndarray, opens: np.ndarray, may_open: np.ndarray, table: np.ndarray, order: np.ndarray, known: np.ndarray
) -> int:
    count = 0
    mask = len(table) - 1
    for row in range(len(ids)):
        slot = ((ids[row] * _MIX) >> 32) & mask
        while table[slot] >= 0 and ids[known[table[slot]].last_row] != ids[row]:
            slot = (slot + 1) & mask
        is_new = opens[row] or (may_open[row] and table[slot] < 0)
        if is_new and ids[row] != NO_ID:
            known[count].namesake = table[slot]
            table[slot] = count
            count += 1
        order[row] = table[slot]
        if table[slot] >= 0:
            known[table[slot]].last_row = row
    return count
