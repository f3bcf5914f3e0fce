"""What `response=square_root` must know of a fitted market. It is measured on trial sessions, and changes no rule."""

from typing import Any

from mfsim.calibration.observed.sessions import as_fit
from mfsim.config.resolution import resolve
from mfsim.errors import MfsimError
from mfsim.families.reactive.fitting.balance import FIRST_SEED, MOST_ORDERS
from mfsim.run.impact_scales import impact_scales


def with_totals(tables: dict[str, Any]) -> dict[str, Any]:
    """The tables, with a `response` for the market without a hidden value and another for the market with one."""
    valued = tables["with_value"] | {"response": _totals(tables, "random_walk")}
    return tables | {"response": _totals(tables, "none"), "with_value": valued}


def _totals(tables: dict[str, Any], value: str) -> dict[str, float] | None:
    model, orders = (
        resolve({"calibration": as_fit(tables), "family": "reactive", "value": value}).model,
        tables["session"]["orders"],
    )
    length = min(orders, MOST_ORDERS)
    # A value's random walk makes σ differ more between sessions, so that market needs more of them.
    sessions = min(2 * MOST_ORDERS // length, 12) * (1 if value == "none" else 4)
    try:
        found = impact_scales(model, length, 0, range(FIRST_SEED, FIRST_SEED + sessions))
    except MfsimError:
        return None
    whole = orders / length
    totals = {"volatility": found.volatility * whole**0.5, "volume": found.volume * whole}
    return {
        name: float(f"{value:.4g}") for name, value in (totals | {"transactions": found.transactions * whole}).items()
    }
