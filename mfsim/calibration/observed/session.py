"""Measures the session in which a family with a clock is simulated."""

from typing import Any

import numpy as np

from mfsim.calibration.observed.day import Day
from mfsim.codes import price_of
from mfsim.data.options import DAY, SECOND
from mfsim.data.replay.playback import book_at
from mfsim.engine.view.record import OPENING_AGE
from mfsim.files import plain

REACH_IN_SPREADS = 3
REACHES = (3, 300)  # the least and the most, in ticks


def reach_of(spreads: np.ndarray) -> int:
    """How far from the best price the `market` record calls near."""
    return int(np.clip(REACH_IN_SPREADS * np.median(spreads), *REACHES))


def session_of(day: Day, step: int, reach: int) -> dict[str, Any]:
    """The session from the book that this order of the day met, to the day's end."""
    lattice = day.tape.lattice
    book = book_at(day.tape, step, day.lot)
    start = float(day.orders["time"][step])
    prices = price_of(book["side"], book["key"]) + round(lattice.origin / lattice.tick)
    opening = {"side": book["side"], "price": prices, "size": book["size"]}
    if step:
        opening["age"] = step - 1 - book["placed"] + OPENING_AGE * (book["placed"] < 0)
    session = {
        "tick": lattice.tick if lattice.logarithmic else float(f"{1 / np.median(day.orders['mid']):.6g}"),
        "currency_tick": None if lattice.logarithmic else lattice.tick,
        **day.contract._asdict(),
        "opens_at": round(day.tape.opens_at % DAY / SECOND + start, 9),
        "duration": round(max(day.duration - start, 1e-6), 9),
        "elapsed": start / day.duration,
        "orders": len(day.orders) - step,
        "reach": reach,
        "clock": day.tape.clock.since(start)._asdict(),
        "opening": opening,
    }
    return plain(session)
