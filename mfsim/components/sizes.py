"""Sizes of orders, in shares."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfsim.hooks import hookimpl
from mfsim.parameters import parameter

CHUNK = 2**14


@dataclass
class Unit:
    """Every order is one unit, as in the paper."""

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        while True:
            yield np.ones(CHUNK)


@dataclass
class Lognormal:
    """median·exp(σz), with z standard normal, rounded to a whole number of at least 1."""

    median: float = parameter(100.0, at_least=1, at_most=1e9)
    sigma: float = parameter(1.0, at_least=0, at_most=5)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        while True:
            yield np.minimum(self.median * np.exp(self.sigma * rng.standard_normal(CHUNK)), 1e12)


@hookimpl
def mfsim_sizes() -> dict[str, type]:
    return {"unit": Unit, "lognormal": Lognormal}
