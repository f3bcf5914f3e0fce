"""The paper's checks on signs and placement."""

from typing import Any

import numpy as np
from scipy.special import gammaln, kolmogorov, stdtr

from mfsim.calibration.observed.sample import Sample
from mfsim.families.mike_farmer.placement import intervals
from mfsim.run.measures import placement_density, transaction_share
from mfsim.statistics.curves import by_log_lag, stored
from mfsim.statistics.memory import autocorrelation
from mfsim.statistics.series import Series

SPREAD_BINS = (0, 0.5, 1, 1.5, 2, 3, 5, 10, 20)  # in units of the mean spread, as in the paper
MOST_ORDERS = 500_000


def check_placement(sample: Sample, alpha: float | None, sigma: float | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Figures, and curves."""
    x, spread, side, is_trade = (sample.column(name) for name in ("x", "spread", "side", "transaction"))
    threshold = float(np.quantile(spread, 0.9)) - sample.tick / 2
    curves = {}
    for index, name in enumerate(("buy", "sell")):
        for suffix, chosen in (("", side == index), ("_wide", (side == index) & (spread > threshold))):
            curves[f"placement_{name}{suffix}"] = placement_density(sample.tallies(chosen), sample.tick)
    # Ranks, because |x| has no variance when α is below 2.
    sizes = np.abs(np.rint(x[~is_trade][:MOST_ORDERS] / sample.tick))
    ordered = np.sort(sizes)
    acf = autocorrelation(Series.of(np.searchsorted(ordered, sizes) + np.searchsorted(ordered, sizes, "right")), 1000)
    curves["acf_abs_x"] = by_log_lag(acf)
    behind = ~is_trade & (x < -sample.tick / 2)
    narrow = spread <= np.quantile(spread, 0.25) + sample.tick / 2
    figures: dict[str, Any] = {
        "wide_spread": threshold,
        "abs_x_autocorrelation": acf[1:11].mean() if len(acf) > 1 else None,
        "behind_by_spread": [_share(behind[narrow]), _share(behind[~narrow & (spread > threshold)])],
        "behind_by_side": [_share(behind[side == index]) for index in (0, 1)],
    }
    if alpha and sigma:
        at = np.unique(np.concatenate([curve[0] for name, curve in curves.items() if name.startswith("placement")]))
        spreads = transaction_share(sample.tallies(), sample.tick)[0]
        curves["placement_student"] = at, _student_density(at / sigma, alpha) / sigma
        curves["transaction_share_student"] = spreads, stdtr(alpha, -(spreads - sample.tick / 2) / sigma)
        figures |= _kolmogorov_smirnov(sample, alpha, sigma)
    return figures, {name: stored(*curve) for name, curve in curves.items()}


def _share(flags: np.ndarray) -> float | None:
    return float(flags.mean()) if len(flags) >= 30 else None


def _student_density(t: np.ndarray, alpha: float) -> np.ndarray:
    constant = gammaln((alpha + 1) / 2) - gammaln(alpha / 2) - np.log(alpha * np.pi) / 2
    return np.exp(constant - (alpha + 1) / 2 * np.log1p(t**2 / alpha))


def _kolmogorov_smirnov(sample: Sample, alpha: float, sigma: float) -> dict[str, Any]:
    """Each order gets a random quantile within its interval. Under the fitted Student those are uniform."""
    stride = sample.orders // MOST_ORDERS + 1
    x, width, is_trade, spread = (sample.column(name)[::stride] for name in ("x", "width", "transaction", "spread"))
    low, high = (stdtr(alpha, edge.astype(float) / sigma) for edge in intervals(x, width, is_trade))
    quantiles = low + (high - low) * np.random.default_rng(0).random(len(x))

    def distance(values: np.ndarray) -> float:
        return float(np.abs(np.sort(values) - (np.arange(len(values)) + 0.5) / len(values)).max() + 0.5 / len(values))

    which = np.searchsorted(SPREAD_BINS, spread / spread.mean()) - 1
    rows = []
    for index in range(len(SPREAD_BINS) - 1):
        if (count := int(np.sum(which == index))) >= 30:
            gap = distance(quantiles[which == index])
            rows.append({"spreads": SPREAD_BINS[index : index + 2], "orders": count, "distance": gap})
            rows[-1]["p"] = kolmogorov(gap * count**0.5)
    return {"ks_distance": distance(quantiles), "ks_by_spread": rows}
