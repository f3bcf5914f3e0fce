"""Distributions of the relative price x: log distance from the same best, positive toward the opposite best."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfsim.errors import MfsimError
from mfsim.hooks import hookimpl
from mfsim.parameters import parameter

CHUNK = 2**15


@dataclass
class Student:
    """x = σ·t, with t Student-distributed with α degrees of freedom."""

    alpha: float = parameter(stock="alpha", above=0)
    sigma: float = parameter(stock="sigma", above=0)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        from mfsim.components.uniforms import uniforms

        # Bailey's (1994) polar form, t = cos θ·√(α(U^(−2/α) − 1)), vectorises where NumPy's standard_t does not.
        while True:
            x, angle = uniforms(rng, 2 * CHUNK).reshape(2, -1)
            np.log(x, out=x)
            x *= -2 / self.alpha
            if self.alpha < 0.11:  # U is at least 2^−53, so only then can the power overflow
                np.minimum(x, 700, out=x)
            np.sqrt(np.expm1(x, out=x), out=x)
            # As a sine about zero, single precision keeps its relative accuracy.
            angle -= 0.5
            x *= np.sin(angle.astype(np.float32) * np.float32(np.pi))
            x *= self.sigma * math.sqrt(self.alpha)
            yield x


@dataclass
class Gaussian:
    """x = σ·z, with z standard normal: the thin-tailed ablation."""

    sigma: float = parameter(stock="sigma", above=0)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        while True:
            yield self.sigma * rng.standard_normal(CHUNK)


@dataclass
class Uniform:
    """A fixed share of market orders, and limit orders flat over a width (10σ) from just inside the opposite best."""

    market_share: float = parameter(0.25, at_least=0, at_most=1)
    width: float | None = parameter(above=0)
    sigma: float | None = parameter(stock="sigma", above=0)

    def __post_init__(self) -> None:
        if self.width is None:
            if self.sigma is None:
                raise MfsimError("placement=uniform needs placement.width or stock.sigma, which this stock lacks.")
            self.width = 10 * self.sigma

    def _idle(self, given: dict[str, Any]) -> dict[str, str]:
        return {"sigma": "placement.width takes its place"} if given["width"] else {}

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        assert self.width
        while True:
            yield np.where(rng.random(CHUNK) < self.market_share, -1.0, self.width * rng.random(CHUNK))

    def place(self, draw: float, spread: float, tick: float, trend: float) -> float:
        return math.inf if draw < 0 else spread - tick * (1 + np.floor(draw / tick))


@hookimpl
def mfsim_placements() -> dict[str, type]:
    return {
        "student": Student,
        "gaussian": Gaussian,
        "uniform": Uniform,
    }
