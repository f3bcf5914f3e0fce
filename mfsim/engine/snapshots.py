"""Snapshots of the book, taken at every so many orders, for a run's heat map."""

import copy

import numpy as np

from mfsim.engine.view.record import LEVELS

SNAPSHOTS = 480  # of a session of the usual length
# Orders between two snapshots. A long run wanders too far for one figure, which shows its start.
OUTSIDE_A_SESSION = 10
NO_STEP_DUE = 2**62


class Snapshots:
    """`next_step` is the count of orders before which the next is due. None is due until `start`."""

    def __init__(self, session_orders: int | None) -> None:
        if session_orders:
            self._every = max(session_orders // SNAPSHOTS, 1)
            self._most = 2 * SNAPSHOTS
        else:
            self._every = OUTSIDE_A_SESSION
            self._most = SNAPSHOTS // 4
        self.times: list[float] = []
        self.depths: list[np.ndarray] = []
        self.next_step = NO_STEP_DUE

    def start(self) -> None:
        self.next_step = 0

    def add(self, time: float, depth: np.ndarray) -> None:
        bid_volume = depth.item(1, 0, 0)
        ask_volume = depth.item(1, 1, 0)
        if bid_volume and ask_volume:  # a real book may have an empty side, and no quote to draw
            self.times.append(time)
            self.depths.append(depth)
        self.next_step = self.next_step + self._every if len(self.times) < self._most else NO_STEP_DUE

    def __deepcopy__(self, _: object) -> "Snapshots":
        """The snapshots never change, so a copy shares them."""
        other = copy.copy(self)
        other.times = list(self.times)
        other.depths = list(self.depths)
        return other

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.times), np.array(self.depths).reshape(-1, 2, 2, LEVELS)
