"""What a session sets in the model and in the exchange, on a day of given conditions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim.config.session import Session
from mfsim.engine.book.state import LARGEST_SIZE
from mfsim.engine.model import OPENING, Conditions, Lattice
from mfsim.engine.view.record import OPENING_AGE
from mfsim.statistics.rounding import scaled_counts
from mfsim.trading.exchange.rules import Totals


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
