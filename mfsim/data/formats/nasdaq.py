"""What ITCH shares with LOBSTER, which is made from it."""

import numpy as np


def latest(rows: np.ndarray) -> np.ndarray:
    """For each row, the number of the latest of these rows so far, or −1."""
    return np.maximum.accumulate(np.where(rows, np.arange(len(rows), dtype=np.int32), -1))


def in_crosses(time: np.ndarray, fills: np.ndarray, crosses: np.ndarray) -> np.ndarray:
    """The fills that make up an auction. They have the time stamp of its total."""
    return fills & np.isin(time, time[crosses]) if crosses.any() else np.zeros(len(time), bool)
