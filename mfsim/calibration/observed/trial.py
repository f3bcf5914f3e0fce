"""A quick session of a fit, for a family that corrects its constants until its sessions look like the data."""

import math
from dataclasses import dataclass

import numpy as np

from mfsim.calibration.observed.traders_view import Stretches, View, spans_of_parts, traders_view
from mfsim.config.resolution import Config
from mfsim.engine.book.state import ENDED, RAN
from mfsim.engine.flow import Flow
from mfsim.engine.model import Model
from mfsim.engine.view.record import MARKET
from mfsim.errors import MfsimError
from mfsim.run.records import Records
from mfsim.run.simulation import new_flow

PARTS = 200  # of a session
LOOK_EVERY = 32  # orders
MOST_ORDERS = 250_000
FIRST_SEED = 10**6  # far from those of the scorecard


@dataclass(frozen=True)
class Trial:
    """What `Observed.trial` gives. Its measures cover only the times of day that the fitted orders cover.

    Attributes:
        records: the `market` record at every 32nd order, as a NumPy array with the record's fields.
        resting: the count of resting orders at the same moments.
        partial_share: the share of the orders that traded, and left some volume at the opposite best price.
        clearing_share: the share of the orders that took all the volume there.
        mean_size: the mean size of a transaction.
        mean_abs_return: the mean size of the mid's move from one transaction to the next, in ticks.
        orders: how many orders the whole trial placed. It stops at 250,000.
        elapsed: the share of the session that the trial reached.
    """

    records: np.ndarray
    resting: np.ndarray
    partial_share: float
    clearing_share: float
    mean_size: float
    mean_abs_return: float
    orders: int
    elapsed: float
    _stretches: Stretches

    def passive(self, wait: float) -> View:
        """What a passive order earns in it, as `Observed.passive` gives it for the data."""
        return traders_view([self._stretches], wait)


class _Tape(Records):
    """It keeps the events as the engine writes them."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, False)
        self.parts: list[np.ndarray] = []

    def events(self, events: np.ndarray) -> None:
        events["flags"] = 0
        self.parts.append(events)


def part_of_session(elapsed: np.ndarray) -> np.ndarray:
    return np.minimum(elapsed * PARTS, PARTS - 1).astype(int)


def trial_of(config: Config, covered: np.ndarray) -> Trial:
    """`covered` marks the parts of the session that count."""
    model = config.model
    if not (config.session and model.reads_market()):
        raise MfsimError("trial() is for a family with a clock, whose components read the market. Use simulate().")
    flow = new_flow(config)
    tape = _Tape(model)
    flow.begin(tape, recording=True, snapshots=False)
    records, resting = _watch(flow, model.duration * (np.flatnonzero(covered)[-1] + 1) / PARTS)
    flow.flush()
    counted = covered[part_of_session(records["elapsed"])]
    if not counted.any():
        counted[:] = True
    trades = tape.tables()["trades"]
    column = {name: trades[name].to_numpy() for name in ("time", "price", "sign", "spread", "mid", "size")}
    log_price = np.log(column["price"]) if model.lattice.currency_tick else column["price"]
    mid_before = log_price - column["sign"] * column["spread"] / 2
    is_covered = covered[part_of_session(column["time"] / model.duration)]
    cleared = (np.abs(column["mid"] - mid_before) > 1e-12)[is_covered]
    partial, clearing = np.bincount(cleared, minlength=2) / (counted.sum() * LOOK_EVERY)
    mean_size = float(column["size"][is_covered].mean()) if is_covered.any() else math.nan
    elapsed = float(records["elapsed"][-1])
    spans = np.minimum(spans_of_parts(covered), elapsed) * model.duration
    stretches = Stretches(np.concatenate(tape.parts), spans)
    if model.lattice.currency_tick:
        ticks = np.exp(mid_before) / model.lattice.currency_tick
    else:
        ticks = mid_before / model.lattice.tick
    moves = np.abs(np.diff(ticks))[is_covered[1:] & is_covered[:-1]]
    return Trial(
        records=records[counted],
        resting=resting[counted],
        partial_share=partial,
        clearing_share=clearing,
        mean_size=mean_size,
        mean_abs_return=float(moves.mean()) if len(moves) else math.nan,
        orders=flow.step,
        elapsed=elapsed,
        _stretches=stretches,
    )


def _watch(flow: Flow, end: float) -> tuple[np.ndarray, np.ndarray]:
    """The record and the count of resting orders, at every few orders up to this time."""
    assert flow.state.optional
    market = flow.state.optional.queues.market
    records = bytearray()
    resting: list[int] = []
    while flow.advance(end, LOOK_EVERY) not in (RAN, ENDED) or not resting:
        records += market.tobytes()
        resting.append(sum(flow.state.book.counts[:2].tolist()))
    return np.frombuffer(records, MARKET), np.array(resting)
