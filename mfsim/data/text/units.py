"""What a file's numeric times count. It is judged from all rows, since one row can be anything."""

from datetime import UTC

import numpy as np

from mfsim.data.events import Events
from mfsim.data.options import DAY, SECOND
from mfsim.data.text.times import NUMBER, ZONED
from mfsim.errors import MfsimError

UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_SINCE_1970 = (3e17, 4.2e18)  # 1979 to 2103
_LARGEST_NANOSECONDS = 9e18  # that 64 bits can hold
_SLOWEST = 20 * SECOND  # the mean gap between events, in any market that can be fitted


def settle_times(events: Events, unit: str | None = None, digits: bool = False) -> None:
    """Convert the column `time` to nanoseconds, in place. If no unit is given, it is guessed.

    It takes away two columns that `times.py` made: `written` is the form of each time, and `rest` is what `time` could
    not hold. `digits` says that the numbers are known to be a clock's digits, such as 93000050.
    """
    if "written" not in events.columns:
        return
    forms = events.columns.pop("written")
    rest = events.columns.pop("rest")
    if not len(forms):
        return
    if forms.min() != forms.max():
        raise MfsimError(f"The times of {events.name} change their form part of the way down. Use one form throughout.")
    if forms[0] == NUMBER:
        _convert_numbers(events, rest, unit, digits)
    elif forms[0] == ZONED:
        events.zone = UTC
        if rest.any():  # the offsets from UTC
            events.columns["offset"] = rest


def _convert_numbers(events: Events, billionths: np.ndarray, unit: str | None, digits: bool) -> None:
    """`time` holds the whole part of each number, and `billionths` its fraction."""
    time = events.columns["time"]
    sample = np.sort(time[:: len(time) // 50_000 + 1])
    counts_a_second = None if unit else _clock_digits(sample, digits)
    if counts_a_second:
        events.columns["time"] = _from_digits(time, counts_a_second) + billionths // counts_a_second
        if not digits:
            events.notes.append("Times are read as the digits of a clock, such as 93000 for 9:30.")
        return
    symbol = unit or _unit(sample, len(time))
    nanoseconds = UNITS[symbol]
    largest = np.abs(time).max()
    if largest * float(nanoseconds) > _LARGEST_NANOSECONDS:
        raise MfsimError(f"{events.name} has a time of {largest}, too large in {_NAMES[symbol]}. Mend that row.")
    time *= nanoseconds
    time += billionths // (SECOND // nanoseconds)
    plainly_seconds = symbol == "s" and sample[-1] * SECOND <= 2 * DAY
    if np.median(sample) * nanoseconds > _SINCE_1970[0]:
        events.zone = events.zone or UTC
    elif not unit and not plainly_seconds:
        hours = (sample[-1] - sample[0]) * (nanoseconds / SECOND / 3600)
        events.notes.append(
            f"Times are read as {_NAMES[symbol]}, which makes {hours:,.1f} hours. If not, set data.time_unit."
        )


def _unit(sample: np.ndarray, rows: int) -> str:
    low, high = np.quantile(sample, [0.01, 0.99])
    for name, scale in UNITS.items():
        # A few thousand rows in 30 years would be absurd. Then it is the first hour of a day, in a finer unit.
        if (
            _SINCE_1970[0] < low * scale <= high * scale < _SINCE_1970[1]
            and (high - low) * scale < 100 * _SLOWEST * rows
        ):
            return name
    if high * SECOND <= 2 * DAY or (low * SECOND < 2 * DAY and (high - low) * SECOND < _SLOWEST * rows):
        return "s"
    return next((name for name, scale in UNITS.items() if high * scale <= 2 * DAY), "ns")


def _clock_digits(sample: np.ndarray, certain: bool) -> int | None:
    """If the numbers are HHMMSS, perhaps after a date and before a fraction: how many of them make a second."""
    for scale in (1, 100, 10**3, 10**6, 10**9):
        whole = sample[sample > 0] // scale
        dated = len(whole) and whole[0] > 1990 * 10**10 and whole[-1] < 2100 * 10**10
        clock = whole % 10**6 if dated else whole
        if len(clock) and np.all((clock % 100 < 60) & (clock // 100 % 100 < 60) & (clock < 240_000)):
            # By chance, a plain count would seldom miss 60 to 99 in this many different seconds and minutes.
            varied = len(np.unique(clock % 100)) > 40 and len(np.unique(clock // 100)) > 3
            if varied or dated or (certain and np.median(clock) >= 80_000):
                return scale
    return None


def _from_digits(numbers: np.ndarray, scale: int) -> np.ndarray:
    whole, fraction = np.divmod(numbers, scale)
    date, clock = np.divmod(whole, 10**6)
    months = ((date // 10_000 - 1970) * 12 + date // 100 % 100 - 1).astype("datetime64[M]")
    days = np.where(date > 0, months.astype("datetime64[D]").astype(np.int64) + date % 100 - 1, 0)
    seconds = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
    return days * DAY + seconds * SECOND + fraction * (SECOND // scale)
