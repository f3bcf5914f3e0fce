"""Two views of a market through time: its book as a heat map, and its signature plot."""

from typing import Any

import numpy as np

from mfsim.statistics.curves import Curve

TIME_COLUMNS = 240
PRICE_ROWS = 110
MOST_TRADES = 300
_LOW_QUANTILE = 0.005  # of the bids. Rarer quotes do not widen the heat map
_HIGH_QUANTILE = 0.995  # of the asks
_LEAST_MARGIN = 5  # ticks beyond those quotes
_DECIMALS = 10  # of a price
_TOO_FEW_MIDS = 100  # for a signature plot
_MOST_SAMPLES = 2**15  # of the mid
_FEWEST_INTERVALS = 8  # of the longest length


def heat_map(times: np.ndarray, depths: np.ndarray, trades: np.ndarray, tick: float) -> dict[str, Any] | None:
    """The volume at each time and price, with the quotes and some trades.

    `depths[i]` has the prices in ticks, and the volumes, of each side's best levels at `times[i]`.
    The rows of `trades` are times, prices and signs. `tick` turns ticks into prices.
    """
    if len(times) < 2 or times[-1] <= times[0]:
        return None
    column_times = np.linspace(times[0], times[-1], TIME_COLUMNS, endpoint=False)
    shown = depths[np.searchsorted(times, column_times, "right") - 1]
    prices = shown[:, 0]
    volumes = shown[:, 1]
    bids = prices[:, 0, 0]
    asks = prices[:, 1, 0]
    low = int(np.quantile(bids, _LOW_QUANTILE))
    high = int(np.quantile(asks, _HIGH_QUANTILE))
    margin = max((high - low) // 4, _LEAST_MARGIN)
    height = -(-(high - low + 2 * margin + 1) // PRICE_ROWS)  # of a row, in ticks
    count = (high - low + 2 * margin) // height + 1
    rows = (prices - (low - margin)) // height
    inside = (rows >= 0) & (rows < count)
    grid = np.zeros((count, TIME_COLUMNS), np.int64)
    np.add.at(grid, (rows[inside], np.nonzero(inside)[0]), volumes[inside])
    # Two digits are enough for a colour.
    magnitude = np.log10(np.maximum(grid, 1)).astype(int)
    step = 10 ** np.maximum(magnitude - 1, 0)
    trades = trades[:, (trades[0] >= times[0]) & (trades[0] <= times[-1])]
    trades = trades[:, :: trades.shape[1] // MOST_TRADES + 1]
    bottom = low - margin - 0.5
    return {
        "time": [times[0], times[-1]],
        "price": [bottom * tick, (bottom + count * height) * tick],
        "volume": grid // step * step,
        "bid": np.round(bids * tick, _DECIMALS),
        "ask": np.round(asks * tick, _DECIMALS),
        "trades": dict(zip(("time", "price", "sign"), np.round(trades, _DECIMALS), strict=True)),
    }


def signature(times: np.ndarray, mids: np.ndarray) -> Curve:
    """Return the root mean square move over an interval, divided by the interval's root.

    The curve is flat for a random walk.
    """
    span = times[-1] - times[0] if len(times) > _TOO_FEW_MIDS else 0
    if not span > 0:
        return np.empty(0), np.empty(0)
    # Intervals are powers of 2, so that the curves of several sessions can be pooled.
    first = int(np.ceil(np.log2(span / min(len(times), _MOST_SAMPLES))))
    last = int(np.log2(span / _FEWEST_INTERVALS) // 1)
    sample_times = np.arange(times[0], times[-1], 2.0**first)
    sampled = mids[np.searchsorted(times, sample_times, "right") - 1]
    lags = 2 ** np.arange(last - first + 1)
    moves = np.array([np.sqrt(np.mean((sampled[lag:] - sampled[:-lag]) ** 2)) for lag in lags])
    return lags * 2.0**first, moves / np.sqrt(lags * 2.0**first)
