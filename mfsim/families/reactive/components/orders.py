"""The next order's side, price and size. One multinomial logit over side and kind lies behind all three.

Each component draws its own part given those before it, so any of them can be swapped for another option.
"""

import math
from dataclasses import dataclass

from mfsim.engine.view.record import MarketRecord
from mfsim.families.reactive.components.features import octave
from mfsim.families.reactive.components.kinds import (
    AT_BEST,
    CLEARS_MORE,
    COUNT,
    INSIDE,
    JOINS,
    OCTAVES,
    ONE_TICK,
    OPENS,
    REMAINDER,
    TRADES,
    depth,
    is_occupied,
    limit_kind,
    quarter,
    remainder,
    shown,
)
from mfsim.families.reactive.components.odds import ReactiveFeatures, draw_kind, odds
from mfsim.families.reactive.components.tables import next_draw, pick

QUANTILES = 32
SIZE_QUANTILES = 128
VOLUME_OCTAVES = 16  # of the volume at a price, in round lots


@dataclass
class ReactiveSign(ReactiveFeatures):
    """Buys or sells as the fitted flow would in this market. It needs a calibration or a fitted stock."""

    def choose(self, draw: float, market: MarketRecord) -> float:
        buys = odds(market, 0, COUNT)
        sells = odds(market, 1, COUNT)
        return 1.0 if draw * (buys + sells) < buys else -1.0


@dataclass
class ReactivePlacement(ReactiveFeatures):
    """Trades, or rests inside the spread, at the best or behind it, as the fitted flow would in this market."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._inside = self._table("placement", "inside")
        self._behind = self._table("placement", "behind")

    def place(self, draw: float, spread: float, tick: float, trend: float, market: MarketRecord) -> float:
        kind = draw_kind(market, draw, COUNT)
        draw = next_draw(draw)
        if kind < TRADES:
            return math.inf
        if kind >= OPENS:
            distance = int(pick(self._behind[kind - OPENS], draw))
            return -tick * (_nearest_occupied(market, distance) if kind >= JOINS else _nearest_empty(market, distance))
        if INSIDE <= kind < AT_BEST:
            first, last = quarter(market.spread, kind - INSIDE)
            return min(max(int(pick(self._inside[kind - INSIDE], draw) * market.spread + 0.5), first), last) * tick
        return (remainder(market, market.side) if kind == REMAINDER else int(kind == ONE_TICK)) * tick


def _nearest_occupied(market: MarketRecord, distance: int) -> int:
    """In the same octave."""
    found = 0
    own = min(octave(distance), OCTAVES)
    for level in range(1, shown(market, market.side)):
        other = depth(market, market.side, level)
        if min(octave(other), OCTAVES) == own and (not found or abs(other - distance) < abs(found - distance)):
            found = other
    return found or distance


def _nearest_empty(market: MarketRecord, distance: int) -> int:
    """In the same octave."""
    for turn in range(32):
        other = distance + (turn + 1) // 2 * (1 if turn & 1 else -1)
        if other > 0 and octave(other) == octave(distance) and not is_occupied(market, market.side, other):
            return other
    return distance


@dataclass
class ReactiveSize(ReactiveFeatures):
    """A limit order takes a real size of its kind. A transaction takes part of the best, or clears levels."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._limits = self._sizes("limit")
        self._parts = self._sizes("part")
        self._levels = self._table("size", "levels")
        self._goes_on = self._table("size", "goes_on")
        self._round_lot = self._depth * self._table("size", "round_lot")

    def choose(self, draw: float, market: MarketRecord) -> float:
        if market.q < market.spread:
            return pick(self._limits[limit_kind(market, market.side, market.q) - TRADES], draw)
        kind = draw_kind(market, draw, TRADES)
        draw = next_draw(draw)
        volumes = market.volumes[1 - market.side]
        size = 0
        level = 0
        levels = min(int(pick(self._levels, draw)), len(volumes) - 1) if kind == CLEARS_MORE else kind
        while level < levels and volumes[level + 1] and size + volumes[level] <= self._largest:
            if depth(market, 1 - market.side, level + 1) - depth(market, 1 - market.side, level) > self._widest:
                break
            size = size + volumes[level]
            level = level + 1
        if not level or next_draw(draw) < self._goes_on[kind]:
            size += _part(self, volumes[level], next_draw(next_draw(draw)))
        return min(max(size, 1), self._largest)


def _part(self: ReactiveSize, volume: int, draw: float) -> int:
    """One of the real sizes that took part of a like volume, and that is less than this one."""
    sizes = self._parts[min(octave(int(volume / self._round_lot)), VOLUME_OCTAVES - 1)]
    smaller = 0
    for size in sizes:
        smaller += size < volume
    return int(sizes[int(draw * smaller)]) if smaller else volume // 2
