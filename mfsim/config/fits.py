"""What a calibration or a fitted preset gives a simulation: the data's session, and each family's fit."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mfsim import defaults
from mfsim.config.keys import BookLimits, Stock
from mfsim.config.session import Session

PARAMETERS = ("hurst", "prefactor", "alpha", "sigma", "penetration", "A", "B", "tick")  # of a stock


@dataclass(frozen=True)
class Fit:
    """One family's fit to the data."""

    fitted: Any  # the JSON that the family's `fit` returned
    package: str | None = "mfsim"  # None for a family that was passed as an object
    version: str | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)  # the family's own, as they were during the fit
    has_clock: bool = False  # its time is in seconds, so it runs in the session
    totals: Mapping[str, Any] = field(default_factory=dict)  # of a session, "with_value" and "without_value"


@dataclass(frozen=True)
class Fits:
    tick: float  # in log price
    session: Session | None
    families: Mapping[str, Fit] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)  # why a family has no fit
    book: BookLimits = field(default_factory=BookLimits)  # the fits hold for this floor
    trend_span: float = Stock.trend_span

    def with_fit(self, name: str, fit: Fit) -> "Fits":
        return dataclasses.replace(self, families={**self.families, name: fit})

    def with_reason(self, name: str, reason: str) -> "Fits":
        return dataclasses.replace(self, reasons={**self.reasons, name: reason})

    def parameters(self) -> dict[str, float | None]:
        """The stock's parameters are the fit of the paper's family. Without that fit, only the tick is known."""
        paper = self.families.get(defaults.FAMILY)
        found = paper.fitted["parameters"] if paper else {"tick": self.tick}
        return {name: found.get(name) for name in PARAMETERS}

    def with_clock(self) -> list[str]:
        """The families that run in the session."""
        return [name for name, fit in self.families.items() if fit.has_clock]
