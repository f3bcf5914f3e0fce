"""The empirical family: placement and cancellation read from the tables of a calibration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mfsim.codes import trend_bin
from mfsim.parameters import parameter

# Tables are padded to fixed shapes, so that one compilation serves every calibration.
SPREAD_BINS = 31
TREND_BINS = 9
QUANTILES = 2048
OCTAVES = 24
CHUNK = 2**14


@dataclass
class EmpiricalPlacement:
    """Resamples the real orders, transactions too, that met a similar spread and trend. It needs a calibration."""

    tables: dict = parameter(fit_of="empirical")

    def __post_init__(self) -> None:
        self._edges = np.full(SPREAD_BINS + 1, np.inf)
        self._means = np.ones(SPREAD_BINS)
        self._q = np.full((SPREAD_BINS, TREND_BINS, QUANTILES), np.inf, np.float32)
        self._tick = float(self.tables["tick"])
        for index, part in enumerate(self.tables["placement"]):
            self._edges[index] = part["from_spread"] - 0.5
            self._means[index] = part["mean_spread"]
            for row, counts in enumerate(part["counts"]):
                self._q[index, row, : sum(counts)] = np.repeat(part["q"], np.array(counts, int))
        self._transaction_shares = np.isinf(self._q).mean(axis=2)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        while True:
            yield rng.random(CHUNK)

    def place(self, draw: float, spread: float, tick: float, trend: float) -> float:
        index = 0
        row = trend_bin(trend, TREND_BINS)
        for edge in range(1, SPREAD_BINS):
            index += spread >= self._edges[edge] * self._tick
        q = self._q[index, row, int(draw * QUANTILES)]
        if q <= 0:
            return q * self._tick
        if q < math.inf:  # an order inside the spread keeps its share of it
            return min(q * spread / self._means[index], spread - tick)
        if self._edges[index + 1] < math.inf:
            return math.inf
        # Beyond the spreads of the data, the share of transactions falls as 1/s.
        return self._tick * self._means[index] * self._transaction_shares[index, row] / (1 - draw)


@dataclass
class EmpiricalCancellation:
    """The real hazard, by octave of distance from the same best and of age. It needs a calibration."""

    tables: dict = parameter(fit_of="empirical")
    scale: float = parameter(1.0, at_least=0)  # multiplies every hazard
    tick: float = field(default=0.0, repr=False, metadata={"stock": "tick"})

    def __post_init__(self) -> None:
        hazard = np.array(self.tables["hazard"], float)
        self._hazard = np.minimum(self.scale * np.pad(hazard, [(0, OCTAVES - n) for n in hazard.shape], "edge"), 1)
        self._stretch = self.tick / self.tables["tick"]
        self._highest = self._hazard.max()

    def probability(self, y: float, n_imb: float, n_tot: int, age: int, distance: int) -> float:
        last = len(self._hazard) - 1
        row = math.frexp(np.rint(distance * self._stretch))[1]
        column = math.frexp(float(age))[1]
        return self._hazard[min(row, last), min(column, last)]

    def bound(self, n_imb: float, n_tot: int) -> float:
        return self._highest

    def age_bound(self, ages: np.ndarray) -> np.ndarray:
        from_here_on = np.maximum.accumulate(self._hazard.max(axis=0)[::-1])[::-1]
        return from_here_on[np.frexp(ages)[1]]
