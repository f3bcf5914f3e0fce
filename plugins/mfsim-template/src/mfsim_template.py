"""One small component of each kind. A dataclass's fields are its configuration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import mfsim


@dataclass
class Markov:
    """Each sign repeats the one before it with a fixed probability."""

    persistence: float = mfsim.parameter(0.7, at_least=0, at_most=1)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        # Yield arrays of +1 and −1 for ever. State lives in local variables, and chance comes only from rng.
        last = rng.choice([-1, 1])
        while True:
            signs = last * np.cumprod(np.where(rng.random(10_000) < self.persistence, 1, -1))
            last = signs[-1]
            yield signs


@dataclass
class Laplace:
    """Relative prices with exponential tails."""

    scale: float = mfsim.parameter(stock="sigma", above=0)  # by default, the stock's sigma

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        # x is in log price from the same best, and is positive toward the opposite best.
        while True:
            yield rng.laplace(0, self.scale, 10_000)


@dataclass
class Impatient:
    """An order grows likelier to be cancelled as it ages."""

    rate: float = mfsim.parameter(0.05, at_least=0, at_most=1)
    patience: float = mfsim.parameter(5.0, above=0)

    def probability(self, y: float, n_imb: float, n_tot: int, age: int, distance: int) -> float:
        # Plain scalar Python, which numba compiles.
        return self.rate * (1 - math.exp(-(age + 1) / self.patience))

    def bound(self, n_imb: float, n_tot: int) -> float:
        # No probability may exceed it. The closer it is, the faster the run.
        return self.rate


@mfsim.hookimpl
def mfsim_signs() -> dict[str, type]:
    return {"markov": Markov}


@mfsim.hookimpl
def mfsim_placements() -> dict[str, type]:
    return {"laplace": Laplace}


@mfsim.hookimpl
def mfsim_cancellations() -> dict[str, type]:
    return {"impatient": Impatient}
