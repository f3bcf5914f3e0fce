"""The rules of the two tasks. The v0 environments call them from Python, and the v1 environments compile them."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mfsim.config.dotted import top
from mfsim.errors import MfsimError
from mfsim.jit import also_compiled
from mfsim.parameters import whole
from mfsim.trading.contract import underlying, worth
from mfsim.trading.order import LARGEST_ORDER

LARGEST = 5.0  # of an observation
DEPTH = 5  # levels, in the second imbalance
PARTICIPATION = 0.1
FASTEST = 4  # times the even pace
MARGIN = 0.05  # of a session. No episode comes this near to its open or its close
EXECUTION_FEATURES = 7  # the length of an observation
MAKING_FEATURES = 6
LOOK_SHARE = 1e-4  # of a session: the least time between two looks at the mid
SMALLEST_MOVE = 0.01  # in ticks, since observations are divided by the usual move
BASIS_POINTS = 1e4  # in 1
OVER = "The episode is over. Call reset()."
OUTLASTS = "An episode would outlast this market, or it never trades. Lower steps or messages."


class Scales(NamedTuple):
    """What is usual in a market."""

    interval: float  # the time of a step
    spread: float  # the mean, in ticks
    move: float  # the root mean square in a step, in ticks
    volume: float  # traded in a step
    trade_size: float


class Usual(Protocol):
    """The scales that an observation is measured in. `Scales` and v1's `Task` both have them."""

    @property
    def spread(self) -> float: ...
    @property
    def move(self) -> float: ...


def with_default_stock(keys: Mapping[str, Any]) -> dict[str, Any]:
    named = any(top(key) in ("stock", "calibration") for key in keys)
    return dict(keys) if named else {**keys, "stock": "aapl_2012"}


def stride_of(interval: float, duration: float) -> float:
    """The time between two looks at the mid and the spread: whole steps, and 10,000 looks to a session at most."""
    return interval * math.ceil(LOOK_SHARE * duration / interval)


def usual_move(moves: list[float], interval: float, stride: float) -> float:
    if not moves:
        return SMALLEST_MOVE
    variance = np.mean(np.square(moves)) * interval / stride
    return max(math.sqrt(variance), SMALLEST_MOVE)


def execution_quantity(quantity: int | None, scales: Scales, steps: int) -> int:
    usual = max(round(PARTICIPATION * scales.volume * steps), 1)
    return whole("quantity", usual if quantity is None else quantity, 1, LARGEST_ORDER)


def quote_quantity(quantity: int | None, scales: Scales) -> int:
    usual = max(round(scales.trade_size), 1)
    return whole("quantity", usual if quantity is None else quantity, 1, LARGEST_ORDER)


def checked_penalty(penalty: object) -> float:
    if not (isinstance(penalty, Real) and 0 <= float(penalty) < math.inf):
        raise MfsimError(f"penalty must be a number, 0 or more, not {penalty!r}.")
    return float(penalty)


def as_numbers(action: ArrayLike) -> np.ndarray:
    """What is no array of numbers becomes NaN, which every caller refuses."""
    try:
        return np.asarray(action, float)
    except (TypeError, ValueError):
        return np.array(math.nan)


def checked_action(action: ArrayLike, low: float) -> tuple[float, float]:
    """An action outside its range is clipped."""
    values = as_numbers(action).ravel().tolist()
    if len(values) != 2 or math.isnan(values[0]) or math.isnan(values[1]):
        raise MfsimError(f"An action is two numbers from {low:g} to 1, not {action!r}.")
    return min(max(values[0], low), 1.0), min(max(values[1], low), 1.0)


@also_compiled
def execution_sizes(
    action: tuple[float, float], left: int, steps_left: int, owed: float, free: int
) -> tuple[int, int, float]:
    """The sizes of the market order and of the resting order, which add up to `free` at most, and the new `owed`.

    What rounding leaves over is `owed` to the next step, or a small quantity would not trade evenly.
    """
    wanted = owed + action[0] * FASTEST * (left - owed) / steps_left
    rounded = round(wanted)
    taken = min(rounded, free)
    fastest_pace = FASTEST * left / steps_left
    rests = min(math.ceil(action[1] * fastest_pace), free - taken)
    return taken, rests, wanted - rounded


