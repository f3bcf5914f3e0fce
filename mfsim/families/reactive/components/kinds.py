"""The kinds of order that the reactive flow chooses among. q counts ticks from the same best toward the other."""

from mfsim.engine.view.record import MarketRecord
from mfsim.families.reactive.components.features import octave

OCTAVES = 10  # of distance behind the best. The last has no end
NAMES = (
    "partial", "clears_1", "clears_2", "clears_more", "remainder", "one_tick_inside",
    *(f"inside_quarter_{i}" for i in range(1, 5)), "at_best",
    *(f"{what}_{2**i}_behind" for what in ("opens", "joins") for i in range(OCTAVES)),
)  # fmt: skip
PARTIAL = 0
CLEARS_MORE = 3
REMAINDER = 4
ONE_TICK = 5
INSIDE = 6
AT_BEST = 10
OPENS = 11
JOINS = 11 + OCTAVES
TRADES = REMAINDER  # the kinds before it are transactions
COUNT = len(NAMES)


def depth(market: MarketRecord, side: int, level: int) -> int:
    """How far behind the best a level is."""
    return abs(market.prices[side, level] - market.prices[side, 0])


def shown(market: MarketRecord, side: int) -> int:
    return min(market.levels[side], market.prices.shape[1])


def is_occupied(market: MarketRecord, side: int, distance: int) -> bool:
    found = 0
    for level in range(shown(market, side)):
        found += depth(market, side, level) == distance
    return found > 0


def remainder(market: MarketRecord, side: int) -> int:
    """The q of the price that this side has just cleared, or 0. A marketable order's remainder would rest there."""
    q = market.ask - market.last_price if side else market.last_price - market.bid
    return q if market.last_kind == 4 and market.last_sign == 1 - 2 * side and 0 < q < market.spread else 0


def limit_kind(market: MarketRecord, side: int, q: int) -> int:
    if q == 0:
        return AT_BEST
    if q < 0:
        return (JOINS if is_occupied(market, side, -q) else OPENS) + min(octave(-q), OCTAVES) - 1
    if q == remainder(market, side):
        return REMAINDER
    return ONE_TICK if q == 1 else INSIDE + min(4 * q // market.spread, 3)


def quarter(spread: int, index: int) -> tuple[int, int]:
    """The first and last q, from 2 on, in this quarter of the spread."""
    return max((index * spread + 3) >> 2, 2), (((index + 1) * spread + 3) >> 2) - 1


def possible(market: MarketRecord, side: int, largest: float) -> int:
    """A bit for each kind that the book allows. No transaction is larger than `largest`."""
    left = remainder(market, side)
    bits = 1 << AT_BEST | int(market.volume[1 - side] > 1) << PARTIAL | int(left > 0) << REMAINDER
    bits |= int(market.spread > 1 and left != 1) << ONE_TICK
    volume = 0
    for levels in range(1, TRADES):
        volume += market.volumes[1 - side, levels - 1]
        bits |= int(volume <= largest and market.volumes[1 - side, levels] > 0) << levels
    for index in range(4):
        first, last = quarter(market.spread, index)
        bits |= int(first <= last) << (INSIDE + index)
    near = far = 0  # a bit for each occupied distance below 64, and for each 64 ticks that hold one
    for level in range(shown(market, side)):
        distance = depth(market, side, level)
        near |= int(distance < 64) << (distance & 63)
        far |= 1 << min(distance >> 6, 1 << OCTAVES - 7)
    for index in range(6):
        whole = (1 << (1 << index)) - 1
        occupied = near >> (1 << index) & whole
        bits |= int(occupied != whole) << (OPENS + index) | int(occupied > 0) << (JOINS + index)
    for index in range(OCTAVES - 6):  # these octaves have more prices than the record has levels, and so are never full
        occupied = far >> (1 << index) & (1 << (1 << index)) - 1
        bits |= 1 << (OPENS + 6 + index) | int(occupied > 0) << (JOINS + 6 + index)
    return bits
