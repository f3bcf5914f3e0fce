"""The data's session, in which every family with a clock runs: its opening book, its tick, its lot and its length."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from mfsim.codes import BUY, SELL
from mfsim.config.schema import FARTHEST, LARGE, SMALL, Flag, Numbers, OrNull, Rule, check, require
from mfsim.engine.book.state import LARGEST_SIZE
from mfsim.engine.model import OPENING, Conditions, Lattice
from mfsim.engine.view.record import OPENING_AGE
from mfsim.statistics.rounding import scaled_counts
from mfsim.trading.exchange.rules import Totals

Session: TypeAlias = Mapping[str, Any]  # as `_SESSION` describes it

_ORDERS = (range(2, 5_000_001),)  # of the opening book. Even at the largest size, their volume fits in 64 bits
_BREAKS = (range(1, 10**6),)
_FIGURE = Numbers(SMALL, 1e18, (range(10**5),))  # one number for each fitted day
_SESSION: Rule = {
    "tick": Numbers(SMALL, 1),
    "currency_tick": OrNull(Numbers(SMALL, LARGE)),
    "lot": Numbers(1e-30, LARGE),
    "multiplier?": OrNull(Numbers(SMALL, LARGE)),
    "inverse?": Flag(),
    "opens_at": Numbers(0, LARGE),
    "duration": Numbers(1e-6, LARGE),
    "elapsed?": Numbers(0, 1),  # the share of the real day that had gone before it
    "orders": Numbers(1, 1e9, whole=True),
    "reach": Numbers(1, 1e6, whole=True),
    "clock?": {"times": Numbers(0, LARGE, _BREAKS), "stamps": Numbers(-1e10, 1e11, _BREAKS)},
    "days?": {"activity": _FIGURE, "volatility": _FIGURE, "depth": _FIGURE},
    "opening": {
        "side": Numbers(0, 1, _ORDERS, whole=True),
        "price": Numbers(-FARTHEST, FARTHEST, _ORDERS, whole=True),
        "size": Numbers(1, LARGE, _ORDERS, whole=True),
        "age?": Numbers(0, LARGE, _ORDERS, whole=True),
    },
}
TOTALS: Rule = {
    "volatility": Numbers(0, 1e9),
    "volume": Numbers(1e-3, 1e30),
    "transactions?": Numbers(0, LARGE),
}


def check_session(session: Any, path: str) -> None:
    check(session, _SESSION, path)
    book = session["opening"]
    sides = np.array(book["side"])
    prices = np.array(book["price"])
    for name in ("price", "size", "age"):
        require(len(book.get(name, sides)) == len(sides), f"{path}.opening.{name}", "be as long as its sides")
    bids = prices[sides == BUY]
    asks = prices[sides == SELL]
    require(len(bids) > 0 and len(asks) > 0, f"{path}.opening.side", "have both buys (0) and sells (1)")
    require(bids.max() < asks.min(), f"{path}.opening.price", "have every buy below every sell")
    positive = session["currency_tick"] is None or bids.min() > 0
    require(positive, f"{path}.opening.price", "be above 0 with a currency_tick")
    if clock := session.get("clock"):
        require(len(clock["stamps"]) == len(clock["times"]), f"{path}.clock.stamps", "be as long as its times")
        require(clock["times"] == sorted(clock["times"]), f"{path}.clock.times", "never fall")
    if days := session.get("days"):
        for name in ("volatility", "depth"):
            require(len(days[name]) == len(days["activity"]), f"{path}.days.{name}", "be as long as its activity")


def session_rules(session: Session, timed: bool, day: Conditions) -> dict[str, Any]:
    """The fields of `Model` that a session sets. Without a clock, it lasts as many orders as the real one did."""
    book = session["opening"]
    opening = np.zeros(len(book["side"]), OPENING)
    for name in ("side", "price", "size"):
        opening[name] = book[name]
    if day.depth != 1:
        opening["size"] = np.minimum(scaled_counts(opening["size"], day.depth), LARGEST_SIZE)
    opening["age"] = book.get("age", OPENING_AGE)
    currency_tick = session["currency_tick"] and float(session["currency_tick"])
    orders = int(session["orders"])
    return {
        "lattice": Lattice(float(session["tick"]), currency_tick),
        "opening": opening,
        "duration": float(session["duration"]) if timed else orders,
        "elapsed_before": float(session.get("elapsed", 0)),
        "usual_orders": math.ceil(orders * day.activity),
    }


def session_totals(session: Session, measured: Mapping[str, float] | None, duration: float, day: Conditions) -> Totals:
    """`measured` comes from trial sessions of the fit. A market that never moved has none, and so has no impact."""
    measured = measured or {}
    return Totals(
        volatility=measured.get("volatility", 0) * day.volatility,
        volume=measured.get("volume", 0) * day.activity * day.depth,
        transactions=measured.get("transactions", session["orders"]) * day.activity,
        duration=duration,
        second=duration / session["duration"],
    )
