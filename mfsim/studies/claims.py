"""Verdicts on what the papers say of their simulation. Each states its test, and is computed from the replicates."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfsim.config.resolution import resolve
from mfsim.run import simulation
from mfsim.studies.pooling import pooled

Replicates = Sequence[Mapping[str, Any]]
TOO_LITTLE = "Too few orders or replicates to tell."


def agrees(ours: Mapping[str, Any] | None, paper: Mapping[str, Any] | None) -> bool | None:
    """Within 15% of the paper's figure, or within two of their combined errors, if those are under half of it."""
    if not ours or not paper or ours["value"] is None:
        return None
    errors = 2 * math.hypot(ours["error"] or 0, paper["error"] or 0)
    return abs(ours["value"] - paper["value"]) <= max(0.15 * paper["value"], errors * (errors < paper["value"] / 2))


def thinner_tails(long_memory: Replicates, iid: Replicates) -> dict[str, str]:
    changes = [_change(long_memory, iid, key) for key in ("tail_abs_return", "tail_spread")]
    claim = "IID signs give thinner tails of |r| and the spread"
    test = "Both exponents rise by two standard errors."
    if not (changes[0] and changes[1]):
        return _verdict(claim, test, None, TOO_LITTLE)
    (r0, r1, r_error) = changes[0]
    (s0, s1, s_error) = changes[1]
    evidence = f"The exponent of |r| goes from {r0:.2f} to {r1:.2f}, and the spread's from {s0:.2f} to {s1:.2f}."
    gaps = ((r1 - r0, r_error), (s1 - s0, s_error))
    holds = all(gap > 2 * error for gap, error in gaps) or (False if any(gap < -2 * e for gap, e in gaps) else None)
    return _verdict(claim, test, holds, evidence)


def return_memory(replicates: Replicates) -> dict[str, str]:
    claim = "Return autocorrelation is near 1% for about 50 steps"
    test = "Its mean over lags 1 to 50 is within a factor of three of 1%."
    curves = [
        one["curves"]["acf_return"] for one in replicates if max(one["curves"]["acf_return"]["x"], default=0) > 200
    ]
    if not curves:
        return _verdict(claim, test, None, TOO_LITTLE)
    acf = np.mean([np.interp(np.arange(1, 201), curve["x"], curve["y"]) for curve in curves], axis=0)
    evidence = f"Its mean is {acf[:50].mean():.2%} over lags 1 to 50, and {acf[50:].mean():.2%} over lags 51 to 200."
    return _verdict(claim, test, bool(0.01 / 3 <= acf[:50].mean() <= 0.03), evidence)


def volatility_memory(stats: Mapping[str, Any]) -> dict[str, str]:
    claim = "The Hurst exponent of AZN's volatility is 0.64"
    test = "0.64 is within two standard deviations of ours."
    cell = stats.get("hurst_abs_return")
    if not cell or not cell["error"]:
        return _verdict(claim, test, None, TOO_LITTLE)
    evidence = f"It is {cell['value']:.3f} ± {cell['error']:.3f}."
    return _verdict(claim, test, abs(cell["value"] - 0.64) <= 2 * cell["error"], evidence)


def floor_matters(usual: Replicates, higher: Replicates, floor: int) -> dict[str, str]:
    claim = "The results are sensitive to the order floor"
    test = "One more order on each side changes the standard deviation of |r| by 5% and two standard errors."
    std, tail = (_change(usual, higher, key) for key in ("std_abs_return", "tail_abs_return"))
    if not (std and tail):
        return _verdict(claim, test, None, TOO_LITTLE)
    change = std[1] / std[0] - 1
    evidence = (
        f"A floor of {floor + 1} moves the std of |r| by {change:+.0%}, its tail from {tail[0]:.2f} to {tail[1]:.2f}."
    )
    clear = abs(std[1] - std[0]) > 2 * std[2]
    return _verdict(claim, test, abs(change) > 0.05 if clear or 2 * std[2] < 0.05 * std[0] else None, evidence)


def runaway_at_large_ticks(seed: int, stop: threading.Event) -> dict[str, str]:
    claim = "At a large tick the book grows without bound"
    test = "In a million orders, vod_2008 passes 10,000 resting orders at a tick of 4e-3, and not at 3e-4."
    keys = {"stock": "vod_2008", "seed": seed, "warmup": 0, "book.max_orders": 10_000}
    small, large = (simulation.in_memory(resolve(keys | {"stock.tick": tick}), stop).head for tick in (3e-4, 4e-3))
    if stop.is_set():
        return _verdict(claim, test, None, "Interrupted.")
    outcomes = [
        f"passes it after {run['flow']['orders']:,} orders"
        if run["status"] == "runaway"
        else f"holds {run['flow']['mean_book_size']:.0f} orders on average"
        for run in (large, small)
    ]
    evidence = f"At 4e-3 the book {outcomes[0]}. At 3e-4 it {outcomes[1]}."
    return _verdict(claim, test, (small["status"], large["status"]) == ("ok", "runaway"), evidence)


def _change(before: Replicates, after: Replicates, key: str) -> tuple[float, float, float] | None:
    """The two means, and the standard error of their difference."""
    first, second = (pooled([one["stats"][key] for one in runs]) for runs in (before, after))
    if not (first["error"] and second["error"]):
        return None
    return (
        first["value"],
        second["value"],
        math.sqrt(first["error"] ** 2 / len(before) + second["error"] ** 2 / len(after)),
    )


def _verdict(claim: str, test: str, holds: bool | None, evidence: str) -> dict[str, str]:
    verdict = {True: "reproduced", False: "NOT reproduced", None: "inconclusive"}[holds]
    return {"claim": claim, "verdict": verdict, "evidence": evidence, "test": test}
