"""The statistics of a run, as the data has them and as each family predicts them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim.calibration.fitting import INTERRUPTED, Families, reason_of, simulation_keys
from mfsim.calibration.scorecard.card import Card
from mfsim.config.fits import Fits
from mfsim.config.resolution import resolve
from mfsim.errors import MfsimError, MissingParameter
from mfsim.interrupts import Stop
from mfsim.run import simulation

CURVES = ("abs_return", "spread", "acf_return", "acf_abs_return", "acf_sign", "lifetime")


class Predictions:
    """Of one fit of each family. A family with no clock makes one long run, and one with a clock has its sessions."""

    def __init__(self, families: Families, fits: Fits, observed: Mapping[str, Any]) -> None:
        self._families = families
        self._fits = fits
        self._observed = observed
        self._predicted = {name: {key: {"value": None, "error": None} for key in observed} for name in families}
        self._reasons = dict(fits.reasons)
        self.curves: dict[str, Any] = {}

    def add_long_runs(self, keys: Mapping[str, Any], stop: Stop) -> None:
        for name, fit in self._fits.families.items():
            if not fit.has_clock and (reason := self._run(name, keys, stop)):
                self._reasons[name] = reason

    def _run(self, name: str, keys: Mapping[str, Any], stop: Stop) -> str | None:
        """Returns the reason that there is no prediction, if there is none."""
        if stop.is_set():
            return INTERRUPTED
        family = self._families[name]
        try:
            run = simulation.in_memory(resolve({**keys, **simulation_keys(family, self._fits)}), stop)
        except MissingParameter as error:
            return f"The data does not determine a parameter. {error.cause}"
        except MfsimError as error:
            return reason_of(error, family)
        if not run.head["reason"]:
            self._predicted[name] = run.summary["stats"]
            self.curves[name] = run.curves(CURVES)
        return run.head["reason"]

    def add_sessions(self, card: Card, test: str) -> None:
        """A family's prediction is the median over its sessions, and its error is their standard deviation."""
        for name in self._fits.with_clock():
            sessions = card.sessions.get(test, {}).get(name, [])
            for key, cell in self._predicted[name].items():
                values = [value for one in sessions if (value := one.stats[key]["value"]) is not None]
                cell["value"] = np.median(values) if values else None
                cell["error"] = np.std(values, ddof=1) if len(values) > 1 else None
            if not sessions:
                self._reasons[name] = card.tests[test]["reasons"][name] if test in card.tests else INTERRUPTED

    def stored(self, reasons: Mapping[str, str]) -> dict[str, Any]:
        """`reasons` are those of the fits themselves."""
        return {"observed": self._observed, "predicted": self._predicted, "reasons": {**reasons, **self._reasons}}
