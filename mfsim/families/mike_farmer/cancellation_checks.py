"""The paper's checks on cancellation."""

import math
from typing import Any

import numpy as np

from mfsim.calibration.observed.sample import Exposures, Sample
from mfsim.families.mike_farmer.cancellation import probability
from mfsim.statistics import curves as shapes
from mfsim.statistics.bins import COARSE, bin_edges, histogram
from mfsim.statistics.distribution import Distribution
from mfsim.statistics.series import Series

Y_EDGES = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.95, 1.05, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7])
FEWEST_IN_BIN = 20
BLOCK_EVENTS = 50
BLOCK_STEPS = 60_000  # the comparison by blocks uses this many steps at most
REPLAYED_ORDERS = 3000


def check_cancellation(sample: Sample, A: float, B: float | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Figures, and curves."""
    cancelled = sample.cancelled
    at_risk = sample.at_risk
    sizes = np.unique(np.rint(np.geomspace(cancelled.n_tot.min(), cancelled.n_tot.max() + 1, 21))) - 0.5
    edges = {"y": Y_EDGES, "n_imb": np.linspace(0, 1, 26), "n_tot": sizes}
    rates = {name: _rate(cancelled, at_risk, name, edges[name]) for name in edges}
    curves = {f"cancel_{name}": rate[:2] for name, rate in rates.items()}
    quartiles = np.quantile(cancelled.delta, [0.25, 0.5, 0.75]) * (1 + 1e-4)
    ratios = []
    for index in range(4):
        cases, risks = (rows.where(np.searchsorted(quartiles, rows.delta) == index) for rows in (cancelled, at_risk))
        curves[f"cancel_y_{index}"] = _rate(cases, risks, "y", Y_EDGES)[:2]
        if len(cases.y) >= FEWEST_IN_BIN and len(risks.y):
            ratios.append(len(cases.y) / np.sum(probability(risks, A, B) * risks.weight))
    lifetimes = cancelled.age.astype(float) + 1
    figures = _fits(rates) | {
        "rate_by_y": [_rate(cancelled, at_risk, "y", np.array(pair))[1].sum() for pair in ((0, 0.8), (1.25, np.inf))],
        "delta_quartiles": quartiles,
        "observed_over_rule_by_delta": ratios,
        "mean_lifetime": lifetimes.mean(),
        "lifetime_variation": lifetimes.std() / lifetimes.mean(),
        "lifetime_tail": Distribution.of(Series.of(lifetimes), 1).tail(0.05)[0],
        "lifetime_delta_correlation": _correlation(lifetimes, cancelled.delta),
    }
    curves["lifetime_rule"] = shapes.survival(histogram(_replayed_lifetimes(sample, A, B)), bin_edges(COARSE))
    block_figures, curves["cancellations_by_block"] = _by_block(sample, A, B)
    return figures | block_figures, {name: shapes.stored(*curve) for name, curve in curves.items()}


def _rate(cancelled: Exposures, at_risk: Exposures, name: str, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """P(C | v) = P(v | C) P(C) / P(v), or cancellations over orders at risk. Also v, and the count."""
    values = getattr(at_risk, name)
    counts = np.histogram(getattr(cancelled, name), edges)[0]
    exposed, moment = (
        np.histogram(values, edges, weights=w.astype(float))[0] for w in (at_risk.weight, at_risk.weight * values)
    )
    used = (counts >= FEWEST_IN_BIN) & (exposed > 0)
    return moment[used] / exposed[used], counts[used] / exposed[used], counts[used]


def _fits(rates: dict[str, tuple[np.ndarray, ...]]) -> dict[str, Any]:
    """The paper's least squares: K1 (1 − e^−y), K2 (n_imb + B) and K3 / n_tot. And the free slope in n_tot."""

    def fit(target: np.ndarray, *terms: np.ndarray) -> np.ndarray:
        enough = len(target) > len(terms)
        return np.linalg.lstsq(np.stack(terms, axis=1), target)[0] if enough else np.full(len(terms), np.nan)

    (y, by_y, _), (n_imb, by_imb, _), (n_tot, by_tot, counts) = rates.values()
    slope, offset = fit(by_imb, n_imb, np.ones(len(n_imb)))
    weights = np.sqrt(counts)
    return {
        "K1": fit(by_y, -np.expm1(-y))[0],
        "K2": slope,
        "K2_offset": offset,
        "K3": fit(by_tot, 1 / n_tot)[0],
        "n_tot_slope": fit(np.log(by_tot) * weights, np.log(n_tot) * weights, weights)[0],
    }


def _replayed_lifetimes(sample: Sample, A: float, B: float | None) -> np.ndarray:
    """Real orders, left to the fitted rule over the real quotes, until it cancels them or the price reaches them."""
    rng = np.random.default_rng(0)
    lifetimes = []
    candidates = np.flatnonzero(sample.placed["placed"] >= sample.start)
    for order in rng.choice(candidates, min(len(candidates), REPLAYED_ORDERS), replace=False):
        first = int(sample.placed["placed"][order])
        length = 64
        while first < sample.stop and length <= 2**17:
            steps = np.arange(first, min(first + length, sample.stop))
            rows = sample.exposures(np.full(len(steps), order), steps, 1.0)
            ends = np.flatnonzero((rows.y <= 1e-6) | (rng.random(len(rows.y)) < probability(rows, A, B)))
            if len(ends):
                lifetimes += [rows.age[ends[0]] + 1] * bool(rows.y[ends[0]] > 1e-6)
                break
            first = first + length
            length = 2 * length
    return np.array(lifetimes)


def _by_block(sample: Sample, A: float, B: float | None) -> tuple[dict[str, Any], tuple[np.ndarray, ...]]:
    """In blocks of about 50 events: cancellations against the rule's, and against the move of the opposite best."""
    part = sample.first(BLOCK_STEPS)
    cancelled = part.cancelled
    at_risk = part.at_risk
    steps = part.stop - part.start
    # A fixed count of steps. With a fixed count of events, more cancellations would mean fewer steps to expect them in.
    block = np.arange(steps) // max(round(BLOCK_EVENTS * steps / (steps + len(cancelled.y))), 1)

    def total(rows: Exposures, weights: np.ndarray) -> np.ndarray:
        return np.bincount(block[rows.step - part.start], weights, block[-1] + 1)

    actual = total(cancelled, cancelled.weight)
    expected = total(at_risk, at_risk.weight * probability(at_risk, A, B))
    starts = part.steps()[np.flatnonzero(np.diff(block, prepend=-1))]
    with np.errstate(invalid="ignore"):
        moves = np.diff(starts["best"], axis=0)
    whole = (np.diff(starts["session"]) == 0) & np.isfinite(moves).all(axis=1) & starts["used"][1:]
    by_side = [total(cancelled, cancelled.side == side)[:-1][whole] for side in (0, 1)]
    figures = {
        "block_correlation": _correlation(actual, expected),
        "opposite_move_correlation": [_correlation(by_side[side], moves[whole, 1 - side]) for side in (0, 1)],
    }
    groups = np.array_split(np.argsort(expected), min(len(expected), 20))
    return figures, tuple(np.array([values[group].mean() for group in groups]) for values in (expected, actual))


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 2 and np.ptp(a) and np.ptp(b) else math.nan
