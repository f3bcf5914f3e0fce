"""The reactive clock: the usual gap at this time of the session, times a real multiple of it."""

from dataclasses import dataclass

import numpy as np

from mfsim.engine.view.record import MarketRecord
from mfsim.families.reactive.components.tables import FittedComponent, pick

TIMES = 200  # parts of the session
GAP_QUANTILES = 24
# A gap depends on the last order, the cancellations that are due, and the activity over 8 and over 128 orders.
CELLS = (3, 3, 4, 3)


@dataclass
class ReactiveArrival(FittedComponent):
    """Real gaps, by the last order, recent activity and the time of day. Cancellations fall between the orders."""

    def __post_init__(self) -> None:
        self._pace = self._table("clock", "pace")
        self._gaps = self._table("clock", "gaps")
        self._short = self._table("clock", "short_cuts")
        self._long = self._table("clock", "long_cuts")
        self._delays = self._table("clock", "delays").clip(0, 1)

    def choose(self, draw: float, market: MarketRecord) -> float:
        pace = pick(self._pace, market.elapsed)
        short = _bin(market.mean_waits[0] / pace, self._short)
        long = _bin(market.mean_waits[1] / pace, self._long)
        return pace * pick(self._gaps[max(market.last_kind - 2, 0), min(market.due, 2), short, long], draw)

    def delay(self, draw: float, gap: float, market: MarketRecord) -> float:
        return gap * pick(self._delays[max(market.last_kind - 2, 0)], draw)


def _bin(value: float, cuts: np.ndarray) -> int:
    found = 0
    for cut in cuts:
        found += value > cut
    return found
