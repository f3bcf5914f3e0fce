"""Fits the two stationary families to a sample, and simulates them."""

import math
import threading
from dataclasses import dataclass
from typing import Any

from mfsim.calibration.estimators.estimate import Estimate
from mfsim.calibration.estimators.signs import fit_signs
from mfsim.calibration.observed.sample import Sample
from mfsim.config.resolution import resolve
from mfsim.errors import MfsimError
from mfsim.families.empirical.balance import balanced
from mfsim.families.empirical.tables import fit_tables
from mfsim.families.mike_farmer.cancellation import fit_cancellation
from mfsim.families.mike_farmer.placement import fit_penetration, fit_placement
from mfsim.files import plain
from mfsim.run import simulation
from mfsim.run.run_data import RunData

STATIONARY = ("mike_farmer", "empirical")  # the families that run for ever


@dataclass(frozen=True)
class Fit:
    estimates: dict[str, Estimate]
    tables: dict[str, Any]

    @classmethod
    def of(cls, sample: Sample, min_orders: int) -> "Fit":
        estimates = fit_signs(sample.signs) | fit_placement(sample) | fit_penetration(sample, min_orders)
        estimates |= fit_cancellation(sample, min_orders) | {"tick": Estimate(sample.tick)}
        return cls(estimates, plain(fit_tables(sample, min_orders)))

    def balanced(self, min_orders: int) -> "Fit":
        return Fit(self.estimates, balanced(self.tables, self.parameters(), min_orders))

    def parameters(self) -> dict[str, float | None]:
        return {name: _rounded(estimate.value, 6) for name, estimate in self.estimates.items()}

    def errors(self) -> dict[str, float | None]:
        return {name: _rounded(estimate.error, 3) for name, estimate in self.estimates.items()}

    def reasons(self) -> dict[str, str]:
        return {name: estimate.reason for name, estimate in self.estimates.items() if estimate.reason}

    def as_calibration(self, min_orders: int) -> dict[str, Any]:
        return {
            "parameters": self.parameters(),
            "empirical": self.tables,
            "config": {"book": {"min_orders": min_orders}},
        }

    def predict(self, family: str, keys: dict[str, Any], stop: threading.Event) -> RunData | str:
        """The family's simulation, or the reason that there is none."""
        if stop.is_set():
            return "Interrupted."
        try:
            config = resolve(keys | {"family": family, "calibration": self.as_calibration(keys["book.min_orders"])})
        except MfsimError as error:
            cause = str(error).partition(" Add ")[0]  # the remedy is for a run's command, and not for calibrate's
            return f"The data does not determine a parameter. {cause}"
        result = simulation.in_memory(config, stop)
        return result.head["reason"] or result


def _rounded(value: float | None, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None
