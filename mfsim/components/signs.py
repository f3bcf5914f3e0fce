"""Generators of order signs: +1 buys and −1 sells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfsim.errors import MfsimError
from mfsim.hooks import hookimpl
from mfsim.parameters import parameter

CHUNK = 2**16
MOST_HIDDEN_ORDERS = 10**7


@dataclass
class Fgn:
    """The sign of fractional Gaussian noise. C(τ) = (2/π) arcsin ρ(τ), with ρ the noise's autocorrelation."""

    hurst: float = parameter(stock="hurst", above=0, below=1)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        from mfsim.components.noise import chunks

        for noise in chunks(self.hurst, rng, length):
            yield _signs(noise > 0)


@dataclass
class Splitting:
    """Hidden orders of size P(V ≥ v) = v^−β, traded a unit at a time (Lillo, Mike and Farmer, 2005).

    By default β = 3 − 2H, and the number N of hidden orders follows from the prefactor C = N^(β − 2) / β.
    """

    beta: float | None = parameter(above=1)
    hidden_orders: int | None = parameter(at_least=1, at_most=MOST_HIDDEN_ORDERS)
    hurst: float | None = parameter(stock="hurst", above=0, below=1)
    prefactor: float | None = parameter(stock="prefactor", above=0)

    def __post_init__(self) -> None:
        if self.beta is None:
            if self.hurst is None or self.hurst <= 0.5:
                raise MfsimError("sign=splitting needs stock.hurst above 0.5, or else sign.beta.")
            self.beta = 3 - 2 * self.hurst
        if self.hidden_orders is None:
            if self.prefactor is None:
                raise MfsimError("sign=splitting needs stock.prefactor, which this stock lacks, or sign.hidden_orders.")
            if self.beta >= 2:
                raise MfsimError("With sign.beta of 2 or more, set sign.hidden_orders: no prefactor determines it.")
            log_count = np.log(self.prefactor * self.beta) / (self.beta - 2)
            if log_count > np.log(MOST_HIDDEN_ORDERS):
                raise MfsimError(
                    f"sign=splitting would need over {MOST_HIDDEN_ORDERS:,} hidden orders here. "
                    "Raise stock.hurst or stock.prefactor, or set sign.hidden_orders."
                )
            self.hidden_orders = max(round(np.exp(log_count)), 1)

    def _idle(self, given: dict[str, Any]) -> dict[str, str]:
        replaced = {"hurst": "beta", "prefactor": "hidden_orders"}
        return {key: f"sign.{other} takes its place" for key, other in replaced.items() if given[other]}

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        from mfsim.components.splitting import split_orders

        assert self.beta and self.hidden_orders
        return split_orders(self.beta, self.hidden_orders, rng, CHUNK)


@dataclass
class Iid:
    """A fair coin."""

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        while True:
            yield _signs(rng.random(CHUNK) < 0.5)


def _signs(buys: np.ndarray) -> np.ndarray:
    return buys.view(np.int8) * np.int8(2) - np.int8(1)


@hookimpl
def mfsim_signs() -> dict[str, type]:
    return {"fgn": Fgn, "splitting": Splitting, "iid": Iid}
