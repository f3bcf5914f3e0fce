"""The `conditions` group: how a simulated day differs from the fitted one. docs/models/days.md has the method."""

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mfsim.config.keys import CONDITIONS
from mfsim.config.session import Session
from mfsim.engine.model import Conditions, Jump
from mfsim.errors import MfsimError, unknown
from mfsim.parameters import build, parameter

FIGURES = ("activity", "volatility", "depth")
# How real days differ: the standard deviations of the figures' logarithms, and their correlations. These are round
# numbers from two Taiwanese stocks over 57 days. Large stocks probably vary less.
USUAL_DEVIATIONS = np.array([0.5, 0.3, 0.33])
USUAL_CORRELATIONS = np.array([[1.0, 0.7, 0.2], [0.7, 1.0, 0.0], [0.2, 0.0, 1.0]])
USUAL_WEIGHT = 5  # those numbers count as much as this many fitted days
_POWERS = np.array([1, 2, 1])  # of each figure, whose mean the fit matches. For the volatility, that is the variance
FARTHEST_DRAW = 2.5  # in standard deviations
# The multiples of an irrational number fill the unit interval evenly, so even a few days cover the whole range.
_STRIDES = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1, (math.sqrt(13) - 3) / 2)
_CIRCLE = 2**53
_NEEDS = {
    "activity": "a clock in seconds, such as arrival=poisson",
    "volatility": "a hidden value, as a fitted stock has",
    "depth": "orders with sizes, such as size=lognormal",
    "jump": "a hidden value, as a fitted stock has",
}


@dataclass
class ConditionKeys:
    activity: float = parameter(1.0, at_least=0.01, at_most=100)
    volatility: float = parameter(1.0, at_least=0.01, at_most=100)
    depth: float = parameter(1.0, at_least=0.01, at_most=100)
    jump: float = parameter(0.0, at_least=-0.9, at_most=1)  # a share of the price
    jump_at: float = parameter(0.0, at_least=0)  # in the market's time


class ChosenConditions(NamedTuple):
    name: str
    keys: ConditionKeys
    day: Conditions  # with what the seed drew

    @property
    def settings(self) -> dict[str, Any]:
        return {"name": self.name, **asdict(self.keys)}

    @property
    def overrides(self) -> dict[str, Any]:
        """The keys of a command that gives these conditions."""
        usual = asdict(ConditionKeys())
        changed = {f"conditions.{key}": value for key, value in asdict(self.keys).items() if value != usual[key]}
        return changed if self.name == "typical" else {"conditions": self.name} | changed

    @property
    def jump(self) -> Jump | None:
        return Jump(self.keys.jump, self.keys.jump_at) if self.keys.jump else None


def conditions_of(
    given: Mapping[str, Any], seed: int, session: Session | None, movable: Collection[str]
) -> ChosenConditions:
    """`movable` names the keys that the run's components can follow."""
    values = {key: value for key, value in given.items() if value is not None}
    name = values.pop("name", "typical")
    if name not in CONDITIONS:
        raise unknown("conditions", name, CONDITIONS)
    keys = build(ConditionKeys, values, "conditions.")
    for key, needed in _NEEDS.items():
        if key not in movable and getattr(keys, key) != getattr(ConditionKeys, key):
            raise MfsimError(f"conditions.{key} needs {needed}. This market has none, so leave the key out.")
    if keys.jump and session and "activity" in movable and keys.jump_at >= session["duration"]:
        raise MfsimError(f"conditions.jump_at must be before the session's end, at {session['duration']:,.0f} seconds.")
    multiples = {figure: getattr(keys, figure) for figure in FIGURES}
    if name == "varied":
        if not session:
            raise MfsimError("conditions=varied needs a session. Use a fitted family with a clock, or stock=aapl_2012.")
        for figure, drawn in zip(FIGURES, _drawn(seed // 2, covariance_of(session)), strict=True):
            if figure in movable:
                multiples[figure] *= drawn
    if "volatility" not in movable:  # each order then moves the price as much as ever
        multiples["volatility"] = math.sqrt(multiples["activity"])
    return ChosenConditions(name, keys, Conditions(**multiples, paired=name == "varied"))


def covariance_of(session: Session) -> np.ndarray:
    """How the logarithms of a new day's figures scatter about those of the fitted days."""
    covariance = USUAL_CORRELATIONS * np.outer(USUAL_DEVIATIONS, USUAL_DEVIATIONS)
    days = session.get("days")
    count = len(days["activity"]) if days else 0
    if days and count > 1:
        measured = np.cov(np.log([days[figure] for figure in FIGURES]))
        covariance = (USUAL_WEIGHT * covariance + (count - 1) * measured) / (USUAL_WEIGHT + count - 1)
    # The mean of the fitted days is itself off, and the more so the fewer they are.
    return covariance * (1 + 1 / max(count, 1))


def _drawn(pair: int, covariance: np.ndarray) -> list[float]:
    """The multiples of a pair of days. They are lognormal, and keep the fitted days' means."""
    # Whole numbers keep the digits of a very large seed.
    places = [(pair + 1) * round(stride * _CIRCLE) % _CIRCLE for stride in _STRIDES]
    normals = [NormalDist().inv_cdf(min(max(place, 1), _CIRCLE - 1) / _CIRCLE) for place in places]
    deviations = np.sqrt(np.diag(covariance))
    farthest = FARTHEST_DRAW * deviations
    logs = np.clip(np.linalg.cholesky(covariance) @ normals, -farthest, farthest)
    logs -= _POWERS * deviations**2 / 2
    # Three digits are the same on every machine.
    return [float(f"{multiple:.3g}") for multiple in np.exp(logs)]
