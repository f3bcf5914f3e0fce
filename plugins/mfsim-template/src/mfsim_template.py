"""Small components to copy, and a family that `calibrate` can fit. A dataclass's fields are its configuration.

Some components draw on their own. Others decide from `market`: see help(mfsim.MarketRecord).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import mfsim
from mfsim import MarketRecord, protocols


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


@dataclass
class Imbalanced:
    """Buys are likelier when more volume waits at the bid than at the ask."""

    strength: float = mfsim.parameter(0.3, at_least=-1, at_most=1)

    def choose(self, draw: float, market: MarketRecord) -> float:
        # With no draws() of its own, a component gets uniform draws from 0 to 1. Index 0 is buys, and 1 sells.
        imbalance = (market.volume[0] - market.volume[1]) / (market.volume[0] + market.volume[1])
        return 1 if draw < (1 + self.strength * imbalance) / 2 else -1


@dataclass
class Joining:
    """A share of the orders trade, a share go half way across the spread, and the rest join an occupied level."""

    trading: float = mfsim.parameter(0.2, at_least=0, at_most=0.5)
    improving: float = mfsim.parameter(0.2, at_least=0, at_most=0.5)

    def place(self, draw: float, spread: float, tick: float, trend: float, market: MarketRecord) -> float:
        if draw < self.trading:
            return math.inf
        if draw < self.trading + self.improving:
            return spread / 2  # a fixed step could not keep up with a spread that widens
        level, prices = int(draw * 1000) % 8, market.prices[market.side]
        if market.volumes[market.side, level] == 0:  # the book has fewer levels
            return -level * tick
        return -abs(prices[level] - prices[0]) * tick


@dataclass
class Fitting:
    """Exponential sizes, and a transaction never asks for more than the opposite best holds."""

    mean: float = mfsim.parameter(100.0, above=0)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        while True:
            yield 1 + rng.exponential(self.mean, 10_000)

    def choose(self, draw: float, market: MarketRecord) -> float:
        trades = market.q >= market.spread
        return min(draw, market.volume[1 - market.side]) if trades else draw


@dataclass
class Excited:
    """The next order comes sooner after a transaction."""

    gap: float = mfsim.parameter(0.1, above=0)  # in seconds
    speed_up: float = mfsim.parameter(5.0, above=0)

    def choose(self, draw: float, market: MarketRecord) -> float:
        traded = market.last_kind >= 3
        return -math.log(1 - draw) * self.gap / (self.speed_up if traded else 1)


@dataclass
class Crowded:
    """An order is likelier to be cancelled when its side holds most of the volume near the best."""

    rate: float = mfsim.parameter(0.08, at_least=0, at_most=1)

    def probability(self, y: float, n_imb: float, n_tot: int, age: int, distance: int, market: MarketRecord) -> float:
        return self.rate * market.near_volume[market.side] / (market.near_volume[0] + market.near_volume[1])

    def bound(self, n_imb: float, n_tot: int) -> float:
        return self.rate


@dataclass
class Jumping:
    """A hidden value that makes a `share` of its variance in rare jumps, one in `every` orders."""

    share: float = mfsim.parameter(0.5, at_least=0, at_most=1)
    every: int = mfsim.parameter(2000, at_least=1)

    def draws(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        # Steps are in units of the fitted one, so a variance of 1 keeps the fitted volatility.
        while True:
            jumps = rng.random(10_000) < 1 / self.every
            yield rng.standard_normal(10_000) * np.sqrt(1 - self.share + jumps * self.share * self.every)


@dataclass
class Listed:
    """Each order takes one of the listed places: its ticks from its own best price, or None for a transaction."""

    q: list = field(default_factory=lambda: [None, 1, 0, -1, -3])

    def __post_init__(self) -> None:
        self._q = np.array([math.inf if q is None else q for q in self.q], float)  # compiled code reads arrays

    def place(self, draw: float, spread: float, tick: float, trend: float) -> float:
        x = self._q[int(draw * len(self._q))] * tick
        return x if x == math.inf else min(x, spread - tick)  # a limit order stays one in a narrower spread


@dataclass
class Resampled:
    """A family: real orders are drawn again at random, and cancelled at a constant rate."""

    speed: float = mfsim.parameter(1.0, above=0)  # a family's fields are keys too, as in family.speed=2

    def fit(self, observed: "mfsim.Observed") -> dict[str, Any]:
        orders = observed.orders
        if len(observed.cancellations) < 100:
            raise mfsim.MfsimError("It needs 100 cancellations.")  # the scorecard shows this reason
        rows = np.linspace(0, len(orders) - 1, 1000).astype(int)
        trades = orders["kind"].to_numpy()[rows] >= mfsim.OrderKind.PARTIAL
        q = orders["q"].to_numpy()[rows]
        log_sizes = np.log(orders["size"].to_numpy().clip(1))
        return {  # plain JSON
            "rate": len(orders) / observed.seconds,
            "q": np.where(trades, np.array(None), q).tolist(),
            "median_size": math.exp(log_sizes.mean()),
            "size_sigma": log_sizes.std(),
            "cancel": len(observed.cancellations) / orders["resting"].to_numpy().sum(),
        }

    def components(self, fitted: dict[str, Any] | None) -> dict[str, Any]:
        # Without a calibration, the family runs on values of its own.
        fitted = fitted or {"rate": 10, "q": Listed().q, "median_size": 100, "size_sigma": 1, "cancel": 0.02}
        return {
            "sign": "iid",
            "placement": {"name": Listed, "q": fitted["q"]},
            "size": {"name": "lognormal", "median": fitted["median_size"], "sigma": fitted["size_sigma"]},
            "arrival": {"name": "poisson", "rate": fitted["rate"] * self.speed},
            "cancel": {"name": "poisson", "rate": fitted["cancel"]},
            "execution": "size",
        }


@mfsim.hookimpl
def mfsim_families() -> dict[str, type]:
    return {"resampled": Resampled}


@mfsim.hookimpl
def mfsim_values() -> dict[str, type]:
    return {"jumping": Jumping}


@mfsim.hookimpl
def mfsim_signs() -> dict[str, type]:
    return {"markov": Markov, "imbalanced": Imbalanced}


@mfsim.hookimpl
def mfsim_placements() -> dict[str, type]:
    return {"laplace": Laplace, "joining": Joining}


@mfsim.hookimpl
def mfsim_sizes() -> dict[str, type]:
    return {"fitting": Fitting}


@mfsim.hookimpl
def mfsim_arrivals() -> dict[str, type]:
    return {"excited": Excited}


@mfsim.hookimpl
def mfsim_cancellations() -> dict[str, type]:
    return {"impatient": Impatient, "crowded": Crowded}


if TYPE_CHECKING:  # mypy checks each component against its group's protocol
    _family: protocols.Family = Resampled()
    _sign: protocols.Sign = Markov()
    _placement: protocols.Placement = Laplace()
    _value: protocols.Value = Jumping()
    _rule: protocols.Cancellation = Impatient()
    _choosers: list[protocols.Chooser] = [Imbalanced(), Fitting(), Excited()]
    _joining: protocols.MarketPlacement = Joining()
    _crowded: protocols.MarketCancellation = Crowded()
