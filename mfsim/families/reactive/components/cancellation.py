"""The reactive hazard: a table by distance and age, times a factor for the order's class, times one for the market."""

import math
from dataclasses import dataclass, field

import numpy as np

from mfsim.engine.view.record import OPENING_AGE, Factors, MarketRecord
from mfsim.families.reactive.components.features import COUNT, octave
from mfsim.families.reactive.components.tables import FittedComponent, score, too_deep, too_thin
from mfsim.parameters import parameter

DISTANCES = 14  # octaves
AGES = 17  # octaves. The last one starts at OPENING_AGE
BEST, NEAR, FAR = range(3)
ZONES = 3
SIZES = 4
PLACES = 3
DRIFTS = 7
LARGEST_SCORE = 4.0


def zone_of(distance: int, reach: int) -> int:
    return int(distance > 0) + int(distance > reach)


def cell(age: int, distance: int) -> tuple[int, int]:
    return min(octave(distance), DISTANCES - 1), min(octave(age), AGES - 1)


def size_class(size: int, cuts: np.ndarray) -> int:
    return int(size > cuts[0]) + int(size > cuts[1]) + int(size > cuts[2])


def place_in_queue(first: int, last: int) -> int:
    """0 if others stand behind it, 1 if it is last, and 2 if it is alone at its price."""
    return last + (first & last)


def drift_class(y: float, age: int) -> int:
    """By how far the other side has come nearer or gone away since the order was placed. 0 if that is not known."""
    return 0 if age >= OPENING_AGE else 1 + int(y > 0.5) + int(y > 0.95) + int(y > 1.05) + int(y > 1.5) + int(y > 2.5)


@dataclass
class ReactiveCancellation(FittedComponent):
    """The fitted hazard, by an order's age, distance, size and place in its queue, and by the state of the market."""

    scale: float = parameter(1.0, at_least=0, at_most=1000)  # multiplies every hazard
    _reach: int = field(default=1, repr=False, kw_only=True, metadata={"stock": "reach"})

    def __post_init__(self) -> None:
        self._load_scores("cancellation", ZONES)
        self._features = np.zeros(COUNT)
        self._hazard = self.scale * self._table("cancellation", "hazard")
        self._classes = self._table("cancellation", "classes")
        self._drifts = self._table("cancellation", "drifts")
        self._cuts = self._depth * self._table("cancellation", "size_cuts")
        last_near = cell(0, self._reach)[0]
        first_far = cell(0, self._reach + 1)[0]
        rows = np.s_[:1], np.s_[1 : last_near + 1], np.s_[first_far:]
        highest = np.array([self._hazard[row].max(axis=0) for row in rows]) * self._classes.max(axis=(1, 2))[:, None]
        highest[:, :-1] *= self._drifts[:, 1:].max(axis=1, keepdims=True)
        highest[:, -1] *= self._drifts[:, 0]
        self._bounds = np.maximum.accumulate(highest[:, ::-1], axis=1)[:, ::-1]
        self._highest = self._bounds.max()

    def probability(self, y: float, n_imb: float, n_tot: int, age: int, distance: int, market: MarketRecord) -> float:
        zone = zone_of(distance, market.reach)
        factor = self._classes[zone, size_class(market.size, self._cuts), place_in_queue(market.first, market.last)]
        return self._hazard[cell(age, distance)] * factor * self._drifts[zone, drift_class(y, age)]

    def pressure(self, factors: Factors, market: MarketRecord) -> None:
        score(self, market, self._features)
        for side in range(2):
            best = _factor(self, BEST, side) * too_deep(self, market, side) / too_thin(self, market, side)
            factors.best[side] = best * (market.gap[side] <= self._widest)
            factors.near[side] = _factor(self, NEAR, side)
            factors.far[side] = _factor(self, FAR, side)

    def bound(self, n_imb: float, n_tot: int) -> float:
        return self._highest

    def age_bound(self, ages: np.ndarray) -> np.ndarray:
        return self._bounds.take(np.frexp(ages)[1], axis=1, mode="clip")


def _factor(self: ReactiveCancellation, zone: int, side: int) -> float:
    total = float(self._even[zone] + (1 - 2 * side) * self._odd[zone])
    return math.exp(min(max(total, -LARGEST_SCORE), LARGEST_SCORE))
