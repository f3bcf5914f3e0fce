"""From events to order flow: sessions, the window, the lattice and the replay."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mfsim.codes import ADD, FILL, NO_ID
from mfsim.data.events import IGNORE, RESIZE, Events
from mfsim.data.options import DAY, SECOND, Options
from mfsim.data.replay import lattice
from mfsim.data.replay import state as layout
from mfsim.data.replay.effective import replay
from mfsim.data.replay.identity import identify
from mfsim.data.replay.ladder import empty_ladder
from mfsim.data.replay.lattice import Lattice
from mfsim.data.replay.tape import OPENS, ROW, Tape, still_resting
from mfsim.data.text.times import converted
from mfsim.errors import MfsimError

LONG_PAUSE = 3600 * SECOND  # such as lunch, or a night


@dataclass
class OrderFlow:
    steps: np.ndarray  # replay.state.STEP
    orders: np.ndarray  # replay.state.ORDER
    days: list[Tape]
    counts: Counter[str]
    tick: float | None  # in currency
    symbol: str | None = None
    min_orders: int | None = None
    notes: list[str] = field(default_factory=list)
    quotes: np.ndarray | None = None  # the replay's bid and ask after each row, on request

    @classmethod
    def joined(cls, days: Iterable["OrderFlow"]) -> "OrderFlow":
        parts = list(days)
        steps = sessions = 0
        for part in parts:
            part.orders["placed"] += steps
            part.orders["last"] += steps
            part.steps["session"] += sessions
            steps, sessions = steps + len(part.steps), part.steps["session"].max(initial=sessions) + 1
        if len(parts) == 1:
            return parts[0]
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in ("steps", "orders"))
        notes = list({note: None for part in parts for note in part.notes})
        counts = sum((part.counts for part in parts), Counter[str]())
        tapes = [tape for part in parts for tape in part.days]
        return cls(
            next(arrays), next(arrays), tapes, counts, parts[0].tick, parts[0].symbol, parts[0].min_orders, notes
        )


def replayed(events: Events, options: Options, with_quotes: bool = False) -> OrderFlow:
    """This uses up the events' columns."""
    columns, counts = events.columns, events.counts
    event, adds = columns["event"], columns["event"] == ADD
    counts["events"] = len(event)
    named = columns["aggressor_id"][event == FILL]
    if len(named) > 20 and named[0] != NO_ID and np.all(named == named[0]):
        columns["aggressor_id"][:] = NO_ID
        events.notes.append("aggressor_id is the same on every fill, so it is not used.")
    flags = _flags(events, options)
    grid = _to_ticks(events, options, adds)
    order, known = identify(columns["order_id"], adds, event == RESIZE)
    quotes = np.empty((0, 4)) if events.quotes is None else events.quotes
    quotes[:, :2] = np.rint(quotes[:, :2] / grid.tick) * [-1, 1]
    rows = layout.Rows(
        **{key: columns.pop(key) for key in layout.Rows._fields[:7]},
        flags=flags,
        order=order,
        known=known,
        quotes=quotes,
    )

    places = int(adds.sum() + np.sum(event == RESIZE))
    book = layout.Replay(
        status=np.zeros(1, layout.STATUS),
        ladder=empty_ladder(places),
        orders=np.zeros(len(known), layout.ORDER),
        levels=np.zeros(places + 1, layout.LEVEL),
        places=np.empty(places, layout.PLACE),
        tape=np.empty(len(event) + 2 * places + 8 * len(quotes), ROW),  # what is not used takes no memory
        ghosts=np.zeros((2, 2)),
        steps=np.zeros(int(adds.sum() + np.sum(event == FILL)) + 1, layout.STEP),
        quotes=np.empty((len(event) * with_quotes, 2)),
    )
    book.orders["delta"] = np.nan
    status: Any = book.status[0]
    status["best"], status["step"], status["aggressor_row"], status["settled"] = np.inf, -1, -1, True
    status["clock_session"] = -1
    status["reach"] = events.levels or 0
    status["log_tick"] = grid.tick * grid.logarithmic
    replay(rows, book)

    counts.update(dict(zip(layout.COUNTS, status["counts"].tolist(), strict=True)))
    steps = book.steps[: status["step"] + 1]
    shift = np.array([-1, 1]) * (grid.origin if grid.logarithmic else np.log(grid.tick))
    steps["best"] += shift
    book.orders["key"] += shift[book.orders["side"]]
    tick = None if grid.logarithmic else grid.tick
    if events.quotes is None and counts["stale_orders"] > 0.01 * len(steps):
        events.notes.append(
            "Many orders vanish without a row, so the quotes are uncertain. With LOBSTER, add the book file."
        )
    days = _by_day(book.tape[: status["taped"]], np.flatnonzero(flags & layout.NEW_DAY), len(known) + 2)
    flow = OrderFlow(steps, book.orders, days, counts, tick, events.symbol, events.min_orders, events.notes)
    flow.quotes = book.quotes * [-grid.tick, grid.tick] if with_quotes else None
    return flow


