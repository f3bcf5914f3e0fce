"""Which of the paper's hypotheses hold in the data, as sentences.

Long memory makes any formal test reject, so each verdict rests on a stated size of effect.
"""

from collections.abc import Iterator, Mapping
from typing import Any

Verdict = tuple[str, bool | None, str]
_UNKNOWN = "The data does not say."


def hypotheses(parameters: Mapping[str, Any], errors: Mapping[str, Any], figures: Mapping[str, Any]) -> list[dict]:
    verdicts = [*_of_placement(parameters, errors, figures), *_of_cancellation(parameters, figures)]
    return [{"hypothesis": claim, "holds": holds, "evidence": evidence} for claim, holds, evidence in verdicts]


def _of_placement(
    parameters: Mapping[str, Any], errors: Mapping[str, Any], figures: Mapping[str, Any]
) -> Iterator[Verdict]:
    claim = "Signs have long memory"
    hurst = parameters["hurst"]
    error = errors["hurst"]
    if hurst and error:
        yield claim, hurst - 2 * error > 0.5, f"H is {hurst:.2f} ± {error:.2f}, and no memory would give 0.5."
    else:
        yield claim, None, _UNKNOWN

    claim = "Placement is Student at every spread"
    rows = [row for row in figures.get("ks_by_spread", ()) if row["orders"] >= 1000]
    if rows:
        worst = max(row["distance"] for row in rows)
        yield claim, worst < 0.05, f"The distribution is off by up to {worst:.1%} in a bin of the spread (limit: 5%)."
    else:
        yield claim, None, _UNKNOWN

    pairs = {
        "Placement does not depend on the spread": ("behind_by_spread", "at narrow spreads", "at wide ones"),
        "Buys and sells are placed alike": ("behind_by_side", "for buys", "for sells"),
    }
    for claim, (key, one, other) in pairs.items():
        first, second = figures[key]
        if first is None or second is None:
            yield claim, None, _UNKNOWN
        else:
            evidence = f"The share of orders behind the best is {first:.0%} {one} and {second:.0%} {other}"
            yield claim, abs(first - second) < 0.05, f"{evidence} (limit: 5 points apart)."

    claim = "Successive placements are independent"
    acf = figures["abs_x_autocorrelation"]
    if acf is None:
        yield claim, None, _UNKNOWN
    else:
        yield claim, abs(acf) < 0.02, f"The rank autocorrelation of |x| is {acf:.3f} over lags 1 to 10 (limit: 0.02)."


def _of_cancellation(parameters: Mapping[str, Any], figures: Mapping[str, Any]) -> Iterator[Verdict]:
    if parameters["A"] is None:
        yield "Cancellation follows the paper's rule", None, "There are too few cancellations to say."
        return
    variation = figures["lifetime_variation"]
    evidence = (
        f"Their standard deviation is {variation:.2f} times their mean, and a constant rate gives 1 (limit: 1.1)."
    )
    yield "Lifetimes are broader than a constant rate gives", variation > 1.1, evidence

    claim = "Cancellation rises as the opposite best moves away"
    (near, far) = figures["rate_by_y"]
    if near and far:
        yield (
            claim,
            far > 1.2 * near,
            f"The rate at y above 1.25 is {far / near:.2f} times that below 0.8 (limit: 1.2).",
        )
    else:
        yield claim, None, _UNKNOWN

    claim = "The rule needs no term for the distance at placement"
    ratios = figures["observed_over_rule_by_delta"]
    if len(ratios) > 1:
        evidence = f"By quartile of Δ(0), cancellations are {min(ratios):.2f} to {max(ratios):.2f} times the rule's"
        yield claim, max(ratios) < 2 * min(ratios), f"{evidence} (limit: a factor of 2 apart)."
    else:
        yield claim, None, _UNKNOWN

    found = parameters["B"] is not None
    evidence = f"B is {parameters['B']:.2f}." if found else "No B of 0 or more is clearly better than no factor at all."
    yield "Cancellation rises with the imbalance, as n_imb + B", found, evidence

    claim = "Cancellation falls as 1 / n_tot"
    slope = figures["n_tot_slope"]
    if slope is None:
        yield claim, None, _UNKNOWN
    else:
        yield claim, abs(slope + 1) < 0.3, f"The slope on logarithmic axes is {slope:.2f} (limit: within 0.3 of −1)."
