"""What the reactive flow sees. The fit and the simulation both compile `features`, so they cannot disagree.

Swapping buys and sells leaves the even features alone, and negates the odd ones.
"""

import math

import numpy as np

from mfsim.engine.view.record import MarketRecord

SCALES = ("median_spread", "move")  # in ticks. The move is over 64 orders
DEEP = 10  # levels
_OF_A_SIDE = ("volume", "orders", "gap", "near_volume", "near_orders", "volume_squared", "second_volume", "deep_volume")
_KINDS = ("behind", "at_best", "inside", "partial", "clearing")  # as in `market.last_kind`
EVEN = (
    "constant", "spread", "one_tick", "inverse_spread", "wide_spread", *_OF_A_SIDE,
    *(f"after_{kind}" for kind in _KINDS[1:]), "cancels", "mean_cancels", "cancel_move",
    "time", "early", "opening", "late", "imbalance", "wait", "value",
)  # fmt: skip
ODD = (
    *_OF_A_SIDE, *(f"after_{kind}" for kind in _KINDS),
    *(f"trades_{span}" for span in (3, 12, 48, 192, 768)), *(f"limits_{span}" for span in (4, 32, 256)),
    *(f"trend_{span}" for span in (4, 16, 64, 256)), "cancels", "mean_cancels", "cancel_move",
    "imbalance", "imbalance_one_tick", "trend_4_spread", "trend_16_spread", "clearing_spread", "wait",
    "value", "value_spread", "value_wait",
)  # fmt: skip
NAMES = (*EVEN, *(f"signed_{name}" for name in ODD))
EVENS = len(EVEN)
COUNT = len(NAMES)
OF_THE_VALUE = np.array(["value" in name for name in NAMES])  # tables with no hidden value leave these out
LARGEST_Z = 4.0


def log(x: float) -> float:
    """The logarithm to base 2, drawn straight between powers of two. That is how a float stores x, so it is free."""
    return np.float32(x).view(np.int32) * 2.0**-23 - 127


def soft(x: float) -> float:
    """x near 0, and its logarithm far from it."""
    return math.copysign(log(1 + abs(x)), x)


def octave(n: float | np.int32) -> int:
    """0, 1, 2 to 3, 4 to 7 and so on are the octaves 0, 1, 2, 3."""
    return max(int(np.float32(n).view(np.int32) >> 23) - 126, 0)


def _side(market: MarketRecord, side: int, per_size: float) -> tuple[float, ...]:
    deep = 0
    for level in range(DEEP):
        deep += market.volumes[side, level]
    volume = log(market.volume[side] * per_size)
    return (
        volume,
        log(market.orders[side]),
        log(max(market.gap[side], 1)),
        log(market.near_volume[side] * per_size),
        log(market.near_orders[side]),
        volume**2,
        log(market.volumes[side, 1] * per_size + 1),
        log(deep * per_size),
    )


def time_features(t: float) -> tuple[float, float, float, float]:
    """Of the share of the session that has gone."""
    early = math.exp(-8 * t)
    return t, early, early * early * early * early * early, max(t - 0.5, 0.0)


def features(market: MarketRecord, scales: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The even features and the odd ones, in the order of NAMES.

    `scales` are SCALES, then the inverse of the usual distance from the mid to the value, or 0 if there is none,
    and then the inverse of the day's depth, which turns volumes into those of the fitted day.
    """
    median_spread = scales[0]
    move = scales[1]
    spread = log(market.spread)
    one_tick = 1.0 * (market.spread == 1)
    bid = _side(market, 0, scales[3])
    ask = _side(market, 1, scales[3])
    imbalance = bid[0] - ask[0]
    sign = float(market.last_sign)
    kind = market.last_kind
    lean = imbalance / (2 + abs(imbalance))
    cancel_move = soft(market.cancel_move * 8 / move)
    t, early, opening, late = time_features(market.elapsed)
    # A move grows as the root of the orders. Each trend is over half the usual move of its span.
    trend_4 = soft((market.mid - market.mean_mids[0]) * 8 / move)
    trend_16 = soft((market.mid - market.mean_mids[1]) * 4 / move)
    trend_64 = soft((market.mid - market.mean_mids[2]) * 2 / move)
    trend_256 = soft((market.mid - market.mean_mids[3]) / move)
    wait = log(0.001 + market.wait / (market.mean_waits[1] + 1e-9))
    trades = market.trade_signs
    limits = market.limit_signs
    z = min(max((market.value - market.mid) * scales[2], -LARGEST_Z), LARGEST_Z)
    even = (
        1.0, spread, one_tick, 1 / market.spread, max(spread - log(median_spread), 0.0),
        bid[0] + ask[0], bid[1] + ask[1], bid[2] + ask[2], bid[3] + ask[3], bid[4] + ask[4],
        bid[5] + ask[5], bid[6] + ask[6], bid[7] + ask[7],
        1.0 * (kind == 1), 1.0 * (kind == 2), 1.0 * (kind == 3), 1.0 * (kind == 4),
        soft(market.cancels), soft(market.mean_cancels), abs(cancel_move),
        t, early, opening, late, abs(imbalance), wait, abs(z),
    )  # fmt: skip
    odd = (
        imbalance, bid[1] - ask[1], bid[2] - ask[2], bid[3] - ask[3], bid[4] - ask[4],
        bid[5] - ask[5], bid[6] - ask[6], bid[7] - ask[7],
        sign * (kind == 0), sign * (kind == 1), sign * (kind == 2), sign * (kind == 3), sign * (kind == 4),
        trades[0], trades[1], trades[2], trades[3], trades[4], limits[0], limits[1], limits[2],
        trend_4, trend_16, trend_64, trend_256,
        soft(market.signed_cancels), soft(market.mean_signed_cancels), cancel_move,
        lean, lean * one_tick, trend_4 * spread, trend_16 * spread, sign * (kind == 4) * spread, sign * wait,
        z, z * spread, z * wait,
    )  # fmt: skip
    return even, odd
