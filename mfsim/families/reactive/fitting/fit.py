"""From observed order flow to the tables of the reactive family."""

from typing import Any

import numpy as np

from mfsim import MfsimError, Observed
from mfsim.engine.view.record import PARTIAL
from mfsim.families.reactive.components import features, kinds
from mfsim.families.reactive.fitting import quantiles, value
from mfsim.families.reactive.fitting.balance import balanced
from mfsim.families.reactive.fitting.hazard import fit_hazard
from mfsim.families.reactive.fitting.layout import Columns, as_stored, columns_of
from mfsim.families.reactive.fitting.logit import fit_logit
from mfsim.families.reactive.fitting.survey import Settings, Survey, survey

MOST_ORDERS = 200_000  # more are sampled
MOST_ONE_SIDED = 0.25  # of the orders
CLIPPED = 0.0005  # of the values of a feature, at each end
LIMIT = 0.99  # the quantile of the real spreads and queues, past which the flow leans back
MOVE_SPAN = 64  # orders, over which the scale of the price's moves is measured
SIZE_CUTS = (0.4, 0.7, 0.93)  # the quantiles between the classes of size


def check_data(observed: Observed) -> None:
    """Say why the family cannot be fitted to these orders, if it cannot."""
    if observed.one_sided > MOST_ONE_SIDED:
        raise MfsimError(f"{observed.one_sided:.0%} of the orders meet an empty side of the book, as at a price limit.")
    orders = columns_of(observed.orders)
    transactions = int(np.sum(orders["kind"] >= PARTIAL))
    if np.sum(orders["size"] == 0) > transactions / 4:
        raise MfsimError("Many of its transactions have no size, as under execution=level.")
    _require(len(orders["kind"]), 4000, "orders")
    _require(transactions, 200, "transactions")
    _require(len(observed.cancellations), 200, "cancellations")
    moves = int(np.count_nonzero(np.diff(orders["mid"])))
    _require(moves, 40, "moves of the price", " It may be stuck at a price limit.")
    if np.count_nonzero(np.diff(orders["time"])) < 100:
        raise MfsimError("It needs a clock, and the data has fewer than 100 different times.")


def _require(count: int, fewest: int, what: str, cause: str = "") -> None:
    if count < fewest:
        raise MfsimError(f"It needs {fewest:,} {what}, and the data has {count:,}.{cause}")


def fit_tables(observed: Observed) -> dict[str, Any]:
    """The family is fitted twice: with a hidden value, and by order flow alone. A test needs only the first fit."""
    check_data(observed)
    orders = columns_of(observed.orders)
    count = len(observed.orders)
    chosen = np.random.default_rng(0).random(count) < MOST_ORDERS / count
    sampled = {name: column[chosen] for name, column in orders.items()}
    hindsight = value.hindsight_of(orders)
    settings = _settings(orders, sampled, hindsight.scale)
    found = survey(observed, chosen, settings, hindsight.values)
    low, high = _ranges(found)
    met = found.met.clip(low, high).astype(np.float32)
    left = found.left.clip(low, high).astype(np.float32)
    kind = found.choices["kind"]
    shared = {
        "limits": {name: np.quantile(found.best_prices[name], LIMIT) for name in ("spread", "queue")},
        "placement": quantiles.placement_tables(sampled, kind),
        "size": quantiles.size_tables(sampled, kind) | {"largest": settings.largest},
        "clock": quantiles.clock_tables(orders, chosen, found.choices, columns_of(observed.cancellations)),
    }

    def tables_of(used: np.ndarray) -> dict[str, Any]:
        hazard = fit_hazard(left * used, found.exposures)
        names = np.array(features.NAMES)[used]
        return shared | {
            "features": {
                "names": names,
                "scales": settings.scales[: len(features.SCALES)],
                "low": low[used],
                "high": high[used],
            },
            "orders": {"kinds": kinds.NAMES, "coefficients": fit_logit(met * used, found.choices)[:, used]},
            "cancellation": hazard | {"coefficients": hazard["coefficients"][:, used], "size_cuts": settings.size_cuts},
        }

    tables = tables_of(np.ones(features.COUNT, bool))
    tables["value"] = {"step": hindsight.step, "scale": hindsight.scale, "pull": hindsight.pull}
    value_parts = {
        "orders": value.value_part(tables["orders"]["coefficients"], met),
        "cancellation": value.value_part(tables["cancellation"]["coefficients"], left),
    }
    both = as_stored(balanced(tables, observed, found, value_parts))
    if observed.is_whole:
        both |= as_stored(balanced(tables_of(~features.OF_THE_VALUE), observed, found))
    return both


def _ranges(found: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of each feature. An odd feature's range is symmetric."""
    left_two_sides = found.left[:, 0] > 0
    seen = np.concatenate([found.met, found.left[left_two_sides]])
    low, high = np.quantile(seen[:: len(seen) // 100_000 + 1], [CLIPPED, 1 - CLIPPED], axis=0)
    high[features.EVENS :] = np.maximum(high, -low)[features.EVENS :]
    low[features.EVENS :] = -high[features.EVENS :]
    return low, high


def _settings(orders: Columns, sampled: Columns, value_scale: float) -> Settings:
    earlier = np.s_[:-MOVE_SPAN]
    later = np.s_[MOVE_SPAN:]
    in_one_stretch = orders["stretch"][later] == orders["stretch"][earlier]
    moves = (orders["mid"][later] - orders["mid"][earlier])[in_one_stretch]
    move = max(value.usual_size(moves), 0.1) if len(moves) else 1.0
    return Settings(
        scales=np.array([np.median(sampled["spread"]), move, 1 / value_scale, 1.0]),
        size_cuts=np.quantile(sampled["size"][sampled["kind"] < PARTIAL], SIZE_CUTS).astype(float),
        largest=float(orders["size"][orders["kind"] >= PARTIAL].max()),
    )
