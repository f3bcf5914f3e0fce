"""Records a simulated session as a tape, which any number of exchanges can then play."""

from functools import cache
from typing import Any

import numpy as np

from mfsim import jit
from mfsim.config.resolution import Config
from mfsim.engine.book.state import ENDED, RAN, WAKE
from mfsim.engine.clock import warm_up
from mfsim.run.simulation import new_flow
from mfsim.trading.exchange.playing import Rows, simulate_group
from mfsim.trading.exchange.state import empty_state
from mfsim.trading.exchange.tapes import RecordedTape, SimulatedTape, rows_of


def recorded_tape(config: Config) -> RecordedTape:
    """The rows are those that a `Market` with the same keys plays. A book that runs away ends the tape early."""
    flow = new_flow(config)
    log = _Log()
    warm_up(flow, log, recording=True)
    opening = log.parts.pop()
    tape = SimulatedTape(flow)
    flow.sink = log
    while (status := _kernel()(tape.at_hand)) != ENDED:
        flow.serve(status)
    flow.flush()
    rows = np.concatenate([opening[:0], *log.parts])
    reached_close = flow.scalars.order_time >= flow.scalars.duration
    duration = flow.scalars.duration if reached_close else flow.scalars.time
    slots = int(max(opening["slot"].max(initial=0), rows["slot"].max(initial=0))) + 1
    return RecordedTape(opening, rows, slots, flow.step, flow.model.lattice, duration)


def _simulate_groups(tape: Rows) -> int:
    status = RAN
    while status in (RAN, WAKE):
        status = simulate_group(tape, 1)
    return status


@cache
def _kernel() -> Any:
    return jit.entry_point(_simulate_groups, rows_of(empty_state(1).events, 0))


class _Log:
    """A `Sink` that keeps the events alone."""

    def __init__(self) -> None:
        self.parts: list[np.ndarray] = []

    def signs(self, signs: np.ndarray) -> None:
        pass

    def trades(self, trades: dict[str, np.ndarray]) -> None:
        pass

    def events(self, events: np.ndarray) -> None:
        self.parts.append(events)
