"""What the scorecard measures in a stretch of order flow, real or simulated."""

import math
from dataclasses import dataclass

import numpy as np

from mfsim.calibration.observed.day import Day
from mfsim.codes import sign_of
from mfsim.engine.view.record import PARTIAL

CORE = ("mean_abs_return", "mean_spread", "move_10", "move_100")  # the miss is over these
STATISTICS = (
    "mean_abs_return", "std_abs_return", "mean_spread", "std_spread", "move_10", "move_100", "move_1min", "move_5min",
    "response", "sign_memory", "volatility_memory", "transactions_a_minute", "mean_size",
)  # fmt: skip
DISTRIBUTIONS = (
    "spread", "imbalance", "best_volume", "placement_depth", "cancellation_depth", "size", "gap", "time_to_cancel",
)  # fmt: skip
RESPONSE_LAG = 10  # this and the next two count transactions
SIGN_LAGS = 10
VOLATILITY_LAGS = 20
BINS = 20
MOST_VALUES = 100_000


@dataclass(frozen=True)
class Profile:
    statistics: dict[str, float]  # NaN if the stretch cannot give it
    samples: dict[str, np.ndarray]

    def without(self, *names: str) -> "Profile":
        samples = {name: values for name, values in self.samples.items() if name not in names}
        return Profile({key: math.nan if key in names else value for key, value in self.statistics.items()}, samples)

    def distances(self, real: "Profile") -> dict[str, float]:
        empty = np.empty(0)
        return {name: distance(real.samples[name], self.samples.get(name, empty)) for name in DISTRIBUTIONS}


def distance(real: np.ndarray, other: np.ndarray) -> float:
    """L1: half the sum of the differences of two histograms, cut at the real quantiles. It runs from 0 to 1."""
    if not (len(real) and len(other)):
        return math.nan
    cuts = np.unique(np.quantile(real, np.linspace(0, 1, BINS + 1), method="inverted_cdf"))
    cuts = np.append(np.nextafter(cuts[0], -np.inf), cuts)  # what lies below all the real values has a bin of its own
    one, two = (np.bincount(np.searchsorted(cuts, x), minlength=len(cuts) + 1) / len(x) for x in (real, other))
    return float(np.abs(one - two).sum() / 2)


def profile(days: list[Day], chosen: list[np.ndarray], seconds: float = 1.0) -> Profile:
    """Of the chosen orders of each day. `seconds` is the length of the days' unit of time."""
    parts = []
    samples = []
    pieces = 0
    for day, mask in zip(days, chosen, strict=True):
        orders = day.orders[mask]
        if len(orders):
            # No return or gap spans two pieces.
            breaks = (np.diff(np.flatnonzero(mask)) > 1) | (np.diff(orders["session"]) != 0)
            piece = pieces + np.append(0, np.cumsum(breaks))
            bid = day.log_prices(-orders["best"][:, 0])
            ask = day.log_prices(orders["best"][:, 1])
            low, high = (day.log_prices(orders["mid"] + half * orders["spread"]) for half in (-0.5, 0.5))
            columns = piece, orders["time"] * seconds, (low + high) / 2, (bid + ask) / 2, high - low
            parts.append([*columns, sign_of(orders["side"]), orders["size"], orders["kind"] >= PARTIAL])
            samples.append(_samples(orders, day.cancellations[mask[day.cancellations["step"]]], breaks, seconds))
            pieces = piece[-1] + 1
    joined = {name: np.concatenate([one[name] for one in samples]) for name in DISTRIBUTIONS}
    thinned = {name: values[:: len(values) // MOST_VALUES + 1].astype(np.float32) for name, values in joined.items()}
    return Profile(_statistics(*np.hstack(parts)), thinned)


def _samples(orders: np.ndarray, cancellations: np.ndarray, breaks: np.ndarray, seconds: float) -> dict:
    bid, ask = orders["volume"].T
    lifetimes = cancellations["lifetime"][~np.isnan(cancellations["lifetime"])]
    return {
        "spread": orders["spread"],
        "imbalance": (bid - ask) / (bid + ask),
        "best_volume": orders["volume"].ravel(),
        "placement_depth": -orders["q"][orders["kind"] < PARTIAL],
        "cancellation_depth": cancellations["distance"],
        "size": orders["size"],
        # Clocks differ in their last digits, so a time is taken to the microsecond.
        "gap": np.round(np.diff(orders["time"])[~breaks] * seconds, 6),
        "time_to_cancel": np.round(lifetimes * seconds, 6),
    }


def _statistics(*columns: np.ndarray) -> dict[str, float]:
    piece, time, _, after = columns[:4]
    timed = {f"move_{n}min": _rms(_changes_over(60 * n, piece, time, after)) for n in (1, 5)}
    minutes = np.sum(np.diff(time)[np.diff(piece) == 0]) / 60
    piece, _, before, after, spread, sign, size = (column[columns[-1] > 0] for column in columns[:-1])
    returns = np.abs(np.diff(after))
    within = np.diff(piece) == 0
    start, end = _pairs(piece, RESPONSE_LAG - 1)
    found = {
        "mean_abs_return": _mean(returns[within]),
        "std_abs_return": _rms(returns[within] - _mean(returns[within])),
        "mean_spread": _mean(spread),
        "std_spread": _rms(spread - _mean(spread)),
        "response": _mean(sign[start] * (after[end] - before[start])),
        "sign_memory": _memory(sign, piece[: len(sign)], SIGN_LAGS),
        "volatility_memory": _memory(returns[within], piece[1:][within], VOLATILITY_LAGS),
        "transactions_a_minute": len(sign) / minutes if minutes > 0 else math.nan,
        "mean_size": _mean(size),
    }
    for count in (10, 100):
        start, end = _pairs(piece, count)
        found[f"move_{count}"] = _rms(after[end] - after[start])
    return {name: (found | timed)[name] for name in STATISTICS}


def _pairs(piece: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    start = np.flatnonzero(piece[lag:] == piece[: max(len(piece) - lag, 0)])
    return start, start + lag


def _changes_over(seconds: float, piece: np.ndarray, time: np.ndarray, mid: np.ndarray) -> np.ndarray:
    """In windows that overlap by nine tenths. None if they cover less than three windows' time."""
    changes = [np.empty(0)]
    for rows in np.split(np.arange(len(piece)), np.flatnonzero(np.diff(piece)) + 1):
        grid = np.arange(time[rows[0]], time[rows[-1]], seconds / 10)[: 10**6]
        sampled = mid[rows[np.searchsorted(time[rows], grid, "right") - 1]]
        changes.append(sampled[10:] - sampled[:-10])
    found = np.concatenate(changes)
    return found if len(found) >= 20 else found[:0]


def _memory(values: np.ndarray, piece: np.ndarray, lags: int) -> float:
    """The autocorrelation, averaged over the first lags."""
    centred = values - _mean(values)
    products = [_mean(centred[a] * centred[b]) for a, b in (_pairs(piece, lag) for lag in range(1, lags + 1))]
    return float(np.mean(products)) / variance if (variance := _mean(centred**2)) > 0 else math.nan


def _mean(values: np.ndarray) -> float:
    return float(np.mean(values)) if len(values) else math.nan


def _rms(values: np.ndarray) -> float:
    return math.sqrt(_mean(values**2))
