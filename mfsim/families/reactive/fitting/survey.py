"""Plays a day again, and notes what the flow saw at each chosen order, and which orders might have been cancelled.

Every resting order at every step would be too many. So the young ones, whose hazard is high, are all noted, and the
others are sampled, each with the weight of those that it stands for.
"""

from typing import NamedTuple

import numpy as np

from mfsim.calibration.observed.day import Day
from mfsim.data.replay.playback import Playback, is_cancellation, next_order, playback_of, take_order
from mfsim.data.replay.tape import OPENS
from mfsim.engine.book.queues import NO_SLOT, nth_slot
from mfsim.engine.cancellation.thinning import zone_of
from mfsim.engine.compiler import native
from mfsim.engine.compiler.helpers import inline
from mfsim.engine.view.record import PARTIAL, MarketRecord
from mfsim.families.reactive.components import cancellation, features, kinds
from mfsim.families.reactive.components.cancellation import OPENING_AGE
from mfsim.jit import kernel

YOUNG = 12  # orders
FAR_SHARE = 0.25  # of the octaves of older orders that are tried at a step
_ROWS_A_STEP = YOUNG + 6 + 32
CHOICE = np.dtype([("kind", "i4"), ("side", "i4"), ("possible", "i4", 2)])
# A cancellation has the weight 0.
EXPOSURE = np.dtype(
    [("step", "i4"), ("weight", "f4")]
    + [(name, "i1") for name in ("side", "zone", "distance", "age", "size", "place", "drift")]
)

_features, _possible, _limit_kind, _cell, _size_class, _place_in_queue, _drift_class = (
    native.dispatcher(function, helper=True)
    for function in (
        features.features,
        kinds.possible,
        kinds.limit_kind,
        cancellation.cell,
        cancellation.size_class,
        cancellation.place_in_queue,
        cancellation.drift_class,
    )
)


class Survey(NamedTuple):
    """Of the chosen orders."""

    choices: np.ndarray  # CHOICE
    met: np.ndarray  # the features that each met,
    left: np.ndarray  # and those that the cancellations after it met
    exposures: np.ndarray  # EXPOSURE


class Settings(NamedTuple):
    scales: np.ndarray
    size_cuts: np.ndarray
    largest: float
    reach: int


def survey(
    days: list[Day], chosen: list[np.ndarray], settings: Settings, values: list[np.ndarray] | None = None
) -> Survey:
    """`values` are the hidden value at each order of each day."""
    count = sum(map(np.count_nonzero, chosen))
    rows = count * _ROWS_A_STEP + sum(len(day.cancellations) for day in days)  # what is not used takes no memory
    met, left = np.zeros((2, count, features.COUNT), np.float32)
    found, used = Survey(np.zeros(count, CHOICE), met, left, np.empty(rows, EXPOSURE)), np.zeros(2, np.int64)
    uniforms = np.random.default_rng(0).random(100_003)
    for day, wanted, value in zip(days, chosen, values or [day.orders["mid"].copy() for day in days], strict=True):
        _survey(playback_of(day.tape, settings.reach, day.lot), wanted, value, settings, uniforms, found, used)
    return found._replace(exposures=found.exposures[: used[1]])


@kernel
def _survey(
    playback: Playback,
    chosen: np.ndarray,
    values: np.ndarray,
    settings: Settings,
    uniforms: np.ndarray,
    found: Survey,
    used: np.ndarray,
) -> None:
    """`used` counts the choices and the exposures."""
    market = playback.queues.market
    for step, wanted in enumerate(chosen):
        next_order(playback)
        market.value = values[step]
        if wanted:
            choice, first = found.choices[used[0]], playback.rows[playback.position.row]
            _note(found.met[used[0]], market, settings)
            for side in range(2):
                choice.possible[side] = _possible(market, side, settings.largest)
            same = playback.queues.levels[first.side, playback.queues.lengths[first.side] - 1].key
            choice.kind = _limit_kind(market, first.side, same - int(max(min(first.key, 2.0**60), -(2.0**60))))
        cleared = take_order(playback)
        if wanted:
            choice.side = market.last_sign < 0
            if market.last_kind >= PARTIAL:
                choice.kind = min(cleared, kinds.CLEARS_MORE)
            if playback.queues.lengths[0] and playback.queues.lengths[1]:
                _note(found.left[used[0]], market, settings)
                _expose_all(playback, settings, uniforms, found.exposures, used)
            used[0] += 1


@inline
def _note(row: np.ndarray, market: MarketRecord, settings: Settings) -> None:
    even, odd = _features(market, settings.scales)
    for i, value in enumerate(even + odd):
        row[i] = value


@inline
def _expose_all(
    playback: Playback, settings: Settings, uniforms: np.ndarray, rows: np.ndarray, used: np.ndarray
) -> None:
    market, at, turn = playback.queues.market, playback.position, used[0] * 71
    for later in range(at.row, len(playback.rows)):
        row = playback.rows[later]
        if row.flags & OPENS:
            break
        if is_cancellation(row):
            _expose(playback, settings, row.order, 0.0, rows, used)
    # Orders are numbered as they come, so the young ones are the last.
    old = at.newest - YOUNG
    for order in range(max(old + 1, 0), at.newest + 1):
        _expose(playback, settings, order, 1.0, rows, used)
    for side in range(2):
        best, near = market.orders[side], market.near_orders[side]
        for low, high in ((0, best - 1), (best - 1, best), (best, near)):
            turn += 1
            if high > low:
                order = nth_slot(playback.queues, side, low + int(uniforms[turn % len(uniforms)] * (high - low)))
                if order <= old:
                    _expose(playback, settings, order, high - low, rows, used)
    span = YOUNG
    while old >= 0:
        turn += 1
        order = old - int(uniforms[turn % len(uniforms)] / FAR_SHARE * span)
        if order > max(old - span, -1) and _distance(playback, order) > market.reach:
            _expose(playback, settings, order, span / FAR_SHARE, rows, used)
        old, span = old - span, 2 * span


@inline
def _distance(playback: Playback, index: int) -> int:
    order, queues = playback.orders[index], playback.queues
    return order.key - queues.levels[order.side, queues.lengths[order.side] - 1].key


@inline
def _expose(
    playback: Playback, settings: Settings, index: int, weight: float, rows: np.ndarray, used: np.ndarray
) -> None:
    order, link = playback.orders[index], playback.queues.links[index]
    if order.size:
        row, distance = rows[used[1]], _distance(playback, index)
        age = playback.position.step - 1 - order.placed + OPENING_AGE * (order.placed < 0)
        row.step, row.weight, row.side, row.zone = used[0], weight, order.side, zone_of(distance, settings.reach)
        row.distance, row.age = _cell(age, distance)
        row.drift = _drift_class((distance + playback.queues.market.spread) / order.delta, age)
        row.size = _size_class(order.size, settings.size_cuts)
        row.place = _place_in_queue(int(link.before == NO_SLOT), int(link.after == NO_SLOT))
        used[1] += 1
