"""Makes the empirical family clear the best level as often as the data does.

Its execution table depends on the queue, and simulated queues are not quite the real ones. Left alone, they tend to
be longer, so too few transactions clear them. One factor on the odds of clearing puts that share right. It is matched
to the penetration rate, a measure of order flow, and never looks at returns or spreads.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from mfsim import MfsimError, Observed
from mfsim.calibration.estimators.penetration import fit_penetration

ORDERS = 500_000
TRIALS = 4
LARGEST_SHIFT = 1.5  # of the log odds
CLOSE_ENOUGH = 0.02


def balanced(tables: dict[str, Any], observed: Observed) -> dict[str, Any]:
    real_share = fit_penetration(observed.sample, observed.min_orders).value
    if not 0 < (real_share or 0) < 1 or tables["hurst"] is None:
        return tables
    misses: dict[float, float] = {}  # by shift
    shift = 0.0
    for _ in range(TRIALS):
        share = _simulated_share(_shifted(tables, shift), observed)
        if share is None or not 0 < share < 1:
            break
        misses[shift] = logit(share) - logit(real_share)
        if abs(misses[shift]) < CLOSE_ENOUGH:
            break
        # More clearing shortens the queues, which brings more clearing still: the slope is above 1.
        slope = (misses[shift] - misses[0]) / shift if shift else 2.0
        shift = float(np.clip(shift - misses[shift] / max(slope, 1), -LARGEST_SHIFT, LARGEST_SHIFT))
    return _shifted(tables, min(misses, key=lambda tried: abs(misses[tried]), default=0.0))


def _shifted(tables: dict[str, Any], shift: float) -> dict[str, Any]:
    """With this added to the log odds of clearing. Other outcomes keep their proportions."""
    beyond = np.array(tables["execution"]["beyond"])
    units = tables["execution"]["most_units"]
    if not shift or beyond.shape[2] <= units:
        return tables
    old = beyond[..., units : units + 1]
    new = expit(logit(old) + shift)
    taking = 1 - (1 - beyond[..., :units]) * (1 - new) / np.maximum(1 - old, 1e-12)
    clearing = beyond[..., units:] * new / np.maximum(old, 1e-12)
    table = np.clip(np.round(np.concatenate([taking, clearing], axis=2), 4), 0, 1)
    return tables | {"execution": {"most_units": units, "log_odds_shift": round(shift, 3), "beyond": table.tolist()}}


def _simulated_share(tables: dict[str, Any], observed: Observed) -> float | None:
    book = {"max_orders": 2 * observed.min_orders + 50_000}
    try:
        run = observed.simulate(tables, orders=ORDERS, seed=0, book=book)
    except MfsimError:  # the book ran away
        return None
    return fit_penetration(run.sample, observed.min_orders).value
