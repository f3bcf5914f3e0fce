"""The square-root law: δ = Y σ J / √(V max(|J|, V/1000)), where J is the traders' net volume, which fades."""

import math

import numpy as np

from mfsim.codes import BUY, sign_of
from mfsim.engine.compiler.helpers import inline
from mfsim.trading.exchange.state import Scalars

UNLIMITED = 2**62


@inline
def net_at(scalars: Scalars, time: float) -> float:
    return scalars.net * math.exp((scalars.net_time - time) * scalars.forgetting)


@inline
def impact_of(scalars: Scalars, net: float) -> float:
    """δ, in ticks."""
    return scalars.scale * net / math.sqrt(max(abs(net), scalars.knee))


@inline
def _net_for(scalars: Scalars, impact: float) -> float:
    """The inverse of `impact_of`."""
    root = impact / scalars.scale
    return root * max(abs(root), math.sqrt(scalars.knee))


@inline
def until_shift(scalars: Scalars, side: int) -> int:
    """How much traders can buy, or sell, before the shift changes."""
    if not scalars.scale:
        return UNLIMITED
    sign = sign_of(side)
    left = sign * (_net_for(scalars, scalars.law_shift + sign / 2) - net_at(scalars, scalars.shift_time))
    return int(min(max(np.ceil(left), 1), UNLIMITED))


@inline
def count_fill(scalars: Scalars, side: int, size: int) -> None:
    scalars.net = net_at(scalars, scalars.time) + sign_of(side) * size
    scalars.net_time = scalars.shift_time = scalars.time
    scalars.steady_until = -math.inf


@inline
def due_shift(scalars: Scalars) -> int:
    """What the shift should be. Most rows come before `steady_until`, and are spared the arithmetic."""
    if scalars.shift_time >= scalars.steady_until:
        scalars.law_shift = int(np.rint(impact_of(scalars, net_at(scalars, scalars.shift_time))))
        scalars.steady_until = math.inf
        if scalars.law_shift:
            lower = _net_for(scalars, abs(scalars.law_shift) - 0.5)
            scalars.steady_until = scalars.net_time + (math.log(abs(scalars.net) / lower) - 1e-9) / scalars.forgetting
    lowest = min(1 + scalars.tape[BUY], 0)  # under a real ask of one tick the bid is 0, with no help from traders
    return max(scalars.law_shift, lowest) if scalars.in_currency else scalars.law_shift
