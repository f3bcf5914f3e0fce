"""A day of order flow, real or simulated, as tables of its orders and its cancellations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfsim.codes import ADD, BUY, SELL, key_of, sign_of
from mfsim.data.replay.order_flow import OrderFlow
from mfsim.data.replay.playback import cancellation_rows, chosen_records, playback_of
from mfsim.data.replay.tape import OPENS, Tape
from mfsim.engine.book.heaps import FARTHEST_KEY
from mfsim.engine.book.state import LARGEST_SIZE
from mfsim.engine.snapshots import SNAPSHOTS
from mfsim.engine.view.record import CLEARING, PARTIAL
from mfsim.run.pictures import heat_map
from mfsim.trading.contract import Contract

ORDER = np.dtype(
    [
        ("time", "f8"),
        ("best", "i8", 2),  # each side's key, after the order
        ("mid", "f8"),  # this and the next two are what the order met
        ("spread", "f4"),
        ("volume", "f4", 2),
        ("size", "f4"),
        ("q", "f4"),
        ("part", "f4"),  # what a transaction took of a level that it did not clear,
        ("part_of", "f4"),  # and the volume there
        ("resting", "i4"),  # the orders in the book after it
        ("session", "i4"),  # no return spans two
        ("side", "i1"),
        ("kind", "i1"),  # as in `market.last_kind`
        ("cleared", "i1"),  # levels
    ]
)
CANCELLATION = np.dtype(
    [
        ("step", "i4"),
        ("distance", "f4"),
        ("size", "f4"),
        ("lifetime", "f4"),
        ("delay", "f8"),
        ("side", "i1"),
    ]
)


@dataclass(frozen=True)
class Day:
    """Prices are in ticks, sizes in lots, and times in seconds from the first order."""

    tape: Tape
    lot: float  # the tape's size that is one whole size here
    contract: Contract
    orders: np.ndarray  # ORDER
    cancellations: np.ndarray  # CANCELLATION. `delay` is from the order before, and `lifetime` is NaN if unknown
    depths: np.ndarray  # the prices and volumes that evenly spaced orders met

    @property
    def duration(self) -> float:
        return max(float(self.orders["time"][-1]), 1e-9)

    def heat_map(self) -> dict[str, Any] | None:
        lattice = self.tape.lattice
        trades = self.orders[self.orders["kind"] >= PARTIAL]
        signs = sign_of(trades["side"])
        prices = (trades["mid"] + signs * trades["spread"] / 2) * lattice.tick
        times = self.orders["time"][:: _between_snapshots(len(self.orders))]
        two_sided = (self.depths[:, 1, :, 0] > 0).all(axis=1)
        found = heat_map(
            times[two_sided], self.depths[two_sided], np.array([trades["time"], prices, signs]), lattice.tick
        )
        return found and found | {"currency": not lattice.logarithmic}

    def log_prices(self, ticks: np.ndarray) -> np.ndarray:
        lattice = self.tape.lattice
        with np.errstate(divide="ignore", invalid="ignore"):
            return lattice.origin + ticks * lattice.tick if lattice.logarithmic else np.log(ticks * lattice.tick)


def days_of(flow: OrderFlow, lot: float | None = None) -> list[Day]:
    lot = lot or flow.lot()
    contract = flow.contract()
    days = []
    steps = np.flatnonzero(flow.steps["used"])
    for tape in flow.days:
        orders = np.zeros(np.count_nonzero(tape.rows["flags"] & OPENS), ORDER)
        own_steps, steps = np.split(steps, [len(orders)])
        orders["session"] = flow.steps["session"][own_steps]
        orders["resting"] = flow.steps["orders"][own_steps].sum(axis=1)
        every = _between_snapshots(len(orders))
        depths = []
        start = 0
        for before, after in chosen_records(playback_of(tape, 1, lot), np.ones(len(orders), bool)):
            _describe(orders[start : start + len(before)], before, after)
            shown = before[-start % every :: every]
            depths.append(np.stack([shown["prices"], shown["volumes"]], axis=1))
            start += len(before)
        days.append(Day(tape, lot, contract, orders, _cancellations(tape.rows, orders, lot), np.concatenate(depths)))
    return days


def _between_snapshots(orders: int) -> int:
    return max(orders // SNAPSHOTS, 1)


def _describe(orders: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    """From the records that the orders met and left."""
    side = (after["last_sign"] < 0).astype(np.int64)
    rows = np.arange(len(orders))
    for name in ("time", "mid", "spread", "volume"):
        orders[name] = before[name]
    orders["side"] = side
    orders["kind"] = after["last_kind"]
    orders["size"] = after["last_size"]
    for one in (BUY, SELL):  # a side that is left empty keeps its last price
        prices = np.where(after["volume"][:, one] > 0, after["prices"][:, one, 0], before["prices"][:, one, 0])
        orders["best"][:, one] = key_of(one, prices)
    orders["q"] = key_of(side, before["prices"][rows, side, 0] - after["last_price"])

    trades = np.flatnonzero(after["last_kind"] >= PARTIAL)
    other = 1 - side[trades]
    keys = key_of(other[:, None], before["prices"][trades, other])
    volumes = before["volumes"][trades, other]
    gone = (keys < orders["best"][trades, other][:, None]) & (volumes > 0)
    cleared = np.maximum(gone.sum(axis=1), after["last_kind"][trades] == CLEARING)
    orders["cleared"][trades] = cleared
    orders["part"][trades] = np.maximum(after["last_size"][trades] - (volumes * gone).sum(axis=1), 0)
    orders["part_of"][trades] = volumes[np.arange(len(trades)), np.minimum(cleared, volumes.shape[1] - 1)]


def _cancellations(rows: np.ndarray, orders: np.ndarray, lot: float) -> np.ndarray:
    opens = np.flatnonzero(rows["flags"] & OPENS)
    which = opens[0] + np.flatnonzero(cancellation_rows(rows[opens[0] :]))
    placed = np.full(rows["order"].max() + 2, np.nan)
    adds = opens[rows["event"][opens] == ADD]
    placed[rows["order"][adds]] = rows["time"][adds]
    found = np.zeros(len(which), CANCELLATION)
    time = rows["time"][which]
    found["step"] = step = np.searchsorted(opens, which) - 1
    found["side"] = rows["side"][which]
    found["size"] = np.rint(rows["size"][which] / lot).clip(1, LARGEST_SIZE)
    found["distance"] = np.clip(rows["key"][which] - orders["best"][step, found["side"]], 0, FARTHEST_KEY)
    found["lifetime"] = time - placed[rows["order"][which]]
    found["delay"] = time - rows["time"][opens[step]]
    return found
