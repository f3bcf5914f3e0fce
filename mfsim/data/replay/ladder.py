"""The occupied price levels of a book, each side sorted so that its best is last, where changes are cheap.

As in the engine, a key is the price of a sell or minus the price of a buy.
"""

from typing import NamedTuple

import numpy as np

from mfsim.engine.compiler.helpers import inline

RUNG = np.dtype([("key", "f8"), ("amount", "i8"), ("level", "i8")])


class Ladder(NamedTuple):
    rungs: np.ndarray  # RUNG, by side and position. `level` names a level from when it opens until it empties
    lengths: np.ndarray


def empty_ladder(capacity: int) -> Ladder:
    return Ladder(np.empty((2, capacity + 1), RUNG), np.zeros(2, np.int64))


@inline
def best_key(ladder: Ladder, side: int) -> float:
    length = ladder.lengths[side]
    return ladder.rungs[side, length - 1].key if length else np.inf


@inline
def level_behind_best(ladder: Ladder, side: int, depth: int) -> int:
    """The level that lies this many behind the best. The side must be that deep."""
    return ladder.rungs[side, ladder.lengths[side] - 1 - depth].level


@inline
def position_of(ladder: Ladder, side: int, key: float) -> int:
    """The first position whose key is this one or better."""
    low = 0
    high = ladder.lengths[side]
    while low < high:
        middle = (low + high) >> 1
        if ladder.rungs[side, middle].key > key:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def change(ladder: Ladder, side: int, key: float, amount: int, new_level: int) -> int:
    """Add to the amount at a price, or take from it, and return its level."""
    rungs = ladder.rungs[side]
    length = ladder.lengths[side]
    position = position_of(ladder, side, key)
    if position == length or rungs[position].key != key:
        for i in range(length, position, -1):
            rungs[i] = rungs[i - 1]
        rungs[position].key = key
        rungs[position].amount = 0
        rungs[position].level = new_level
        length += 1
    rungs[position].amount += amount
    level = rungs[position].level
    if rungs[position].amount == 0:
        length -= 1
        for i in range(position, length):
            rungs[i] = rungs[i + 1]
    ladder.lengths[side] = length
    return level
