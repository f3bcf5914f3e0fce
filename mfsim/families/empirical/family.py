"""The empirical family and its components."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mfsim.families.empirical.checks import check_tables
from mfsim.families.empirical.components import EmpiricalCancellation, EmpiricalPlacement
from mfsim.hooks import hookimpl

if TYPE_CHECKING:
    from mfsim import Observed


@dataclass
class Empirical:
    """The paper's model, with tables of placement, cancellation and execution in place of its formulas."""

    def fit(self, observed: "Observed") -> dict[str, Any]:
        from mfsim.families.empirical.balance import balanced  # `--help` must not wait for SciPy and numba
        from mfsim.families.empirical.tables import fit_tables

        return balanced(fit_tables(observed.sample, observed.min_orders), observed)

    def components(self, fitted: dict[str, Any] | None) -> dict[str, Any]:
        keys: dict[str, Any] = {"sign": "fgn", "placement": "empirical", "cancel": "empirical"}
        if fitted:
            keys["trend_span"] = fitted["trend_span"]
        if fitted and "hurst" in fitted:  # an older fit shares the paper's
            keys["stock"] = {"hurst": fitted["hurst"]}
        return keys

    def execution(self, fitted: dict[str, Any]) -> dict[str, Any]:
        return fitted["execution"]

    def check(self, fitted: object, session: object) -> None:
        check_tables(fitted)


@hookimpl
def mfsim_families() -> dict[str, type]:
    return {"empirical": Empirical}


@hookimpl
def mfsim_placements() -> dict[str, type]:
    return {"empirical": EmpiricalPlacement}


@hookimpl
def mfsim_cancellations() -> dict[str, type]:
    return {"empirical": EmpiricalCancellation}
