"""The settings of an exchange: the law of impact, and the session's totals that give that law its scale."""

import math
from typing import NamedTuple

LINEAR_SECONDS = 4  # impact is linear up to the volume that the market trades in this time
WAIT = 10  # transactions


class ImpactLaw(NamedTuple):
    """The square-root law. Its impact is a weighted sum of terms, each of which fades with its own time."""

    Y: float
    decays: tuple[float, ...]  # in seconds
    weights: tuple[float, ...]  # they add up to 1


NO_IMPACT = ImpactLaw(Y=0.0, decays=(1.0,), weights=(1.0,))


class Totals(NamedTuple):
    """How much the market moves and trades in one session."""

    volatility: float  # in ticks
    volume: float
    transactions: float
    duration: float  # in the market's own time
    second: float = 1.0  # one second in that time, which may count orders

    @property
    def wait(self) -> float:
        """The usual time for ten transactions, after which taken volume comes back."""
        return WAIT * self.duration / max(self.transactions, 1)


class Rules(NamedTuple):
    law: ImpactLaw
    totals: Totals
    min_orders: int  # on each side, which no trader can take

    @property
    def scale(self) -> float:
        """Y σ / √v, in ticks. The ratio is the same for a second as for a session."""
        if not self.totals.volume:
            return 0.0
        return self.law.Y * self.totals.volatility / math.sqrt(self.totals.volume)

    @property
    def knee(self) -> float:
        """The net volume below which impact is linear."""
        volume_a_second = self.totals.volume / self.totals.duration * self.totals.second
        return max(LINEAR_SECONDS * volume_a_second, 1e-9)

    @property
    def rates(self) -> list[float]:
        """How fast each term fades, in the market's own time."""
        return [1 / (decay * self.totals.second) for decay in self.law.decays]
