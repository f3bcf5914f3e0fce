"""Runs the rebuild over a stream of levels: merges in the trades, finds whose side they name, and gives events."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from mfsim.data.events import Events
from mfsim.data.levels import rebuild as compiled
from mfsim.data.levels.rows import FEED_ROW, HOLE, RESTART, UNKNOWN, rows_of
from mfsim.data.options import LONG_PAUSE, SECOND, SHORTEST_HOLE
from mfsim.data.text.times import spelled
from mfsim.errors import MfsimError

INFERRED = (
    "The orders are inferred from price levels and trades. Counts of orders and cancellations, orders' sizes and "
    "lifetimes, and places in a queue are artefacts of that. Quotes, volumes and trades are the file's own."
)
# A trial on the first batches finds whose side the trades name. Each trade at a quote is a vote.
TRIAL_BATCHES = 12
ENOUGH_VOTES = 300
FEWEST_VOTES_TO_SWAP = 5
FEWEST_VOTES_TO_WARN = 50
LEAST_AGREEMENT = 0.6
# Levels with no trades beside them get a warning if they last longer than both of these.
BARE_SHARE = 0.1
BARE_TIME = 600 * SECOND
# Levels are out of order if the late rows are more than both of these.
LATE_SHARE = 0.2
FEW_LATE_ROWS = 10


def rebuilt(events: Events, levels: Iterable[np.ndarray], trades: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
    """Yield the columns of `events`, batch by batch. The counts and notes are complete after the last.

    `levels` are batches of FEED_ROW in order of time. `trades` are FEED_ROW too, and may name either party's side.
    """
    trades = trades[np.argsort(trades["time"], kind="stable")]
    stamps = _whole_stamps(events, levels)
    trial = _Rebuild(trades)
    tried = []
    for batch in islice(stamps, TRIAL_BATCHES):
        tried.append(batch)
        list(trial.take(batch))
        if sum(trial.votes) >= ENOUGH_VOTES:
            break
    if not tried:
        raise MfsimError(f"{events.name} holds no price levels.")
    agreeing, disagreeing = trial.votes
    if disagreeing > agreeing and agreeing + disagreeing >= FEWEST_VOTES_TO_SWAP:
        trades["side"] = np.where(trades["side"] == UNKNOWN, UNKNOWN, 1 - trades["side"])
    whole = _Rebuild(trades)
    first = tried[0]["time"][0]
    last = 0
    for batch in chain(tried, stamps):
        last = batch["time"][-1]
        yield from whole.take(batch)
    _check_overlap(events, first, last, trades["time"])
    yield from whole.finish(last)
    events.counts.update({name: int(whole.status[name][0]) for name in compiled.COUNTS})
    events.warnings.insert(0, INFERRED)
    agreeing, disagreeing = whole.votes
    votes = agreeing + disagreeing
    if votes >= FEWEST_VOTES_TO_WARN and agreeing < LEAST_AGREEMENT * votes:
        events.warnings.append(
            f"Only {agreeing / votes:.0%} of the trades lie on the side of the book that they name. "
            "Are the trades and the levels of one instrument, and on one clock?"
        )


def chained(events: Events, files: Iterable[tuple[str, Iterator[np.ndarray]]]) -> Iterator[np.ndarray]:
    """The levels of several files, each with its name, in order of time. An overlap counts once."""
    begun = []
    for name, rest in files:
        first = next(filter(len, rest), None)
        if first is not None:
            begun.append((first, name, rest))
    end = None
    for first, name, rest in sorted(begun, key=lambda file: file[0]["time"][0]):
        start = first["time"][0]
        held_until = end
        if end is not None and start < end:
            events.notes.append(f"{name} begins before another file ends. The overlap is counted once.")
        if end is not None and start - end > SHORTEST_HOLE:
            yield rows_of(HOLE, end)
            if start - end < LONG_PAUSE:
                events.warnings.append(f"No file has levels from {spelled(end)} to {spelled(start)}.")
        for batch in chain([first], rest):
            if held_until is not None:
                batch = batch[batch["time"] >= held_until]
            if len(batch):
                end = batch["time"][-1]
            yield batch


def _check_overlap(events: Events, first: int, last: int, times: np.ndarray) -> None:
    outside = int(np.sum((times < first) | (times > last + SECOND)))
    events.counts["trades_without_levels"] += outside
    if outside == len(times):
        raise MfsimError(
            f"The levels of {events.name} run from {spelled(first)} to {spelled(last)}, and the trades from "
            f"{spelled(times[0])} to {spelled(times[-1])}. Give the two for the same hours, on the same clock."
        )
    bare = max(times[0] - first, 0) + max(last - times[-1], 0)
    if bare > max(BARE_SHARE * (last - first), BARE_TIME):
        events.warnings.append(
            f"The trades cover only {spelled(times[0])} to {spelled(times[-1])}. In the levels' other "
            f"{bare / SECOND / 60:,.0f} minutes, any trade reads as a cancellation. Add the trades, or set data.start "
            "and data.end."
        )


def _whole_stamps(events: Events, levels: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Batches in which time never steps back, and which never part the rows of one stamp."""
    waiting = np.empty(0, FEED_ROW)
    rows = 0
    late = 0
    for batch in filter(len, levels):
        batch = np.concatenate([waiting, batch])
        time = np.maximum.accumulate(batch["time"])
        rows += len(batch) - len(waiting)
        late += int(np.sum(time - batch["time"] > SECOND))
        if late > max(LATE_SHARE * rows, FEW_LATE_ROWS):
            raise MfsimError(f"The levels of {events.name} are not in order of time. Sort them, oldest first.")
        events.counts["times_out_of_order"] += int(np.sum(np.diff(batch["time"]) < 0))
        batch["time"] = time
        resumes = np.flatnonzero(np.diff(time) >= LONG_PAUSE) + 1
        if len(resumes):
            batch = np.insert(batch, resumes, rows_of(RESTART, time[resumes]))
        end = np.searchsorted(batch["time"], time[-1])
        waiting = batch[end:]
        if end:
            yield batch[:end]
    if len(waiting):
        yield waiting


