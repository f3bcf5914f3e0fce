"""Gaps between one order and the next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfsim.hooks import hookimpl
from mfsim.parameters import parameter

CHUNK = 2**14


@dataclass
class Regular:
    """One order in each unit of time, as in the paper. Time then counts orders."""

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        while True:
            yield np.ones(CHUNK)


@dataclass
class PoissonArrival:
    """A Poisson process of `rate` orders a second."""

    rate: float = parameter(10.0, at_least=1e-6, at_most=1e7)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        while True:
            yield rng.exponential(1 / self.rate, CHUNK)


@hookimpl
def mfsim_arrivals() -> dict[str, type]:
    return {"regular": Regular, "poisson": PoissonArrival}
