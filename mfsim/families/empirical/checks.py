"""The check on the empirical family's stored tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim.config.schema import FARTHEST, LARGE, SMALL, WIDEST, ListOf, Numbers, OrNull, Rule, check, require
from mfsim.families.empirical.components import OCTAVES, QUANTILES, SPREAD_BINS, TREND_BINS

_PRICES = range(TREND_BINS * QUANTILES + 1)
_OCTAVES = range(1, OCTAVES + 1)

_TABLES: Rule = {
    "tick": Numbers(SMALL, 1),
    "hurst?": OrNull(Numbers(0, 1)),
    "trend_span": Numbers(1, LARGE, whole=True),
    "placement": ListOf(
        {
            "from_spread": Numbers(1, FARTHEST, whole=True),
            "mean_spread": Numbers(1, FARTHEST),
            "q": Numbers(-FARTHEST, FARTHEST, (_PRICES,)),
            "counts": Numbers(0, QUANTILES, (TREND_BINS, _PRICES), whole=True),
        },
        most=SPREAD_BINS,
    ),
    "hazard": Numbers(0, 1, (_OCTAVES, _OCTAVES)),
    "execution": {
        "most_units": Numbers(0, 1e6, whole=True),
        "beyond": Numbers(0, 1, (range(1, 1001),) * 3),
        "log_odds_shift?": Numbers(-LARGE, LARGE),
    },
}


def check_tables(tables: Any) -> None:
    check(tables, _TABLES, "empirical")
    _check_placement(tables["placement"], tables["tick"])


def _check_placement(bins: list[Mapping[str, Any]], tick: float) -> None:
    for index, part in enumerate(bins):
        path = f"empirical.placement.{index}"
        counts = part["counts"]
        require(len(counts[0]) == len(part["q"]), f"{path}.q", "be as long as a row of counts")
        usual = abs(np.median(part["q"])) * tick if len(part["q"]) else 0
        require(usual <= WIDEST, f"{path}.q", f"have a median within {WIDEST} in log price")
        most = QUANTILES
        require(max(map(sum, counts)) <= most, f"{path}.counts", f"add up to at most {most} in each row")
        rises = not index or part["from_spread"] > bins[index - 1]["from_spread"]
        require(rises, f"{path}.from_spread", "be above the one before it")
