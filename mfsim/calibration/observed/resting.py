"""Plays a day again, and notes which orders were cancelled after each chosen order, and which might have been.

Every resting order at every step would be too many. So the young ones, whose hazard is high, are all noted, and the
others are sampled, each with the weight of those that it stands for.
"""

from typing import Any

import numpy as np

from mfsim.calibration.observed.data import Masks
from mfsim.calibration.observed.day import Day
from mfsim.data.replay.playback import Playback, is_cancellation, next_order, playback_of, take_order
from mfsim.data.replay.tape import OPENS
from mfsim.engine.book.queues import NO_SLOT, nth_slot
from mfsim.engine.compiler.helpers import inline
from mfsim.engine.view.record import OPENING_AGE
from mfsim.jit import kernel

YOUNG = 12  # orders
FAR_SHARE = 0.25  # of the octaves of older orders that are tried at a step
_ROWS_A_STEP = YOUNG + 6 + 32  # the young orders, three near ones on each side, and one for each octave
_DRAWS_A_STEP = 71  # more than a step uses
RESTING = np.dtype(
    [
        ("after", "i4"),
        ("weight", "f4"),
        ("age", "i4"),
        ("y", "f4"),
        ("distance", "f4"),
        ("size", "f4"),
        ("side", "i1"),
        ("first", "?"),
        ("last", "?"),
    ]
)
_COUNTS = np.dtype([("orders", "i8"), ("rows", "i8")])


def resting_orders(days: list[Day], chosen: Masks, reach: int) -> np.ndarray:
    """Rows of RESTING, as `Observed.resting` describes them."""
    most = sum(map(np.count_nonzero, chosen)) * _ROWS_A_STEP + sum(len(day.cancellations) for day in days)
    rows = np.empty(most, RESTING)  # what is not used takes no memory
    counts = np.zeros(1, _COUNTS)
    uniforms = np.random.default_rng(0).random(100_003)
    for day, wanted in zip(days, chosen, strict=True):
        _note_day(playback_of(day.tape, reach, day.lot), wanted, uniforms, rows, counts)
    return rows[: counts["rows"][0]]


@kernel
def _note_day(
    playback: Playback, chosen: np.ndarray, uniforms: np.ndarray, rows: np.ndarray, counts: np.ndarray
) -> None:
    for wanted in chosen:
        next_order(playback)
        take_order(playback)
        if wanted:
            if playback.queues.lengths[0] and playback.queues.lengths[1]:
                _note_step(playback, uniforms, rows, counts[0])
            counts[0].orders += 1


@inline
def _note_step(playback: Playback, uniforms: np.ndarray, rows: np.ndarray, counts: Any) -> None:
    market = playback.queues.market
    position = playback.position
    turn = counts.orders * _DRAWS_A_STEP
    for later in range(position.row, len(playback.rows)):
        row = playback.rows[later]
        if row.flags & OPENS:
            break
        if is_cancellation(row):
            _note(playback, row.order, 0.0, rows, counts)
    # Orders are numbered as they come, so the young ones are the last.
    old = position.newest - YOUNG
    for order in range(max(old + 1, 0), position.newest + 1):
        _note(playback, order, 1.0, rows, counts)
    for side in range(2):
        best = market.orders[side]
        for low, high in ((0, best - 1), (best - 1, best), (best, market.near_orders[side])):
            turn += 1
            if high > low:
                order = nth_slot(playback.queues, side, low + int(uniforms[turn % len(uniforms)] * (high - low)))
                if order <= old:
                    _note(playback, order, high - low, rows, counts)
    span = YOUNG
    while old >= 0:
        turn += 1
        order = old - int(uniforms[turn % len(uniforms)] / FAR_SHARE * span)
        if order > max(old - span, -1) and _distance(playback, order) > market.reach:
            _note(playback, order, span / FAR_SHARE, rows, counts)
        old -= span
        span *= 2


@inline
def _distance(playback: Playback, index: int) -> int:
    order = playback.orders[index]
    queues = playback.queues
    return order.key - queues.levels[order.side, queues.lengths[order.side] - 1].key


@inline
def _note(playback: Playback, index: int, weight: float, rows: np.ndarray, counts: Any) -> None:
    order = playback.orders[index]
    if not order.size:
        return
    link = playback.queues.links[index]
    distance = _distance(playback, index)
    row = rows[counts.rows]
    row.after = counts.orders
    row.weight = weight
    row.age = playback.position.step - 1 - order.placed + OPENING_AGE * (order.placed < 0)
    row.y = (distance + playback.queues.market.spread) / order.delta
    row.distance = distance
    row.size = order.size
    row.side = order.side
    row.first = link.before == NO_SLOT
    row.last = link.after == NO_SLOT
    counts.rows += 1
