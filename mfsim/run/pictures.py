"""Two views of a market through time: its book as a heat map, and its signature plot."""

from typing import Any

import numpy as np

from mfsim.statistics.curves import Curve

COLUMNS = 240
ROWS = 110
TRADES = 300


def heat_map(times: np.ndarray, depths: np.ndarray, trades: np.ndarray, tick: float) -> dict[str, Any] | None:
    """The volume at each time and price, with the quotes and some trades.

    `depths[i]` has the prices in ticks, and the volumes, of each side's best levels at `times[i]`.
    The rows of `trades` are times, prices and signs. `tick` turns ticks into prices.
    """
    if len(times) < 2 or times[-1] <= times[0]:
        return None
    shown = depths[np.searchsorted(times, np.linspace(times[0], times[-1], COLUMNS, endpoint=False), "right") - 1]
    prices = shown[:, 0]
    volumes = shown[:, 1]
    bids = prices[:, 0, 0]
    asks = prices[:, 1, 0]
    low = int(np.quantile(bids, 0.005))
    high = int(np.quantile(asks, 0.995))
    margin = max((high - low) // 4, 5)
    height = -(-(high - low + 2 * margin + 1) // ROWS)  # of a row, in ticks
    count = (high - low + 2 * margin) // height + 1
    rows = (prices - (low - margin)) // height
    inside = (rows >= 0) & (rows < count)
    grid = np.zeros((count, COLUMNS), np.int64)
    np.add.at(grid, (rows[inside], np.nonzero(inside)[0]), volumes[inside])
    step = 10 ** np.maximum(np.log10(np.maximum(grid, 1)).astype(int) - 1, 0)  # two digits are enough for a colour
    trades = trades[:, (trades[0] >= times[0]) & (trades[0] <= times[-1])]
    trades = trades[:, :: trades.shape[1] // TRADES + 1]
    bottom = low - margin - 0.5
    return {
        "time": [times[0], times[-1]],
        "price": [bottom * tick, (bottom + count * height) * tick],
        "volume": grid // step * step,
        "bid": np.round(bids * tick, 10),
        "ask": np.round(asks * tick, 10),
        "trades": dict(zip(("time", "price", "sign"), np.round(trades, 10), strict=True)),
    }


def signature(times: np.ndarray, mids: np.ndarray) -> Curve:
    """The root mean square move over an interval, divided by the interval's root. It is flat for a random walk."""
    span = times[-1] - times[0] if len(times) > 100 else 0
    if not span > 0:
        return np.empty(0), np.empty(0)
    # Intervals are powers of 2, so that the curves of several sessions can be pooled.
    first = int(np.ceil(np.log2(span / min(len(times), 2**15))))
    last = int(np.log2(span / 8) // 1)
    sampled = mids[np.searchsorted(times, np.arange(times[0], times[-1], 2.0**first), "right") - 1]
    lags = 2 ** np.arange(last - first + 1)
    moves = np.array([np.sqrt(np.mean((sampled[lag:] - sampled[:-lag]) ** 2)) for lag in lags])
    return lags * 2.0**first, moves / np.sqrt(lags * 2.0**first)
