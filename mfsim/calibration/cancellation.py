"""A and B of the paper's cancellation rule, by maximum likelihood over all orders at risk."""

import numpy as np

from mfsim.calibration.estimate import Estimate, error_from, undetermined
from mfsim.calibration.sample import Exposures, Sample

FEWEST = 50
NEARLY_ZERO = 0.05  # a B this little below zero is read as zero


def probability(rows: Exposures, A: float, B: float | None) -> np.ndarray:
    """The rule on arrays. Without B, the imbalance is held at a half."""
    return np.minimum(A * _base(rows) * (0.5 if B is None else rows.n_imb + B), 1)


def clear_of_floor(sample: Sample, min_orders: int) -> tuple[Exposures, Exposures]:
    """The cancellations and the orders at risk, on sides so long that the floor would hardly have spared any."""
    cancelled, at_risk = sample.cancelled, sample.at_risk
    margin = (
        next((m for m in (3, 2, 1) if np.mean(cancelled.n_own > min_orders + m) > 0.5), 1) if len(cancelled.y) else 0
    )
    return cancelled.where(cancelled.n_own > min_orders + margin), at_risk.where(at_risk.n_own > min_orders + margin)


def fit_cancellation(sample: Sample, min_orders: int) -> dict[str, Estimate]:
    cancelled, at_risk = clear_of_floor(sample, min_orders)
    if len(cancelled.y) < FEWEST:
        return dict.fromkeys("AB", undetermined(f"It takes {FEWEST} cancellations, and there are {len(cancelled.y)}."))
    # The rule is linear in A and AB.
    (slope, offset), influence = _fit(sample, cancelled, at_risk, with_imbalance=True)
    slope_error = error_from(influence[0])
    if not slope > 2 * slope_error:
        reason = (
            "Cancellation does not clearly rise with the imbalance. That factor is off, and A is fitted without it."
        )
    else:
        B, error = offset / slope, error_from((influence[1] - offset / slope * influence[0]) / slope)
        if B > -NEARLY_ZERO:
            return {"A": Estimate(slope, slope_error), "B": Estimate(max(B, 0.0), error)}
        reason = (
            "The best fit has a negative B, which the rule forbids. That factor is off, and A is fitted without it."
        )
    (alone,), influence = _fit(sample, cancelled, at_risk, with_imbalance=False)
    return {"A": Estimate(alone, error_from(influence[0])), "B": undetermined(reason)}


def _base(rows: Exposures) -> np.ndarray:
    return -np.expm1(-np.maximum(rows.y, 1e-9)) / rows.n_tot


def _fit(
    sample: Sample, cancelled: Exposures, at_risk: Exposures, with_imbalance: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Fisher scoring. Returns the coefficients, and each step's influence on them."""
    cases, risks = (
        _base(rows) * (np.stack([rows.n_imb, np.ones_like(rows.n_imb)]) if with_imbalance else np.full((1, 1), 0.5))
        for rows in (cancelled, at_risk)
    )
    cases, risks = cases.astype(float), risks.astype(float)
    theta = np.array([0.0, 1.0] if with_imbalance else [1.0])
    theta *= len(cancelled.y) / np.sum(theta @ risks * at_risk.weight)
    lowest = (theta @ cases / 100, theta @ risks / 100)  # keeps a negative trial value from a division by zero
    for _ in range(60):
        p_cases, p_risks = (np.maximum(theta @ terms, low) for terms, low in zip((cases, risks), lowest, strict=True))
        # Near the cap of 1, the rule says nothing more about its coefficients.
        gain = (p_cases < 0.9) / (p_cases * (1 - np.minimum(p_cases, 0.9)))
        loss = (p_risks < 0.9) * at_risk.weight / (1 - np.minimum(p_risks, 0.9))
        inverse = np.linalg.pinv((risks * (loss / p_risks)) @ risks.T)
        change = inverse @ (cases @ gain - risks @ loss)
        theta = theta + change
        if np.abs(change).max() < 1e-5 * np.abs(theta).max():
            break
    steps = sample.stop - sample.start
    scores = [
        np.bincount(cancelled.step - sample.start, case * gain, steps)
        - np.bincount(at_risk.step - sample.start, risk * loss, steps)
        for case, risk in zip(cases, risks, strict=True)
    ]
    return theta, inverse @ np.array(scores)