@also_compiled
def size_with_latency(action: tuple[float, float], remaining: int, at_best: bool) -> int:
    """With latency, an execution's resting order stays whole or is withdrawn, and is not replaced."""
    return remaining if action[1] > 0 and at_best else 0


@also_compiled
def execution_wealth(
    units: float, inverse: bool, quantity: int, left: int, wealth: float, price: float, first_price: float
) -> float:
    """Minus the shortfall in basis points, if what is left trades at this price.

    `wealth` values the position at the first price. `left` is below 0 for a seller.
    """
    gain_on_the_rest = left * underlying(units, inverse, price) * (first_price - price)
    return BASIS_POINTS * (wealth + gain_on_the_rest) / (quantity * worth(units, inverse, first_price))


@also_compiled
def spread_value(units: float, inverse: bool, first_price: float, spread_higher: float) -> float:
    """The currency that one size gains when the first price rises by the usual spread."""
    return underlying(units, inverse, first_price) * (spread_higher - first_price)


@also_compiled
def quote_prices(action: tuple[float, float], best_bid: int, best_ask: int, spread: float) -> tuple[int, int]:
    """A market maker's bid and ask. Neither crosses the others' quotes, or the other."""
    bid = min(best_bid - round(action[0] * spread), best_ask - 1)
    ask = max(best_ask + round(action[1] * spread), best_bid + 1)
    return (best_bid, best_ask) if bid >= ask else (bid, ask)


@also_compiled
def quote_size(room: int, quantity: int) -> int:
    """The size of a market maker's quote, where its limit leaves this much room."""
    return min(max(room, 0), quantity)


@also_compiled
def keeps_place(remaining: int, same_price: bool, size: int) -> bool:
    """Whether an old quote serves as the new one of this size, and so keeps its place in the queue."""
    return remaining > 0 and size > 0 and same_price


@also_compiled
def may_quote(price: int, size: int, in_currency: bool) -> bool:
    """Whether a new quote can be sent. Only a log price may be 0 or less."""
    return size > 0 and (price > 0 or not in_currency)


@also_compiled
def making_reward(gain: float, spread: float, quantity: int, position: int, penalty: float) -> float:
    """A step's gain in usual spreads on one quote, less the charge on the inventory.

    `gain` is in currency, and `spread` is the `spread_value`.
    """
    inventory = position / quantity
    return gain / (spread * quantity) - penalty * inventory**2


# An observation is the task's features and then the market's, each of them `clipped`.


@also_compiled
def execution_features(
    usual: Usual, sign: int, steps_left: int, steps: int, left: int, quantity: int, rise: float
) -> tuple[float, float, float]:
    """The time left, the quantity left and the drift. The mid has risen by `rise` since the start."""
    drift = sign * rise / (usual.move * math.sqrt(steps))
    return steps_left / steps, left / quantity, drift


@also_compiled
def making_features(steps_left: int, steps: int, position: int, most: int) -> tuple[float, float]:
    """The time left and the inventory."""
    return steps_left / steps, position / most


@also_compiled
def market_features(
    usual: Usual, sign: int, spread: int, best: tuple[int, int], deep: tuple[int, int], move: float
) -> tuple[float, float, float, float]:
    """The spread, two imbalances and the last move, as the side with this sign sees them.

    `best` has the volumes of the best bid and ask, and `deep` those of each side's best DEPTH levels.
    """
    return (
        math.log(max(spread, 1) / usual.spread),
        sign * (best[0] - best[1]) / max(best[0] + best[1], 1),
        sign * (deep[0] - deep[1]) / max(deep[0] + deep[1], 1),
        sign * move / usual.move,
    )


@also_compiled
def clipped(feature: float) -> float:
    return min(max(feature, -LARGEST), LARGEST)
