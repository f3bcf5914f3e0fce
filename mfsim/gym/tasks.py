"""The rules of the two tasks. The v0 environments call them from Python, and the v1 environments compile them."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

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
OVER = "The episode is over. Call reset()."
OUTLASTS = "An episode would outlast this market, or it never trades. Lower steps or messages."


class Scales(NamedTuple):
    """What is usual in a market."""

    interval: float  # the time of a step
    spread: float  # the mean, in ticks
    move: float  # the root mean square in a step, in ticks
    volume: float  # traded in a step
    trade_size: float


def with_default_stock(keys: Mapping[str, Any]) -> dict[str, Any]:
    named = any(top(key) in ("stock", "calibration") for key in keys)
    return dict(keys) if named else {**keys, "stock": "aapl_2012"}


def stride_of(interval: float, duration: float) -> float:
    """The time between two looks at the mid and the spread: whole steps, and 10,000 looks to a session at most."""
    return interval * math.ceil(1e-4 * duration / interval)


def usual_move(moves: list[float], interval: float, stride: float) -> float:
    return max(math.sqrt(np.mean(np.square(moves)) * interval / stride) if moves else 0.0, 0.01)


def execution_quantity(quantity: int | None, scales: Scales, steps: int) -> int:
    usual = max(round(PARTICIPATION * scales.volume * steps), 1)
    return whole("quantity", usual if quantity is None else quantity, 1, LARGEST_ORDER)


def quote_quantity(quantity: int | None, scales: Scales) -> int:
    return whole("quantity", max(round(scales.trade_size), 1) if quantity is None else quantity, 1, LARGEST_ORDER)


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
    taken = min(round(wanted), free)
    return taken, min(math.ceil(action[1] * (FASTEST * left / steps_left)), free - taken), wanted - round(wanted)


@also_compiled
def execution_wealth(
    units: float, inverse: bool, quantity: int, left: int, wealth: float, price: float, first_price: float
) -> float:
    """Minus the shortfall in basis points, if what is left trades at this price.

    `wealth` values the position at the first price. `left` is below 0 for a seller.
    """
    gain_on_the_rest = left * underlying(units, inverse, price) * (first_price - price)
    return 1e4 * (wealth + gain_on_the_rest) / (quantity * worth(units, inverse, first_price))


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
