"""The reactive family and its components."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from mfsim.families.reactive.checks import check_tables
from mfsim.families.reactive.components.cancellation import ReactiveCancellation
from mfsim.families.reactive.components.clock import ReactiveArrival
from mfsim.families.reactive.components.orders import ReactivePlacement, ReactiveSign, ReactiveSize
from mfsim.hooks import hookimpl

if TYPE_CHECKING:
    from mfsim import Observed


@dataclass
class Reactive:
    """Order flow that sees the book, in shares, currency and seconds."""

    # The saving is close to a function of the markout and the fill rate, so it is no independent test either.
    FITTED_TO: ClassVar[tuple[str, ...]] = (
        "markout",
        "saving",
        "makers",
        "signal",
        "move",
        "long_move",
        "mean_abs_return",
    )

    def fit(self, observed: "Observed") -> dict[str, Any]:
        from mfsim.families.reactive.fitting.fit import fit_tables  # `--help` must not wait for SciPy and numba

        return fit_tables(observed)

    def components(self, fitted: dict[str, Any] | None) -> dict[str, Any]:
        keys: dict[str, Any] = dict.fromkeys(("sign", "placement", "size", "arrival", "cancel"), "reactive")
        if fitted and fitted.get("with_value"):
            keys["value"] = "random_walk"
            keys["value_step"] = fitted["with_value"]["value"]["step"]
            keys["value_pull"] = fitted["with_value"]["value"].get("pull", 0.0)
        return keys

    def check(self, fitted: object, session: Mapping[str, Any]) -> None:
        check_tables(fitted, session)


@hookimpl
def mfsim_families() -> dict[str, type]:
    return {"reactive": Reactive}


@hookimpl
def mfsim_signs() -> dict[str, type]:
    return {"reactive": ReactiveSign}


@hookimpl
def mfsim_placements() -> dict[str, type]:
    return {"reactive": ReactivePlacement}


@hookimpl
def mfsim_sizes() -> dict[str, type]:
    return {"reactive": ReactiveSize}


@hookimpl
def mfsim_arrivals() -> dict[str, type]:
    return {"reactive": ReactiveArrival}


@hookimpl
def mfsim_cancellations() -> dict[str, type]:
    return {"reactive": ReactiveCancellation}
