"""The regular hours of US stock venues, for Databento's records, which do not mark the open or the close."""

from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np

from mfsim.data.events import AFTER_CLOSE, BEFORE_OPEN, Events
from mfsim.data.options import DAY, SECOND
from mfsim.data.text.fields import code_of
from mfsim.data.text.times import converted, is_dated

# Databento's publisher ids, first and last. Those between are of options and futures.
_STOCK_VENUES = [n for low, high in ((2, 19), (38, 56), (59, 60), (62, 83), (86, 96)) for n in range(low, high + 1)]
_OPEN, _CLOSE, _EARLY_CLOSE = (minutes * 60 * SECOND for minutes in (570, 960, 780))


def publisher_of(text: str) -> int:
    """0 if it is no id."""
    code = code_of(text)
    return int(code) if code.isdecimal() and int(code) < 2**16 else 0


def extended_hours(time: np.ndarray, publisher: np.ndarray) -> np.ndarray:
    """Mark each time in UTC as BEFORE_OPEN or AFTER_CLOSE. The regular hours and other venues get 0."""
    extended = np.zeros(len(time), np.int8)
    stock = np.isin(publisher, _STOCK_VENUES)
    if stock.any() and is_dated(time.max()):
        day, clock = np.divmod(converted(time[stock], UTC, ZoneInfo("America/New_York")), DAY)
        early = np.isin(day, [one for one in np.unique(day).tolist() if _closes_early(one)])
        after = (clock >= _CLOSE) | (early & (clock >= _EARLY_CLOSE))
        extended[stock] = (clock < _OPEN) * np.int8(BEFORE_OPEN) + after * np.int8(AFTER_CLOSE)
    return extended


def _closes_early(day: int) -> bool:
    """July 3, the day after Thanksgiving and Christmas Eve."""
    date = np.datetime64(day, "D").item()
    after_thanksgiving = date.month == 11 and date.weekday() == 4 and 23 <= date.day <= 29
    return after_thanksgiving or (date.month, date.day) in ((7, 3), (12, 24))


def mark_hours(parts: list[Events]) -> None:
    """Turn the column `publisher` into `extended`. Files with no regular hours are wanted for the hours they have."""
    marks = [extended_hours(part.columns["time"], part.columns.pop("publisher")) for part in parts]
    if not any(mark.any() for mark in marks):
        return
    regular = any(np.any((mark == 0) & ~part.columns["quiet"]) for part, mark in zip(parts, marks, strict=True))
    for part, mark in zip(parts, marks, strict=True):
        if regular:
            part.columns["extended"] = mark
        else:
            part.notes.append("The data lies wholly outside the regular hours of US stocks, so all of it is read.")
