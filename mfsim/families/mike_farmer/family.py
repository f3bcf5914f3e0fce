"""The paper's model as a family."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mfsim.families.mike_farmer.components import MikeFarmer
from mfsim.hooks import hookimpl

if TYPE_CHECKING:
    from mfsim import Observed


@dataclass
class Paper:
    """The formulas of Mike and Farmer, with unit orders and no clock. Its fit gives the stock's parameters."""

    def fit(self, observed: "Observed") -> dict[str, Any]:
        from mfsim.families.mike_farmer.fit import fit_parameters  # `--help` must not wait for SciPy and numba

        return fit_parameters(observed.sample, observed.min_orders)

    def components(self, fitted: object) -> dict[str, Any]:
        return {"sign": "fgn", "placement": "student", "cancel": "mike_farmer"}

    def diagnose(self, observed: "Observed", fitted: dict[str, Any]) -> dict[str, Any]:
        """The paper's own checks of its hypotheses."""
        from mfsim.families.mike_farmer.fit import diagnose

        return diagnose(observed.sample, fitted)


@hookimpl
def mfsim_families() -> dict[str, type]:
    return {"mike_farmer": Paper}


@hookimpl
def mfsim_cancellations() -> dict[str, type]:
    return {"mike_farmer": MikeFarmer}
