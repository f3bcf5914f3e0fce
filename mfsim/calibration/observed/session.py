"""Measures the session in which a family with a clock is simulated."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfsim.calibration.observed.day import Day
from mfsim.codes import price_of
from mfsim.config.conditions import FIGURES
from mfsim.config.schema import SMALL
from mfsim.data.options import DAY, SECOND
from mfsim.data.replay.playback import book_at
from mfsim.engine.view.record import OPENING_AGE, PARTIAL
from mfsim.files import plain

REACH_IN_SPREADS = 3
REACHES = (3, 300)  # the least and the most, in ticks
FULL_DAY = 0.9  # of the median duration
LOOKS = 1000  # at the book in a day
LOOKS_A_MOVE = 20


def reach_of(spreads: np.ndarray) -> int:
    """How far from the best price the `market` record calls near."""
    return int(np.clip(REACH_IN_SPREADS * np.median(spreads), *REACHES))


def typical_day(days: Sequence[Day]) -> Day:
    """The day with the median count of orders. A day that is shorter than most is passed over."""
    shortest = FULL_DAY * np.median([day.duration for day in days])
    full_days = sorted((day for day in days if day.duration >= shortest), key=lambda day: len(day.orders))
    return full_days[len(full_days) // 2]


def figures_of(day: Day) -> dict[str, float]:
    """What differs between days: transactions a second, the volatility in a second, and the volume at a best price."""
    orders = day.orders
    times = orders["time"]
    looks = np.linspace(0, day.duration, LOOKS + 1)
    seen = orders[np.minimum(np.searchsorted(times, looks), len(orders) - 1)]
    moves = np.diff(day.log_prices(seen["mid"][::LOOKS_A_MOVE]))
    return {
        "activity": np.count_nonzero(orders["kind"] >= PARTIAL) / day.duration,
        "volatility": math.sqrt(np.sum(moves**2) / day.duration),
        "depth": float(seen["volume"].mean()),
    }


def daily_figures(days: Sequence[Day]) -> dict[str, list[float]]:
    """The session's `days`. A day that never traded or never moved says nothing about ratios."""
    sound = [figures for figures in map(figures_of, days) if all(value > SMALL for value in figures.values())]
    return {name: [float(f"{figures[name]:.4g}") for figures in sound] for name in FIGURES}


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
