"""Simulates a fit, for the fits that check themselves and for the scorecard."""

import threading
from typing import Any

from mfsim.config.resolution import resolve
from mfsim.data.formats import generic
from mfsim.data.options import Options
from mfsim.data.replay.order_flow import OrderFlow, replayed
from mfsim.run import simulation
from mfsim.run.run_data import RunData

MOST_ORDERS = 400_000  # of a simulated session. Of a longer real day, only so many are scored


def simulated(**keys: Any) -> RunData:
    return simulation.in_memory(resolve(keys), threading.Event())


def as_order_flow(run: RunData) -> OrderFlow:
    """Replay a run that kept its events, as real data would be."""
    return replayed(next(generic.from_tables([("a simulation", run.table("events"))], Options())), Options())
