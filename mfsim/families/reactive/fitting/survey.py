"""Works out what the flow saw at each real order, with the same functions that the simulation uses."""

from typing import NamedTuple

import numpy as np

from mfsim import Observed
from mfsim.engine.compiler import native
from mfsim.engine.view.record import PARTIAL
from mfsim.families.reactive.components import cancellation, features, kinds
from mfsim.jit import kernel

CHOICE = np.dtype([("kind", "i4"), ("side", "i4"), ("possible", "i4", 2), ("due", "i4"), ("waits", "f4", 2)])
# For each side: the spread that there would be without its best price, and the volume at that price.
BEST_PRICES = np.dtype([("spread", "f8", 2), ("queue", "f8", 2)])
# A cancellation has the weight 0.
EXPOSURE = np.dtype(
    [("step", "i4"), ("weight", "f4")]
    + [(name, "i1") for name in ("side", "zone", "distance", "age", "size", "place", "drift")]
)

_features = native.dispatcher(features.features, helper=True)
_possible = native.dispatcher(kinds.possible, helper=True)
_limit_kind = native.dispatcher(kinds.limit_kind, helper=True)
_zone = native.dispatcher(cancellation.zone_of, helper=True)
_cell = native.dispatcher(cancellation.cell, helper=True)
_size_class = native.dispatcher(cancellation.size_class, helper=True)
_place_in_queue = native.dispatcher(cancellation.place_in_queue, helper=True)
_drift_class = native.dispatcher(cancellation.drift_class, helper=True)


class Survey(NamedTuple):
    """It has a row for each of the chosen orders."""

    choices: np.ndarray  # CHOICE
    met: np.ndarray  # the features that each order met
    left: np.ndarray  # the features that the cancellations after it met, or 0 if it left a side empty
    exposures: np.ndarray  # EXPOSURE
    best_prices: np.ndarray  # BEST_PRICES


class Settings(NamedTuple):
    scales: np.ndarray
    size_cuts: np.ndarray
    largest: float


def survey(observed: Observed, chosen: np.ndarray, settings: Settings, values: np.ndarray) -> Survey:
    """`chosen` has a flag for each observed order, and `values` has the hidden value at each."""
    count = int(chosen.sum())
    met, left = np.zeros((2, count, features.COUNT), np.float32)
    choices = np.zeros(count, CHOICE)
    best_prices = np.zeros(count, BEST_PRICES)
    values = values[chosen]
    q = observed.orders["q"].to_numpy()[chosen]
    cleared = observed.orders["cleared"].to_numpy()[chosen]
    start = 0
    for before, after in observed.records(chosen):
        rows = slice(start, start + len(before))
        before["value"] = values[rows]
        after["value"] = values[rows]
        _note_orders(before, after, q[rows], cleared[rows], settings, choices[rows], met[rows], left[rows])
        best_prices["spread"][rows] = before["spread"][:, None] + before["gap"]
        best_prices["queue"][rows] = before["volume"]
        start = rows.stop
    resting = observed.resting(chosen)
    exposures = np.empty(len(resting), EXPOSURE)
    _classify(resting, settings.size_cuts, observed.session["reach"], exposures)
    return Survey(choices, met, left, exposures, best_prices)


@kernel
def _note_orders(
    before: np.ndarray,
    after: np.ndarray,
    q: np.ndarray,
    cleared: np.ndarray,
    settings: Settings,
    choices: np.ndarray,
    met: np.ndarray,
    left: np.ndarray,
) -> None:
    for i in range(len(before)):
        choice = choices[i]
        choice.side = after[i].last_sign < 0
        choice.due = after[i].due
        for index in range(2):
            choice.possible[index] = _possible(before[i], index, settings.largest)
            choice.waits[index] = after[i].mean_waits[index]
        if after[i].last_kind >= PARTIAL:
            choice.kind = min(cleared[i], kinds.CLEARS_MORE)
        else:
            choice.kind = _limit_kind(before[i], choice.side, q[i])
        has_two_sides = after[i].levels[0] > 0 and after[i].levels[1] > 0
        for market, row, wanted in ((before[i], met[i], True), (after[i], left[i], has_two_sides)):
            if wanted:
                even, odd = _features(market, settings.scales)
                for index, value in enumerate(even + odd):
                    row[index] = value


@kernel
def _classify(resting: np.ndarray, size_cuts: np.ndarray, reach: int, exposures: np.ndarray) -> None:
    for i in range(len(resting)):
        order = resting[i]
        row = exposures[i]
        distance = int(order.distance)
        row.step = order.after
        row.weight = order.weight
        row.side = order.side
        row.zone = _zone(distance, reach)
        row.distance, row.age = _cell(order.age, distance)
        row.drift = _drift_class(order.y, order.age)
        row.size = _size_class(order.size, size_cuts)
        row.place = _place_in_queue(int(order.first), int(order.last))
