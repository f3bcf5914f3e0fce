"""The scorecard in a few plain lines: which family to use, and what it gets wrong."""

import math
from statistics import fmean
from typing import Any

WORDS = {
    "mean_abs_return": "mean |return|",
    "std_abs_return": "std of |return|",
    "mean_spread": "mean spread",
    "std_spread": "std of spread",
    "move_10": "move over 10 trades",
    "move_100": "move over 100 trades",
    "move_1min": "move over 1 minute",
    "move_5min": "move over 5 minutes",
    "response": "response to a trade",
    "sign_memory": "memory of signs",
    "volatility_memory": "memory of volatility",
    "transactions_a_minute": "trades a minute",
    "mean_size": "mean size of a trade",
    "spread": "spread",
    "imbalance": "imbalance",
    "best_volume": "volume at the best",
    "placement_depth": "depth of placement",
    "cancellation_depth": "depth of cancellation",
    "size": "size",
    "gap": "time between orders",
    "time_to_cancel": "time to cancellation",
}
NAIVE = "The naive forecast repeats the real figures of the fitted part, so it shows how far two real parts differ."
OFF, FAR, POOR = 1.25, 0.15, 0.4  # a ratio, a distance and a miss that are worth a word
FAR_OFF = 2  # a ratio that is worth a word even on the second half, which differs from the first
SMALL_GAP, UNTRUSTED = 0.1, 0.25  # in spreads. The second is half of what a quote can earn
GOOD, NEAR = 0.15, 0.1  # a miss, and its excess over the naive forecast's


def advice(tests: dict[str, Any]) -> dict[str, Any]:
    """`tests` is plain data, with None for what is undefined."""
    misses = {test: _misses(tests.get(test)) for test in ("in_sample", "blocks", "forward")}
    if not misses["in_sample"]:
        return {"best": None, "advice": ["No family could be simulated, so none is recommended."]}
    # The blocks count too, so that a family gains nothing by learning the sample by heart.
    both = {
        family: [tests[test] for test in ("in_sample", "blocks") if family in misses[test]]
        for family in misses["in_sample"]
    }
    best = min(both, key=lambda family: fmean(_overall(test, family) for test in both[family]))
    others = ", ".join(f"{family} {value:.2f}" for family, value in misses["in_sample"].items() if family != best)
    start = _verdict(tests, best, misses["in_sample"][best], misses["blocks"].get(best))
    miss = (
        f"Its miss, the typical relative error of returns, spreads and price moves, is {misses['in_sample'][best]:.2f}"
    )
    lines = [f"{start} {miss}" + (f" ({others})." if others else ".")]
    lines += _faults(tests["in_sample"], best, tests.get("blocks"))
    tried = [
        f"{misses[test][best]:.2f} {words} (naive forecast {tests[test]['naive']['miss']:.2f})"
        for test, words in (("blocks", "on unseen blocks of the day"), ("forward", "on its unseen second half"))
        if best in misses[test] and tests[test]["naive"]["miss"] is not None
    ]
    lines += [f"The miss is {', and '.join(tried)}. {NAIVE}"] * bool(tried)
    if best in misses["forward"] and (wrong := _wrong(tests["forward"], best, FAR_OFF, tests["forward"])):
        lines.append(f"On the second half, these are off by a factor of over {FAR_OFF}: {wrong}.")
    return {"best": best, "advice": lines + _on_passive_orders(tests)}


def _verdict(tests: dict[str, Any], best: str, miss: float, on_blocks: float | None) -> str:
    if miss >= POOR or (best == "reactive" and not _keeps_pace(tests["in_sample"])):
        return f"No family fits well. The nearest is family={best}."
    holds_up = on_blocks is not None and on_blocks <= (tests["blocks"]["naive"]["miss"] or 0) + NEAR
    quality = "well" if miss <= GOOD and holds_up else "only roughly"
    return f"Use family={best}, which comes nearest to the data. It matches prices {quality}."


def _keeps_pace(test: dict[str, Any]) -> bool:
    """The miss counts in trades, so it cannot see a market that trades far too often or too seldom."""
    name = "transactions_a_minute"
    simulated, real = test["families"]["reactive"]["statistics"][name]["value"], test["observed"][name]
    return not (simulated and real) or 0.5 < simulated / real < 2


