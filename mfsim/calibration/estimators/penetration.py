"""The penetration rate Π."""

from mfsim.calibration.estimators.estimate import Estimate, error_from, undetermined
from mfsim.calibration.observed.sample import Sample

FEWEST = 30  # transactions


def fit_penetration(sample: Sample, min_orders: int) -> Estimate:
    """The share of transactions that clear the best level, among those that the floor would have let."""
    cleared = sample.trades["cleared"][sample.trades["behind"] >= min_orders] > 0
    if len(cleared) < FEWEST:
        return undetermined("Too few transactions could have cleared the best level.")
    return Estimate(cleared.mean(), error_from(cleared / len(cleared)))
