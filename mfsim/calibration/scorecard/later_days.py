"""How many of the later real days lie inside the band of a family's varied days."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfsim.calibration.observed.day import Day, days_of
from mfsim.calibration.observed.session import figures_of
from mfsim.calibration.observed.simulating import MOST_ORDERS, as_order_flow, simulated
from mfsim.config.conditions import FIGURES
from mfsim.engine.view.record import PARTIAL
from mfsim.errors import MfsimError
from mfsim.threads import in_parallel

# A further day falls between the least and the greatest of 19 with a chance of 18 in 20.
SIMULATED_DAYS = 19
BAND = (SIMULATED_DAYS - 1) / (SIMULATED_DAYS + 1)
WORKERS = 2  # each holds a whole day's events


def band_test(keys: Mapping[str, Any], later: Sequence[Day], stop: threading.Event) -> dict[str, Any] | None:
    """`keys` simulate a family with a clock. None if a simulated day failed, or the work was interrupted."""
    own = {name: keys[name] for name in ("calibration", "family")}
    own |= {"conditions": "varied", "record": "events", "orders": MOST_ORDERS}

    def simulate(pair: int) -> dict[str, float] | None:
        if stop.is_set():
            return None
        try:
            run = simulated(**own, seed=2 * (keys["seed"] + pair))  # the other day of a pair has the same conditions
            return None if run.head["reason"] else _figures(days_of(as_order_flow(run), lot=1.0)[0])
        except MfsimError:
            return None

    days = [day for day in in_parallel(simulate, range(SIMULATED_DAYS), WORKERS) if day]
    if len(days) < SIMULATED_DAYS:
        return None
    real_days = [_figures(day) for day in later]
    figures = {}
    inside = 0
    for name in (*FIGURES, "volume"):
        low = min(day[name] for day in days)
        high = max(day[name] for day in days)
        real = [day[name] for day in real_days]
        held = sum(low <= one <= high for one in real)
        figures[name] = {"low": low, "high": high, "real": real, "inside": held}
        inside += held
    return {"days": len(later), "covered": inside / (len(figures) * len(later)), "figures": figures}


def _figures(day: Day) -> dict[str, float]:
    """The volume is for each second, as the activity is."""
    traded = day.orders["size"][day.orders["kind"] >= PARTIAL]
    return figures_of(day) | {"volume": float(np.sum(traded) / day.duration)}
