"""The check on the reactive family's stored tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim.config.schema import FARTHEST, INSTANT, LARGE, SMALL, Numbers, OrNull, Rule, check, require
from mfsim.families.reactive.components import cancellation, clock, features, kinds, orders

MOST_OVERRUN = 1000  # the orders that the clock may fit into a session, over the real session's
SMALLEST_SCALE = 0.01  # in ticks


def _fitted(count: int) -> dict[str, Rule]:
    """The tables that differ with and without a hidden value. They have this many features."""
    return {
        "features": {
            "scales": Numbers(0, FARTHEST, (range(2, 4),)),  # formats 2 and 3 have a third, which is 0
            # A sum of these times the coefficients must fit in a float32.
            "low": Numbers(-LARGE, LARGE, (count,)),
            "high": Numbers(-LARGE, LARGE, (count,)),
        },
        "orders": {"coefficients": Numbers(-LARGE, LARGE, (kinds.COUNT, count))},
        "cancellation": {
            "hazard": Numbers(0, LARGE, (cancellation.DISTANCES, cancellation.AGES)),
            "classes": Numbers(0, LARGE, (cancellation.ZONES, cancellation.SIZES, cancellation.PLACES)),
            "drifts": Numbers(0, LARGE, (cancellation.ZONES, cancellation.DRIFTS)),
            "coefficients": Numbers(-LARGE, LARGE, (cancellation.ZONES, count)),
            "size_cuts": Numbers(0, LARGE, (cancellation.SIZES - 1,)),
        },
        "clock": {
            "pace": Numbers(SMALL, LARGE, (clock.TIMES,)),
            "short_cuts": Numbers(0, LARGE, (clock.CELLS[2] - 1,)),
            "long_cuts": Numbers(0, LARGE, (clock.CELLS[3] - 1,)),
            "gaps": Numbers(0, LARGE, (*clock.CELLS, clock.GAP_QUANTILES)),
            "delays": Numbers(0, 1.001, (clock.CELLS[0], clock.GAP_QUANTILES)),  # rounding can take a share past 1
        },
        "shifts?": {
            f"{name}?": Numbers(-LARGE, LARGE)
            for name in ("best", "near", "far", "partial", "clearing", "clearing_slope", "strength", "step", "pull")
        },
    }


_VALUE: Rule = {"step": Numbers(SMALL, 1e9), "scale": Numbers(1e-3, 1e9), "pull?": Numbers(0, 1)}
_TABLES: Rule = {
    **_fitted(int(np.sum(~features.OF_THE_VALUE))),
    "placement": {
        "inside": Numbers(0, 1, (kinds.AT_BEST - kinds.INSIDE, orders.QUANTILES)),
        "behind": Numbers(1, 2 * FARTHEST, (kinds.COUNT - kinds.OPENS, orders.QUANTILES)),
    },
    "size": {
        "round_lot": Numbers(1, LARGE),
        "limit": Numbers(1, LARGE, (kinds.COUNT - kinds.TRADES, orders.SIZE_QUANTILES)),
        "part": Numbers(1, 1e18, (orders.VOLUME_OCTAVES, orders.SIZE_QUANTILES)),
        "levels": Numbers(0, LARGE, (orders.QUANTILES,)),
        "goes_on": Numbers(0, 1, (kinds.TRADES,)),
        "largest": Numbers(1, 1e18),
    },
    "limits?": {"spread": Numbers(1, 1e18), "queue": Numbers(SMALL, 1e18)},
    "with_value?": OrNull({**_fitted(features.COUNT), "value": _VALUE}),
}


def check_tables(tables: Any, session: Mapping[str, Any]) -> None:
    check(tables, _TABLES, "reactive")
    require("value" not in tables, "reactive.value", "be under reactive.with_value")
    with_value = tables.get("with_value") or {}
    for name in ("limits", "placement", "size"):  # they would replace the tables that were checked
        require(name not in with_value, f"reactive.with_value.{name}", "be left out")
    for path, part in (("reactive", tables), ("reactive.with_value", with_value)):
        if part:
            _check_features(part["features"], f"{path}.features")
            _check_clock(part["clock"], session, f"{path}.clock")


def _check_features(table: Mapping[str, Any], path: str) -> None:
    scales = table["scales"][: len(features.SCALES)]
    require(min(scales) >= SMALLEST_SCALE, f"{path}.scales", f"be at least {SMALLEST_SCALE} ticks")
    require(not any(table["scales"][len(scales) :]), f"{path}.scales", "end with 0, if there are three")
    require(np.all(np.less_equal(table["low"], table["high"])), f"{path}.low", "not be above high")


def _check_clock(table: Mapping[str, Any], session: Mapping[str, Any], path: str) -> None:
    """Check that the session ends.

    Coarse time stamps leave whole cells of gaps at 0. That does no harm, except in the cell that the clock falls into
    when its recent waits dwindle: only the gaps there can start it again.
    """
    gaps = np.array(table["gaps"], float)
    pace = np.array(table["pace"], float)
    short = np.sum(np.less(table["short_cuts"], 1e-300))
    long = np.sum(np.less(table["long_cuts"], 1e-300))
    stalled = np.rint(np.outer(pace, gaps[:, :, short, long]) / INSTANT).mean(axis=1) * INSTANT
    waits = np.maximum(np.minimum(stalled, pace * gaps.mean()), 1e-100)
    require(
        np.mean(session["duration"] / waits) <= MOST_OVERRUN * session["orders"],
        f"{path}.pace and {path}.gaps",
        f"reach reactive.session.duration within {MOST_OVERRUN:,} times its orders",
    )
