"""Gathers the estimates of the paper's parameters, and the paper's checks of them."""

from typing import Any

from mfsim.calibration.estimators.estimate import Estimate, rounded
from mfsim.calibration.estimators.penetration import fit_penetration
from mfsim.calibration.estimators.signs import fit_signs
from mfsim.calibration.observed.sample import Sample
from mfsim.families.mike_farmer.cancellation import fit_cancellation
from mfsim.families.mike_farmer.cancellation_checks import check_cancellation
from mfsim.families.mike_farmer.hypotheses import hypotheses
from mfsim.families.mike_farmer.placement import fit_placement
from mfsim.families.mike_farmer.placement_checks import check_placement
from mfsim.files import plain

ERROR_DIGITS = 3


def fit_parameters(sample: Sample, min_orders: int) -> dict[str, Any]:
    """A parameter that the data does not determine is None, and has a reason."""
    estimates = fit_signs(sample.signs) | fit_placement(sample)
    estimates["penetration"] = fit_penetration(sample, min_orders)
    estimates |= fit_cancellation(sample, min_orders)
    estimates["tick"] = Estimate(sample.tick)
    return {
        "parameters": {name: rounded(one.value) for name, one in estimates.items()},
        "errors": {name: rounded(one.error, ERROR_DIGITS) for name, one in estimates.items()},
        "reasons": {name: one.reason for name, one in estimates.items() if one.reason},
    }


def diagnose(sample: Sample, fitted: dict[str, Any]) -> dict[str, Any]:
    found = fitted["parameters"]
    figures, curves = check_placement(sample, found["alpha"], found["sigma"])
    if found["A"] is not None:
        more_figures, more_curves = check_cancellation(sample, found["A"], found["B"])
        figures |= more_figures
        curves |= more_curves
    figures = plain(figures)
    return {"figures": figures, "curves": curves, "hypotheses": hypotheses(found, fitted["errors"], figures)}
