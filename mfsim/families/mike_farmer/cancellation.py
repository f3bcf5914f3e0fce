"""A and B of the paper's cancellation rule, by maximum likelihood over all orders at risk."""

import numpy as np

from mfsim.calibration.estimators.estimate import Estimate, error_from, undetermined
from mfsim.calibration.observed.sample import Exposures, Sample

FEWEST = 50
NEARLY_ZERO = 0.05  # a B this little below zero is read as zero
NEAR_CAP = 0.9  # close to its cap of 1, the rule says nothing about its coefficients


def probability(rows: Exposures, A: float, B: float | None) -> np.ndarray:
    """The rule on arrays. Without B, the imbalance is held at a half."""
    return np.minimum(A * _base(rows) * (0.5 if B is None else rows.n_imb + B), 1)


def fit_cancellation(sample: Sample, min_orders: int) -> dict[str, Estimate]:
    cancelled, at_risk = sample.above_floor(min_orders)
    if len(cancelled.y) < FEWEST:
        reason = f"It takes {FEWEST} cancellations, and there are {len(cancelled.y)}."
        return dict.fromkeys("AB", undetermined(reason))
    survived = at_risk.where(~at_risk.cancelled)
    del at_risk  # it may be a large copy
    # The rule is linear in A and AB.
    (slope, offset), influence = _fit(sample, cancelled, survived, min_orders, with_imbalance=True)
    slope_error = error_from(influence[0])
    if not slope > 2 * slope_error:
        reason = "Cancellation does not clearly rise with the imbalance."
    else:
        B = offset / slope
        error = error_from((influence[1] - offset / slope * influence[0]) / slope)
        if B > -NEARLY_ZERO:
            return {"A": Estimate(slope, slope_error), "B": Estimate(max(B, 0.0), error)}
        reason = "The best fit has a negative B, which the rule forbids."
    (alone,), influence = _fit(sample, cancelled, survived, min_orders, with_imbalance=False)
    B_unknown = undetermined(f"{reason} That factor is off, and A is fitted without it.")
    return {"A": Estimate(alone, error_from(influence[0])), "B": B_unknown}


def _base(rows: Exposures) -> np.ndarray:
    return -np.expm1(-np.maximum(rows.y, 1e-9)) / rows.n_tot


def _terms(rows: Exposures, with_imbalance: bool) -> np.ndarray:
    factors = np.stack([rows.n_imb, np.ones_like(rows.n_imb)]) if with_imbalance else np.full((1, 1), 0.5)
    return (_base(rows) * factors).astype(float)


def _fit(
    sample: Sample, cancelled: Exposures, survived: Exposures, min_orders: int, with_imbalance: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Fisher scoring. Returns the coefficients, and each step's influence on them."""
    steps = sample.stop - sample.start
    cases = _terms(cancelled, with_imbalance)
    others = _terms(survived, with_imbalance)
    sides = (2 * (rows.step - sample.start).astype(np.int64) + rows.side for rows in (cancelled, survived))
    lost = np.bincount(next(sides), minlength=2 * steps)[next(sides)]  # in the same step, on the same side
    at_floor = np.flatnonzero((survived.n_own - lost == min_orders) & (lost > 0))
    theta = np.array([0.0, 1.0] if with_imbalance else [1.0])
    theta *= len(cancelled.y) / (np.sum(theta @ others * survived.weight) + np.sum(theta @ cases))
    # These keep a negative trial value from a division by zero.
    lowest = [(theta @ terms / 100).astype(np.float32) for terms in (cases, others)]
    for _ in range(200):
        gain = np.maximum(theta @ cases, lowest[0])
        p = np.maximum(theta @ others, lowest[1])
        np.divide(gain < NEAR_CAP, gain, out=gain)
        weight = (p < NEAR_CAP) * survived.weight
        p = np.minimum(p, 0.999)
        loss = weight / (1 - p)
        if len(at_floor):
            spared = _spared(p[at_floor], survived.where(at_floor), lost[at_floor], min_orders)
            loss[at_floor] *= 1 - spared / p[at_floor]
        inverse = np.linalg.pinv((others * (weight / p / (1 - p) ** 2)) @ others.T)
        change = inverse @ (cases @ gain - others @ loss)
        theta = theta + change
        if np.abs(change).max() < 3e-5 * np.abs(theta).max():
            break
    influence = np.empty((len(theta), steps), np.float32)
    for index, row in enumerate(inverse):
        influence[index] = np.bincount(cancelled.step - sample.start, row @ cases * gain, steps)
        influence[index] -= np.bincount(survived.step - sample.start, row @ others * loss, steps)
    return theta, influence


def _spared(p: np.ndarray, rows: Exposures, lost: np.ndarray, survivors: int) -> np.ndarray:
    """Where cancellations took a side down to the floor: the chance that a survivor was drawn, and then spared.

    That t given survivors were spared has the product of their odds, over the C(lost + t, t) ways to pick them. The
    other survivors are not in the sample, so they are given the survivors' mean factor in y.
    """
    factor = _base(rows) * rows.n_tot
    typical = np.minimum(p / factor * np.average(factor, weights=rows.weight), NEAR_CAP)
    term = np.ones(len(p))
    without = np.zeros(len(p))
    including = np.zeros(len(p))
    for t in range(min(survivors, 50)):
        without += term
        including += term * (t + 1) / (lost + t + 1) * p / (1 - p)
        term = term * typical / (1 - typical) * (survivors - 1 - t) / (lost + t + 1)
    return including / (without + including)
