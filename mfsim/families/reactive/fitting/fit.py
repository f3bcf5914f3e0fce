"""From days of order flow to the tables of the reactive family."""

from typing import Any

import numpy as np

from mfsim.calibration.observed.day import Day
from mfsim.calibration.observed.sessions import joined_tables
from mfsim.calibration.observed.traders_view import Stretches, traders_view, wait_of
from mfsim.codes import price_of
from mfsim.data.options import DAY, SECOND
from mfsim.data.replay.playback import book_at
from mfsim.engine.view.record import PARTIAL
from mfsim.families.reactive.components import features, kinds
from mfsim.families.reactive.components.cancellation import OPENING_AGE
from mfsim.families.reactive.fitting import quantiles, value
from mfsim.families.reactive.fitting.balance import ValueTargets, balanced
from mfsim.families.reactive.fitting.hazard import fit_hazard
from mfsim.families.reactive.fitting.logit import fit_logit
from mfsim.families.reactive.fitting.survey import Settings, survey

MOST_ORDERS = 200_000  # more are sampled
FEWEST = {"orders": 4000, "transactions": 200, "cancellations": 200, "moves of the price": 40}
CLIPPED = 0.0005  # of the values of a feature, at each end


def obstacle(days: list[Day], fitted: list[np.ndarray], one_sided: float) -> str | None:
    """Why the family cannot be fitted to these orders, if it cannot."""
    if one_sided > 0.25:
        return f"{one_sided:.0%} of the orders meet an empty side of the book, as on a day stuck at a price limit."
    kind, due, size, mid, time = (_column(days, fitted, name) for name in ("kind", "due", "size", "mid", "time"))
    counts = len(kind), int(np.sum(kind >= PARTIAL)), int(due.sum()), int(np.count_nonzero(np.diff(mid)))
    if np.sum(size == 0) > 0.25 * counts[1]:
        return "Many of its transactions have no size, as under execution=level."
    for (name, fewest), count in zip(FEWEST.items(), counts, strict=True):
        if count < fewest:
            cause = " It may be stuck at a price limit." if name == "moves of the price" else ""
            return f"It needs {fewest:,} {name}, and the data has {count:,}.{cause}"
    if np.count_nonzero(np.diff(time)) < 100:
        return "It needs a clock, and the data has fewer than 100 different times."
    return None


def fit_reactive(days: list[Day], fitted: list[np.ndarray], flow_alone: bool = True) -> dict[str, Any]:
    """`fitted` marks the orders of each day to learn from. The session is that of the busiest day.

    The family is fitted twice: with a hidden value, and by order flow alone. Without `flow_alone` the second is spared,
    and `value=none` must not be used.
    """
    share, rng = MOST_ORDERS / sum(map(np.count_nonzero, fitted)), np.random.default_rng(0)
    sampled = [chosen & (rng.random(len(chosen)) < share) for chosen in fitted]
    orders = np.concatenate([day.orders[chosen] for day, chosen in zip(days, sampled, strict=True)])
    hindsight = value.hindsight_of(days, fitted)
    settings = _settings(days, fitted, orders, hindsight.scale)
    found = survey(days, sampled, settings, hindsight.values)
    seen = np.concatenate([found.met, found.left[found.left[:, 0] > 0]])  # those that left two sides
    low, high = np.quantile(seen[:: len(seen) // 100_000 + 1], [CLIPPED, 1 - CLIPPED], axis=0)
    high[features.EVENS :] = np.maximum(high, -low)[features.EVENS :]
    low[features.EVENS :] = -high[features.EVENS :]
    met, left = (values.clip(low, high).astype(np.float32) for values in (found.met, found.left))
    kind = found.choices["kind"]
    session = session_of(days[int(np.argmax([chosen.sum() for chosen in fitted]))], 0) | {"reach": settings.reach}
    shared = {
        "placement": quantiles.placement_tables(orders, kind),
        "size": quantiles.size_tables(orders, kind) | {"largest": settings.largest},
        "clock": quantiles.clock_tables(days, fitted, sampled),
        "session": session,
    }

    def tables_of(used: np.ndarray) -> dict[str, Any]:
        hazard = fit_hazard(left * used, found.exposures)
        names = np.array(features.NAMES)[used]
        return shared | {
            "features": {"names": names, "scales": settings.scales[:-1], "low": low[used], "high": high[used]},
            "orders": {"kinds": kinds.NAMES, "coefficients": fit_logit(met * used, found.choices)[:, used]},
            "cancellation": hazard | {"coefficients": hazard["coefficients"][:, used], "size_cuts": settings.size_cuts},
        }

    tables = tables_of(np.ones(features.COUNT, bool))
    tables["value"] = {"step": hindsight.step, "scale": hindsight.scale}
    wait = wait_of(days, fitted)
    view = traders_view([Stretches.of(day, chosen) for day, chosen in zip(days, fitted, strict=True)], wait)
    parts = {
        name: value.value_part(tables[name]["coefficients"], x) for name, x in (("orders", met), ("cancellation", left))
    }
    both = joined_tables(balanced(tables, found, ValueTargets(view, wait, parts)))
    if flow_alone:
        both |= balanced(tables_of(~features.OF_THE_VALUE), found)
    return _rounded(both) | {"session": session}


def session_of(day: Day, step: int) -> dict[str, Any]:
    """From the book that this order of the day met, to the day's end."""
    lattice, book, start = day.tape.lattice, book_at(day.tape, step, day.lot), day.orders["time"][step]
    prices = price_of(book["side"], book["key"]) + round(lattice.origin / lattice.tick)
    opening = {"side": book["side"].tolist(), "price": prices.tolist(), "size": book["size"].tolist()}
    if step:
        opening["age"] = (step - 1 - book["placed"] + OPENING_AGE * (book["placed"] < 0)).tolist()
    return {
        "tick": lattice.tick if lattice.logarithmic else float(f"{1 / np.median(day.orders['mid']):.6g}"),
        "currency_tick": None if lattice.logarithmic else lattice.tick,
        **day.contract._asdict(),
        "opens_at": round(day.tape.opens_at % DAY / SECOND + start, 9),
        "duration": round(max(day.duration - start, 1e-6), 9),
        "orders": len(day.orders) - step,
        "clock": day.tape.clock.since(float(start))._asdict(),
        "opening": opening,
    }


def _column(days: list[Day], fitted: list[np.ndarray], name: str) -> np.ndarray:
    return np.concatenate([day.orders[name][chosen] for day, chosen in zip(days, fitted, strict=True)])


def _settings(days: list[Day], fitted: list[np.ndarray], orders: np.ndarray, value_scale: float) -> Settings:
    pairs = zip((day.orders["mid"] for day in days), fitted, strict=True)
    moves = np.concatenate([(mid[64:] - mid[:-64])[chosen[64:] & chosen[:-64]] for mid, chosen in pairs])
    move = max(np.sqrt(np.mean(np.minimum(moves**2, np.quantile(moves**2, 0.999)))), 0.1) if len(moves) else 1.0
    spread, trades = float(np.median(orders["spread"])), _column(days, fitted, "kind") >= PARTIAL
    return Settings(
        scales=np.array([spread, move, 0.0, 1 / value_scale]),
        size_cuts=np.quantile(orders["size"][orders["kind"] < PARTIAL], [0.4, 0.7, 0.93]).astype(float),
        largest=float(_column(days, fitted, "size")[trades].max()),
        reach=int(np.clip(3 * spread, 3, 300)),
    )


def _rounded(value: Any) -> Any:
    """To five digits, as plain data."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _rounded(value.tolist())
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(f"{value:.5g}")
    return value
