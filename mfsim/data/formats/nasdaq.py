"""What ITCH shares with LOBSTER, which is made from it."""

import numpy as np

_BURST = 500_000  # nanoseconds. The messages of one auction follow one another more closely


def latest(rows: np.ndarray) -> np.ndarray:
    """Each row gets the number of the latest of these rows so far, or −1."""
    return np.maximum.accumulate(np.where(rows, np.arange(len(rows), dtype=np.int32), -1))


def in_crosses(time: np.ndarray, fills: np.ndarray, crosses: np.ndarray) -> np.ndarray:
    """The fills that make up an auction. They have the time stamp of its total, or come in a burst that ends in it."""
    if not crosses.any():
        return np.zeros(len(time), bool)
    found = fills & np.isin(time, time[crosses])
    rows = np.flatnonzero(fills | crosses)[::-1]
    # Going backward, a cross begins a burst, and a longer gap ends it.
    gaps = np.abs(np.diff(time[rows], prepend=time[rows[0]])) >= _BURST
    found[rows] |= fills[rows] & (latest(crosses[rows]) >= np.maximum(latest(gaps), 0))
    return found