class _Rebuild:
    def __init__(self, trades: np.ndarray) -> None:
        self._trades = trades
        self.status = np.zeros(1, compiled.REBUILD_STATUS)
        self.status["free"] = compiled.NONE
        self._levels = np.empty((2, 0), compiled.PRICE_LEVEL)
        self._orders = np.empty(0, compiled.INFERRED_ORDER)
        self._changes = np.empty(0, compiled.CHANGE)

    @property
    def votes(self) -> tuple[int, int]:
        """How many trades lay on the side of the book that they name, and how many on the other."""
        return int(self.status["agreeing"][0]), int(self.status["disagreeing"][0])

    def take(self, levels: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
        """Rebuild these levels, and the trades up to their end."""
        count = np.searchsorted(self._trades["time"], levels["time"][-1], "right")
        trades = self._trades[:count]
        self._trades = self._trades[count:]
        places = np.searchsorted(levels["time"], trades["time"])
        return self._run(np.insert(levels, places, trades))

    def finish(self, last: int) -> Iterator[dict[str, np.ndarray]]:
        """Trades that come well after the last levels meet no known book, so they are not order flow."""
        count = np.searchsorted(self._trades["time"], last + SECOND, "right")
        yield from self._run(self._trades[:count].copy())
        self.status["in_flow"] = False
        yield from self._run(self._trades[count:].copy())

    def _run(self, rows: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
        status = self.status[0]
        while len(rows):
            levels = int(status["lengths"].sum()) + len(rows)
            room = compiled.ROOM * levels  # what is not used takes no memory
            self._levels = _at_least(self._levels, levels, status["lengths"].max())
            self._orders = _at_least(self._orders, status["slots"] + room, status["slots"])
            self._changes = _at_least(self._changes, status["changes"] + room, status["changes"])
            made = np.empty(status["resting"] + room, compiled.INFERRED_EVENT)
            status["events"] = 0
            book = compiled.Book(self.status, self._levels, self._orders, self._changes, made)
            done = compiled.rebuild(book, rows)
            rows = rows[done:]
            made = made[: status["events"]]
            yield {name: made[name] for name in compiled.INFERRED_EVENT.names or ()}


def _at_least(array: np.ndarray, length: int, used: int) -> np.ndarray:
    if array.shape[-1] >= length:
        return array
    larger = np.empty((*array.shape[:-1], 2 * length), array.dtype)
    larger[..., :used] = array[..., :used]
    return larger
