"""The session that the reactive family runs in: its opening book, its tick and its length."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim.components.reactive.cancellation import OPENING_AGE
from mfsim.components.reactive.tables import DAMAGED
from mfsim.engine.model import OPENING, Lattice
from mfsim.errors import MfsimError


def session_rules(tables: Mapping[str, Any], timed: bool) -> dict[str, Any]:
    """The fields of `Model` that a session sets. Without a clock, it lasts as many orders as the real one did."""
    try:
        session = tables["session"]
        book = session["opening"]
        opening = np.zeros(len(book["side"]), OPENING)
        for name in ("side", "price", "size"):
            opening[name] = book[name]
        opening["age"] = book.get("age", OPENING_AGE)
        lattice = Lattice(float(session["tick"]), session["currency_tick"] and float(session["currency_tick"]))
        reach, orders, duration = int(session["reach"]), int(session["orders"]), float(session["duration"])
        bids, asks = (opening["price"][opening["side"] == side] for side in range(2))
        sound = len(bids) + len(asks) == len(opening) and bids.max() < asks.min() and opening["size"].min() > 0
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise MfsimError(DAMAGED) from error
    if not (sound and 0 < duration < math.inf and lattice.tick > 0 and min(reach, orders) > 0):
        raise MfsimError(DAMAGED)
    duration = duration if timed else orders
    return {"lattice": lattice, "reach": reach, "opening": opening, "duration": duration, "usual_orders": orders}
