"""What the reactive sign, placement and size share: the features, and the odds of each side and kind."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mfsim.engine.view.record import Floats, MarketRecord
from mfsim.families.reactive.components.features import NAMES
from mfsim.families.reactive.components.kinds import AT_BEST, COUNT, PARTIAL, TRADES, possible
from mfsim.families.reactive.components.tables import FittedComponent, score, too_deep, too_thin

_ODDS = len(NAMES)  # where they start in `market.features`. Each side has a running total over the kinds


@dataclass
class ReactiveFeatures(FittedComponent):
    """A base class for a sign, placement or size that reads the reactive family's features.

    `market.features` then begins with those 64 features, unclipped, in the order of `NAMES`. The numbers after them
    are private.
    """

    NAMES: ClassVar[tuple[str, ...]] = NAMES

    def __post_init__(self) -> None:
        self._load_scores("orders", COUNT)
        self._odds = np.zeros((2, self._width), np.float32)
        self._bits = (1 << np.arange(self._width)).astype(np.int32)
        self._largest = max(self._depth * self._table("size", "largest"), 1.0)

    def share_features(self, features: Floats, market: MarketRecord) -> None:
        """Work the features out. mfsim calls this once for an order, however many components inherit it."""
        score(self, market, features)
        can_buy = np.int32(possible(market, 0, self._largest))
        can_sell = np.int32(possible(market, 1, self._largest))
        for kind in range(len(self._bits)):  # all in 32 bits, so that the processor takes 8 kinds at once
            even = self._even[kind]
            odd = self._odd[kind]
            bit = self._bits[kind]
            self._odds[0, kind] = _exp(even + odd) * np.float32(np.int32(can_buy & bit) != 0)
            self._odds[1, kind] = _exp(even - odd) * np.float32(np.int32(can_sell & bit) != 0)
        for side in range(2):
            self._odds[side, AT_BEST] /= too_deep(self, market, side)
            thinness = too_thin(self, market, 1 - side)
            for kind in range(PARTIAL + 1, TRADES):
                self._odds[side, kind] /= thinness
        buys = sells = 0.0
        for kind in range(COUNT):
            buys = buys + np.float64(self._odds[0, kind])
            sells = sells + np.float64(self._odds[1, kind])
            features[_ODDS + kind] = buys
            features[_ODDS + COUNT + kind] = sells


def odds(market: MarketRecord, side: int, kinds: int) -> float:
    """Of this many first kinds together."""
    return market.features[_ODDS + side * COUNT + kinds - 1]


def draw_kind(market: MarketRecord, draw: float, kinds: int) -> int:
    """One of this many first kinds, for the order at hand."""
    side = int(market.side > 0)
    target = draw * odds(market, side, kinds)
    kind = 0
    for first in range(1, kinds):
        kind += odds(market, side, first) <= target
    return kind if target > 0 else 0


def _exp(x: np.float32) -> np.float32:
    """e^x to 4 digits, as the 64th power of a series. Unlike `math.exp`, it is worked out for many kinds at once."""
    one = np.float32(1)
    x = min(max(x, np.float32(-30)), np.float32(30)) * np.float32(1 / 64)
    y = one + x * (one + x * (np.float32(1 / 2) + x * (np.float32(1 / 6) + x * np.float32(1 / 24))))
    for _ in range(6):
        y *= y
    return y
