"""The empirical family: tables counted from order flow alone."""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from mfsim.calibration.estimators.estimate import rounded
from mfsim.calibration.estimators.signs import fit_signs
from mfsim.calibration.observed.sample import Exposures, Sample
from mfsim.codes import trend_bin
from mfsim.engine.book.state import LONGEST_QUEUE, QUEUE_BITS
from mfsim.families.empirical.components import OCTAVES, QUANTILES, SPREAD_BINS, TREND_BINS
from mfsim.files import plain
from mfsim.statistics.bins import bin_edges

FEWEST_IN_BIN = 30
MOST_UNITS = 24
MOST_LEVELS = 24


def fit_tables(sample: Sample, min_orders: int) -> dict[str, Any]:
    span = trend_span(sample)
    trend = trend_bins(sample, span)
    tables = {
        "tick": sample.tick,
        "hurst": rounded(fit_signs(sample.signs)["hurst"].value),
        "trend_span": span,
        "placement": _placement(sample, trend),
        "hazard": _hazard(sample, min_orders),
        "execution": _execution(sample, trend, min_orders),
    }
    return plain(tables)


def trend_span(sample: Sample) -> int:
    """The mean time for which an order rests: an imbalance has to last that long to wear through the book."""
    resting = sample.at_risk.weight.sum(dtype=float) / max(len(sample.placed), 1)
    return round(max(min(resting, sample.orders / 20), 1))


def trend_bins(sample: Sample, span: int) -> np.ndarray:
    """For each order, the bin of its trend, as the engine would work it out."""
    signs = sample.signs.astype(float)
    trend = signs * lfilter([0, 1 / span], [1, 1 / span - 1], signs)
    return trend_bin(trend, TREND_BINS)


def _by_trend(trend: np.ndarray, outcome: np.ndarray, outcomes: int) -> np.ndarray:
    """Each trend bin's cumulative shares of the outcomes. A bin borrows a few orders' worth from those nearest it."""
    counts = np.bincount(trend * outcomes + outcome, minlength=TREND_BINS * outcomes).reshape(TREND_BINS, outcomes)
    nearby = 0.3 ** np.abs(np.subtract.outer(np.arange(TREND_BINS), np.arange(TREND_BINS))) @ counts
    totals = np.cumsum(counts + FEWEST_IN_BIN * nearby / nearby.sum(axis=1, keepdims=True), axis=1)
    return totals / totals[:, -1:]


def _placement(sample: Sample, trend: np.ndarray) -> list[dict[str, Any]]:
    """For each bin of the spread and of the trend, how many quantiles are at each q. The rest are transactions."""
    spread = np.maximum(np.rint(sample.column("spread") / sample.tick), 1)
    q = sample.column("x") / float(sample.tick)
    coarseness = 2.0 ** np.maximum(np.frexp(q)[1] - 6, 0)  # far from the best, 3% is close enough
    q = np.where(sample.column("transaction"), np.inf, np.rint(q / coarseness) * coarseness)
    # Twenty quantiles, then ever rarer ones: how the flow answers a wide spread decides how fast that spread closes.
    rare = 0.05 / 2.0 ** np.arange(1, SPREAD_BINS - 19)
    levels = np.append(np.arange(20) / 20, 1 - rare[rare * len(spread) >= FEWEST_IN_BIN])
    starts = np.unique(np.quantile(spread, levels, method="inverted_cdf"))
    bins = []
    for start, end in zip(starts, [*starts[1:], np.inf], strict=True):
        inside = (spread >= start) & (spread < end)
        values, outcome = np.unique(q[inside], return_inverse=True)
        counts = np.diff(np.rint(_by_trend(trend[inside], outcome, len(values)) * QUANTILES).astype(int), prepend=0)
        kept = np.isfinite(values) & counts.any(axis=0)
        found = {"from_spread": int(start), "mean_spread": round(spread[inside].mean(dtype=float), 4)}
        bins.append(found | {"q": values[kept].astype(np.int64), "counts": counts[:, kept]})
    return bins


def _hazard(sample: Sample, min_orders: int) -> np.ndarray:
    """By octave of distance in ticks, then by octave of age."""

    def counts(rows: Exposures) -> np.ndarray:
        distance, age = (
            np.minimum(np.frexp(v)[1], OCTAVES - 1) for v in (np.rint(rows.distance / sample.tick), rows.age)
        )
        return np.bincount(distance * OCTAVES + age, rows.weight, OCTAVES**2).reshape(OCTAVES, OCTAVES).astype(float)

    cancelled, exposed = map(counts, sample.above_floor(min_orders))
    # A simulation has no closing bell. Unless expiry counts as cancellation, its book outgrows the real one.
    cancelled += counts(sample.expired)
    # A cell with little data leans on a product of one factor for its age and one for its distance.
    by_age = (cancelled.sum(axis=0) + 0.5) / (exposed.sum(axis=0) + 1)
    by_distance = (cancelled.sum(axis=1) + 0.5) / (exposed @ by_age + 0.5)
    hazard = np.minimum((cancelled + 0.5) / (exposed + 0.5 / np.outer(by_distance, by_age)), 1)
    # Beyond the data, and in its last octave, which few orders live to see, the hazard stays as it was.
    farthest, oldest = (np.flatnonzero(exposed.sum(axis=axis)).max(initial=0) for axis in (1, 0))
    hazard = hazard[: farthest + 1, : max(oldest, 1)]
    return np.array([[float(f"{value:.4g}") for value in row] for row in hazard])


def _execution(sample: Sample, trend: np.ndarray, min_orders: int) -> dict[str, Any]:
    """What transactions removed, by bin of the trend and of the queue that they met. See engine.flow.Execution."""
    free = (sample.trades["behind"] >= min_orders) & (sample.trades["queue"] > 0)
    free |= not free.any()
    trades = sample.trades[free]
    trend = trend[sample.column("transaction")][free]
    taken = trades["queue"] + trades["behind"] - trades["orders"][np.arange(len(trades)), 1 - trades["side"]]
    units = np.clip(taken, 0, MOST_UNITS)
    outcome = np.where(trades["cleared"] > 0, MOST_UNITS + np.minimum(trades["cleared"], MOST_LEVELS), units)
    queue = np.searchsorted(bin_edges(QUEUE_BITS), np.minimum(trades["queue"], LONGEST_QUEUE), side="right") - 1
    rows = []
    for index in range(queue.max() + 1):
        # A queue's bin with little data widens until it has enough.
        reach = np.sort(np.abs(queue - index))[:FEWEST_IN_BIN][-1]
        near = np.abs(queue - index) <= reach
        rows.append(1 - _by_trend(trend[near], outcome[near], max(outcome.max(), 1) + 1)[:, :-1])
    return {"most_units": MOST_UNITS, "beyond": np.round(np.stack(rows, axis=1), 4) + 0.0}
