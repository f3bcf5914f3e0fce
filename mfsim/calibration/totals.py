"""What the law of impact must know of a fitted market. It is measured on trial sessions, and changes no rule."""

from collections.abc import Mapping
from typing import Any

from mfsim.calibration.observed.trial import FIRST_SEED, MOST_ORDERS
from mfsim.config.resolution import Config, resolve
from mfsim.errors import MfsimError
from mfsim.run.impact_scales import impact_scales

MOST_SESSIONS = 12
MORE_WITH_A_VALUE = 4  # a value's random walk makes σ differ more between sessions


def measured_totals(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The totals of a session with no hidden value, and with one if the family has it. `keys` simulate the fit."""
    totals = {"without_value": _totals(resolve({**keys, "value": "none"}), 1)}
    config = resolve(keys)
    if "value" in config.model.components:
        totals["with_value"] = _totals(config, MORE_WITH_A_VALUE)
    return totals


def _totals(config: Config, more: int) -> dict[str, float] | None:
    orders = config.length
    length = min(orders, MOST_ORDERS)
    sessions = more * min(2 * MOST_ORDERS // length, MOST_SESSIONS)
    try:
        found = impact_scales(config.model, length, 0, range(FIRST_SEED, FIRST_SEED + sessions))
    except MfsimError:
        return None
    whole = orders / length
    totals = {
        "volatility": found.volatility * whole**0.5,
        "volume": found.volume * whole,
        "transactions": found.transactions * whole,
    }
    return {name: float(f"{value:.4g}") for name, value in totals.items()}
