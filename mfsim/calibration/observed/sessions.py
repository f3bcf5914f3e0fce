"""Simulates a fit, for the fits that must check themselves and for the scorecard."""

import threading
from typing import Any

import numpy as np

from mfsim.config.resolution import resolve
from mfsim.data.formats import generic
from mfsim.data.options import Options
from mfsim.data.replay.order_flow import OrderFlow, replayed
from mfsim.families.reactive.components.features import OF_THE_VALUE
from mfsim.run import simulation
from mfsim.run.run_data import RunData


def simulated(fit: dict[str, Any], **keys: Any) -> RunData:
    """`fit` has the `parameters` and the tables of a calibration."""
    return simulation.in_memory(resolve(keys | {"calibration": fit}), threading.Event())


def as_order_flow(run: RunData) -> OrderFlow:
    """A run that kept its events, replayed as real data would be."""
    return replayed(next(generic.from_tables([("a simulation", run.table("events"))], Options())), Options())


def as_fit(tables: dict[str, Any]) -> dict[str, Any]:
    """A calibration of the reactive family alone."""
    return {
        "parameters": {"tick": tables["session"]["tick"]},
        "reactive": joined_tables(tables) if "value" in tables else tables,
    }


def joined_tables(tables: dict[str, Any]) -> dict[str, Any]:
    """Tables with a hidden value, laid out as a calibration stores them. Those for `value=none` are only stand-ins."""
    own = {name: table for name, table in tables.items() if name not in ("placement", "size", "session")}
    plain = {name: table for name, table in tables.items() if name != "value"}
    for name, keys in (
        ("features", ("names", "low", "high")),
        ("orders", ("coefficients",)),
        ("cancellation", ("coefficients",)),
    ):
        plain[name] = tables[name] | {key: np.asarray(tables[name][key])[..., ~OF_THE_VALUE] for key in keys}
    return plain | {"with_value": own}