def _by_day(rows: np.ndarray, new_days: np.ndarray, orders: int) -> list[Tape]:
    """A day's tape opens with the orders that were resting when it began."""
    tapes, start, carried = [], 0, rows[:0]
    for end in [*np.searchsorted(rows["source"], new_days), len(rows)]:
        day = np.concatenate([carried, rows[start:end]]) if len(carried) else rows[start:end]
        if np.any(day["flags"] & OPENS):
            tapes.append(Tape(day, orders))
        start, carried = end, still_resting(day) if end < len(rows) else carried
    return tapes


def _flags(events: Events, options: Options) -> np.ndarray:
    time, quiet = events.columns["time"], events.columns.pop("quiet")
    flags = quiet * np.uint8(layout.QUIET)
    events.counts["not_continuous"] += int(np.sum(quiet & (events.columns["event"] != IGNORE)))
    if events.simulated:
        if options.start or options.end:
            raise MfsimError("A run has no time of day, so data.start and data.end do not apply. Leave them out.")
        return flags
    if options.timezone and events.zone:
        time = converted(time, events.zone, ZoneInfo(options.timezone))
    elif options.timezone:
        events.notes.append(f"The file names no time zone, so its clock is taken to be {options.timezone} already.")
    if options.symbol and not events.symbol:
        events.notes.append("The file names no symbols, so data.symbol is not used.")
    if 2 * DAY <= time.max() < 3650 * DAY:
        events.notes.append(f"Times are read as seconds, which makes {np.ptp(time) / DAY:,.1f} days.")
    # A snapshot's stamps say when its orders were placed, so only the flow's own stamps count.
    live = np.flatnonzero(~quiet) if quiet.any() else np.s_[:]
    gaps, day = np.diff(time[live], prepend=time[live][:1]), time[live] // DAY
    new_day = (np.diff(day, prepend=day[:1]) != 0) | (gaps <= -LONG_PAUSE)
    pause = np.abs(gaps) >= LONG_PAUSE
    flags[live] |= (new_day | pause) * np.uint8(layout.BREAK) | (new_day & pause) * np.uint8(layout.NEW_DAY)
    events.counts["times_out_of_order"] += int(np.sum((gaps < 0) & ~pause))
    if np.sum(gaps < 0) > max(0.2 * np.count_nonzero(gaps), 10):
        raise MfsimError(f"The rows of {events.name} are not in order of time. Use the order in which they happened.")
    in_minutes = len(gaps) > 1000 and np.count_nonzero(gaps) < len(gaps) / 10 and not np.any(time % (60 * SECOND))
    if in_minutes and np.all(events.columns["aggressor_id"] == NO_ID):
        raise MfsimError(f"The times of {events.name} have lost their seconds, so its trades merge. Export it again.")
    if options.start or options.end:
        (start, end), clock = options.window(), time % DAY
        inside = (clock >= start) & (clock < end) if start < end else (clock >= start) | (clock < end)
        flags |= ~inside * np.uint8(layout.OUTSIDE | layout.BREAK)
        events.counts["outside_window"] += int(np.sum(~inside))
    return flags


def _to_ticks(events: Events, options: Options, adds: np.ndarray) -> Lattice:
    price = events.columns["price"]
    logs = bool(events.log_tick or options.log_prices)
    if not logs and len(np.unique(price[adds & (price < 0)])) > 20:
        raise MfsimError(f"{events.name} has negative prices. If they are logarithms, add data.log_prices=true.")
    price[~np.isfinite(price) | ((price <= 0) & (not logs))] = np.nan
    placed = price[adds & ~np.isnan(price)]
    if len(placed) < 2:
        raise MfsimError(f"{events.name} has no limit orders with prices. A fit needs every order, not only trades.")
    if logs:
        tick = events.log_tick or options.tick or lattice.largest_tick(*np.unique(placed[:200_000], return_counts=True))
        if not tick:
            raise MfsimError(f"The log prices of {events.name} show no tick. Give it, as in data.tick=0.0003.")
        grid = Lattice(tick, True)
    else:
        tick = events.tick or options.tick
        grid = Lattice(tick, False) if tick else lattice.detect(placed, events.name)
        if np.median(placed) < 2 * grid.tick and not grid.logarithmic:
            raise MfsimError(f"A tick of {grid.tick:g} is as large as the prices. Give data.tick in currency.")
        if grid.logarithmic:
            np.log(price, out=price)
    price -= grid.origin
    price /= grid.tick
    events.counts["off_tick_prices"] += int(np.sum(np.abs(price[adds] - np.rint(price[adds])) > 0.1))
    np.rint(price, out=price)
    if not grid.logarithmic:
        price[price < 1] = np.nan
    return grid
