"""The square-root law of impact, in ticks:

    h(J) = scale · J / √max(|J|, knee)        δ = Σ w h(J)        the cost of a fill = Σ w ∫ h(J) dJ

Each term of the sums has a weight w and its own J: the traders' net volume, which fades. A fill adds to the area under
h what it pays, and fading only takes area away. So the costs of all fills never add up to less than 0.
"""

import math

import numpy as np

from mfsim.codes import BUY, sign_of
from mfsim.engine.compiler.helpers import inline, outlined
from mfsim.jit import also_compiled
from mfsim.trading.exchange.rules import Rules
from mfsim.trading.exchange.state import ExchangeState, Scalars

ROUNDING = 1e-9  # in ticks: the most by which two ways of working out δ may differ


@also_compiled
def area(net: float, knee: float) -> float:
    """The integral of h from 0 to this net volume, for a scale of 1."""
    size = abs(net)
    if size <= knee:
        return size * size / (2 * math.sqrt(knee))
    return 2 / 3 * size * math.sqrt(size) - knee * math.sqrt(knee) / 6


def cost_of_fills(rules: Rules, times: np.ndarray, bought: np.ndarray) -> float:
    """What these fills would pay for their impact, in ticks times size. A sale has bought less than 0."""
    gaps = np.diff(times, prepend=0)
    knee = rules.knee
    cost = 0.0
    for weight, rate in zip(rules.law.weights, rules.rates, strict=True):
        net = 0.0
        for kept, size in zip(np.exp(-rate * gaps).tolist(), bought.tolist(), strict=True):
            net *= kept
            cost += weight * (area(net + size, knee) - area(net, knee))
            net += size
    return rules.scale * cost


@inline
def _net_at(state: ExchangeState, term: int, time: float) -> float:
    elapsed = time - state.scalars.net_time
    return state.terms[term].net * math.exp(-elapsed * state.terms[term].rate)


@inline
def _term_impact(state: ExchangeState, term: int, net: float) -> float:
    """One term's part of δ, which is w h(J)."""
    scalars = state.scalars
    return state.terms[term].weight * scalars.scale * net / math.sqrt(max(abs(net), scalars.knee))


@outlined
def impact_at(state: ExchangeState, time: float, bought: int) -> float:
    """δ at this time, if traders had bought this much more."""
    total = 0.0
    for term in range(len(state.terms)):
        total += _term_impact(state, term, _net_at(state, term, time) + bought)
    return total


@inline
def _keeps_shift(state: ExchangeState, bought: int) -> bool:
    return np.rint(impact_at(state, state.scalars.shift_time, bought)) == state.scalars.law_shift


@outlined
def until_shift(state: ExchangeState, side: int, size: int) -> int:
    """As much of this size as traders can buy, or sell, at the present shift: up to the unit that changes it."""
    sign = sign_of(side)
    if size == 1 or not state.scalars.scale or _keeps_shift(state, sign * (size - 1)):
        return size
    # δ rises with what is bought, so bisection finds that unit.
    keeps = 0
    changes = size - 1
    while changes - keeps > 1:
        middle = (keeps + changes) // 2
        if _keeps_shift(state, sign * middle):
            keeps = middle
        else:
            changes = middle
    return changes


@outlined
def count_fill(state: ExchangeState, side: int, size: int) -> float:
    """Add a trader's fill to the net volume, and return its cost in ticks times size."""
    scalars = state.scalars
    cost = 0.0
    for term in range(len(state.terms)):
        before = _net_at(state, term, scalars.time)
        after = before + sign_of(side) * size
        cost += state.terms[term].weight * (area(after, scalars.knee) - area(before, scalars.knee))
        state.terms[term].net = after
    scalars.net_time = scalars.time
    scalars.shift_time = scalars.time
    scalars.steady_until = -math.inf
    return scalars.scale * cost


@inline
def due_shift(state: ExchangeState) -> int:
    """What the shift should be. Most rows come before `steady_until`, and are spared the arithmetic."""
    scalars = state.scalars
    if scalars.shift_time >= scalars.steady_until:
        _round_impact(state)
    if scalars.in_currency:
        return max(scalars.law_shift, _lowest_shift(scalars))
    return scalars.law_shift


@inline
def _lowest_shift(scalars: Scalars) -> int:
    """The bid may fall to one tick. Under a real ask of one tick the bid is 0, with no help from traders."""
    return min(1 + scalars.tape[BUY], 0)


@outlined
def _round_impact(state: ExchangeState) -> None:
    """Set `law_shift`, and the time until which fading cannot change it."""
    scalars = state.scalars
    impact = 0.0
    largest = 0.0  # that δ can reach by fading, when its terms have opposite signs
    speed = 0.0  # a bound on δ's rate of change, since no term fades faster than its net volume
    for term in range(len(state.terms)):
        part = _term_impact(state, term, _net_at(state, term, scalars.shift_time))
        impact += part
        largest += abs(part)
        speed += abs(part) * state.terms[term].rate
    scalars.law_shift = int(np.rint(impact))
    if largest < 0.5 - ROUNDING:
        scalars.steady_until = math.inf
    else:
        margin = 0.5 - ROUNDING - abs(impact - scalars.law_shift)
        scalars.steady_until = scalars.shift_time + margin / speed
