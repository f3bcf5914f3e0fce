"""When the market was trading, and when the user wants it: each row's time on the user's clock, and its flags."""

from datetime import UTC
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from mfsim.codes import NO_ID
from mfsim.data.events import AFTER_CLOSE, BEFORE_OPEN, IGNORE, LOST, Events
from mfsim.data.options import DAY, LONG_PAUSE, SECOND, Options
from mfsim.data.replay.state import AFTER_HOLE, BREAK, NEW_DAY, OUTSIDE, PEGGED, QUIET
from mfsim.data.text.times import converted, is_dated
from mfsim.errors import MfsimError
from mfsim.trading.exchange_clock import ExchangeClock


def clock_of(events: Events, options: Options) -> np.ndarray:
    """In data.timezone, or else as the file writes it."""
    time = events.columns["time"]
    offset = events.columns.get("offset")
    if options.timezone and events.zone and not events.simulated:
        if not is_dated(time[-1]) and str(events.zone) != options.timezone:
            raise MfsimError(
                f"{events.name} gives no date, so its times cannot be moved to data.timezone. Leave that out."
            )
        return converted(time, events.zone or UTC, ZoneInfo(options.timezone))
    if options.timezone:
        events.notes.append(f"The file names no time zone, so its clock is taken to be {options.timezone} already.")
    if offset is None:
        return time
    if np.ptp(offset) > 3600:  # more than summer time: the file mixes zones
        offset = np.array(np.median(offset), np.int32)
        events.notes.append(f"The times have several offsets from UTC. The clock is UTC{int(offset) / 3600:+g}.")
    return time + offset * np.int64(SECOND)


def flags_of(events: Events, clock: np.ndarray, options: Options) -> np.ndarray:
    columns = events.columns
    quiet = columns["quiet"]
    if "extended" in columns:
        quiet |= _unwanted_hours(events, clock, options)
    holes = (columns["event"] == LOST) | columns.get("after_hole", False)
    flags = quiet * np.uint8(QUIET) | holes * np.uint8(AFTER_HOLE | BREAK)
    flags |= columns.get("pegged", np.False_) * np.uint8(PEGGED)
    events.counts["not_continuous"] += int(np.sum(quiet & (columns["event"] != IGNORE)))
    events.counts["gaps"] += int(holes.sum())
    if events.simulated:
        if options.start or options.end or options.date:
            raise MfsimError(
                "A run has no time of day, so data.date, data.start and data.end do not apply. Leave them out."
            )
        return flags
    # A snapshot's stamps say when its orders were placed, so only the flow's own stamps count.
    live = np.flatnonzero(~quiet) if quiet.any() else np.s_[:]
    time = columns["time"][live]
    day = clock[live] // DAY
    gaps = np.diff(time, prepend=time[:1])
    new_day = (np.diff(day, prepend=day[:1]) != 0) | (gaps <= -LONG_PAUSE)
    pause = np.abs(gaps) >= LONG_PAUSE
    flags[live] |= (new_day | pause) * np.uint8(BREAK) | (new_day & pause) * np.uint8(NEW_DAY)
    if "extended" in columns:
        _begin_days_early(flags, columns["extended"])
    events.counts["times_out_of_order"] += int(np.sum((gaps < 0) & ~pause))
    _check_order(events, gaps)
    if options.start or options.end or options.date:
        inside = _inside(clock, options)
        flags |= ~inside * np.uint8(OUTSIDE | BREAK)
        events.counts["outside_window"] += int(np.sum(~inside))
    return flags


def _inside(clock: np.ndarray, options: Options) -> np.ndarray:
    (start, end) = options.window()
    time_of_day = clock % DAY
    after = time_of_day >= start
    before = time_of_day < end
    inside = after & before if start < end else after | before
    if (midnight := options.midnight()) is not None:
        # A window across midnight belongs to the date on which it opens.
        inside &= (clock - (start if start > end else 0)) // DAY == midnight // DAY
    return inside


def _unwanted_hours(events: Events, clock: np.ndarray, options: Options) -> np.ndarray:
    """The hours before and after the regular ones count only if the user asks for them."""
    extended = events.columns["extended"]
    unwanted = ((extended == BEFORE_OPEN) & (not options.start)) | ((extended == AFTER_CLOSE) & (not options.end))
    if options.start or options.end:
        inside = _inside(clock, options)
        if not np.any(inside & (extended == 0)):  # such as a start after the close
            unwanted &= ~inside
    if np.any(unwanted & ~events.columns["quiet"]):
        events.notes.append(
            "Events before the open and after the close only build the book. To use them, set data.start and data.end."
        )
    return unwanted


def _begin_days_early(flags: np.ndarray, extended: np.ndarray) -> None:
    """A day begins with its hours before the open, or their orders would be taken for the day before's."""
    mornings = np.flatnonzero((extended[1:] == BEFORE_OPEN) & (extended[:-1] != BEFORE_OPEN)) + 1
    for row in np.flatnonzero(flags & NEW_DAY):
        earlier = mornings[mornings < row]
        if len(earlier) and np.all(flags[earlier[-1] : row] & QUIET):
            flags[row] ^= NEW_DAY
            flags[earlier[-1]] |= NEW_DAY


def _check_order(events: Events, gaps: np.ndarray) -> None:
    if np.sum(gaps < 0) > max(0.2 * np.count_nonzero(gaps), 10):
        raise MfsimError(f"The rows of {events.name} are not in order of time. Use the order in which they happened.")
    coarse = len(gaps) > 1000 and np.count_nonzero(gaps) < len(gaps) / 10
    if (
        coarse
        and not np.any(events.columns["time"] % (60 * SECOND))
        and np.all(events.columns["aggressor_id"] == NO_ID)
    ):
        raise MfsimError(f"The times of {events.name} have lost their seconds, so its trades merge. Export it again.")


def hours_of(clock: np.ndarray, flags: np.ndarray, new_days: np.ndarray) -> list[tuple[int, int]]:
    days = (clock[start:end][flags[start:end] & QUIET == 0] for start, end in pairwise([0, *new_days, len(clock)]))
    return [(int(day[0]), int(day[-1])) for day in days if len(day)] or [(int(clock[0]), int(clock[-1]))]


def exchange_clock(times: np.ndarray, stamps: np.ndarray) -> ExchangeClock:
    """From the seconds of continuous trading at some rows, and their stamps. The two part only at a break."""
    stamps = np.maximum.accumulate(stamps)  # as the replay takes stamps that are out of order
    cut_out = (stamps - stamps[0]) / SECOND - (times - times[0])
    starts = np.flatnonzero(np.diff(cut_out, prepend=-1) > 1e-6)
    return ExchangeClock(np.round(times[starts] - times[0], 9).tolist(), (stamps[starts] / SECOND).tolist())