def _on_passive_orders(tests: dict[str, Any]) -> list[str]:
    own, blocks = ((tests.get(test) or {}).get("traders_view") or {} for test in ("in_sample", "blocks"))
    if own.get("gap") is None:
        return []
    errors = {name: own["simulated"][name]["value"] - own["observed"][name] for name in ("markout", "makers")}
    wrongly = "too much" if fmean(errors.values()) > 0 else "too little"
    side = "about the right amount" if own["gap"] < SMALL_GAP else wrongly
    unseen = blocks.get("gap")
    worst = max(own["gap"], 0 if unseen is None or unseen <= (blocks["naive_gap"] or 0) else unseen)
    verdict = (
        "Do not trust the profit of a passive strategy on this fit."
        if worst > UNTRUSTED
        else f"Trust a passive strategy's gain only if it is over {max(2 * worst, SMALL_GAP):.2f} spreads per fill."
    )
    tried = ""
    if unseen is not None and blocks["naive_gap"] is not None:
        tried = f" On unseen blocks the gap is {unseen:.2f} (naive forecast {blocks['naive_gap']:.2f})."
    return [
        f"In family=reactive, passive orders earn {side}. The gap, the error of their gains, is "
        f"{own['gap']:.2f} spreads on the fitted data.{tried} {verdict} Run the strategy on the real day too.",
        "In family=reactive the price moves and those gains were tuned to match, so only the unseen data tests them.",
    ]


def _overall(test: dict[str, Any], family: str) -> float:
    """Over every row that the family has: the mean size of a log ratio, each at most 3, plus the mean distance."""
    own, real = test["families"][family], test["observed"]
    ratios = [
        band["value"] / real[name]
        for name, band in own["statistics"].items()
        if band["value"] is not None and real[name]
    ]
    distances = [band["value"] for band in own["distances"].values() if band["value"] is not None]
    return fmean(min(abs(math.log(ratio)), 3) if ratio > 0 else 3 for ratio in ratios) + fmean(distances or [0])


def _misses(test: dict[str, Any] | None) -> dict[str, float]:
    families = test["families"] if test else {}
    return {name: one["miss"] for name, one in families.items() if one and one["miss"] is not None}


def _wrong(test: dict[str, Any], family: str, factor: float, unseen: dict[str, Any] | None) -> str:
    """The statistics that are off by the factor, worst first, each beside the naive forecast of the test `unseen`."""
    ratios = {}
    for name, band in test["families"][family]["statistics"].items():
        real = test["observed"][name]
        # A real value within the band over sessions may be chance.
        if real and band["value"] is not None and not band["low"] <= real <= band["high"]:
            ratios[name] = band["value"] / real
    wrong = [name for name, ratio in ratios.items() if not 1 / factor <= ratio <= factor]
    wrong.sort(key=lambda name: min(ratios[name], 1 / ratios[name] if ratios[name] > 0 else 1))
    listed = ", ".join(f"{WORDS[name]} (×{ratios[name]:.2f}{_naive(unseen, name)})" for name in wrong[:4])
    return listed + (f", and {len(wrong) - 4} more" if len(wrong) > 4 else "")


def _naive(test: dict[str, Any] | None, name: str) -> str:
    forecast = test["naive"]["statistics"][name]["value"] if test else None
    return f"; naive ×{forecast / test['observed'][name]:.2f}" if test and forecast and test["observed"][name] else ""


def _faults(test: dict[str, Any], family: str, blocks: dict[str, Any] | None) -> list[str]:
    own, wrong = test["families"][family], _wrong(test, family, OFF, blocks)
    chance = " An error that is no larger than the naive forecast's may be chance." * ("naive" in wrong)
    lines = [
        f"That family gets these wrong, as simulated ÷ real: {wrong}.{chance}"
        if wrong
        else f"No statistic is clearly off by a factor of {OFF}."
    ]
    usual = {name: band["value"] or 0 for name, band in blocks["naive"]["distances"].items()} if blocks else {}
    far = [name for name, band in own["distances"].items() if (band["value"] or 0) > max(FAR, 2 * usual.get(name, 0))]
    if far:
        lines.append(
            f"These simulated distributions differ from the real ones: {', '.join(WORDS[name] for name in far)}."
        )
    return lines + ["That family has no sizes, currency or seconds."] * (family != "reactive")
