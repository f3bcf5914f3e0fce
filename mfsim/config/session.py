"""The session that the reactive family runs in: its opening book, its tick and its length."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim.components.values import NoValue
from mfsim.config.stocks import StockSource
from mfsim.engine.model import OPENING, Lattice
from mfsim.errors import MfsimError
from mfsim.families.reactive.components.cancellation import OPENING_AGE
from mfsim.trading.exchange.rules import Totals


def tables_for(tables: dict[str, Any], value: object) -> dict[str, Any]:
    """A fit has tables for `value=none`. For any other value, those under `with_value` replace some of them."""
    if value == "none" or value is NoValue or isinstance(value, NoValue):
        return tables
    if not tables.get("with_value"):
        raise MfsimError(
            "This calibration is from before mfsim fitted a hidden value. Calibrate again, or leave value out."
        )
    return tables | tables["with_value"]


def session_rules(tables: Mapping[str, Any], timed: bool) -> dict[str, Any]:
    """The fields of `Model` that a session sets. Without a clock, it lasts as many orders as the real one did."""
    session = tables["session"]
    book = session["opening"]
    opening = np.zeros(len(book["side"]), OPENING)
    for name in ("side", "price", "size"):
        opening[name] = book[name]
    opening["age"] = book.get("age", OPENING_AGE)
    lattice = Lattice(float(session["tick"]), session["currency_tick"] and float(session["currency_tick"]))
    reach, orders = int(session["reach"]), int(session["orders"])
    duration = float(session["duration"]) if timed else orders
    rules = {"lattice": lattice, "reach": reach, "opening": opening, "duration": duration, "usual_orders": orders}
    return rules | ({"value_step": float(tables["value"]["step"])} if "value" in tables else {})


def session_totals(source: StockSource, duration: float) -> Totals:
    """The totals that were measured on the fit's own sessions. A market that never moved has no impact."""
    assert source.stock.reactive
    session = source.stock.reactive["session"]
    measured = source.stock.reactive.get("response") or {}
    return Totals(
        volatility=measured.get("volatility", 0),
        volume=measured.get("volume", 0),
        transactions=measured.get("transactions", source.transaction_share * session["orders"]),
        duration=duration,
        second=duration / session["duration"],
    )
