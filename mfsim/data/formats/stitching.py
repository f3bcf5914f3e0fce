"""Puts files together: copies are dropped, the pieces of one day are joined, and overlaps that differ are refused."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mfsim.data.events import Events
from mfsim.data.options import DAY, LONG_PAUSE, SECOND, SHORTEST_HOLE
from mfsim.data.text.times import is_dated, spelled
from mfsim.errors import MfsimError

JITTER = SECOND  # by which stamps may be out of order
NEIGHBOURS = 20  # the rows on each side of a stamp that tell whether it is a stray
MOST_RESTARTS = 1000  # with more, the file is out of order and not joined from parts
LONGEST_OPENING = 10**6  # quiet rows that may open a day
MOST_ALIGNMENTS = 20  # that are tried for an overlap
EDGE_ROWS = 2000  # at a file's start or end, to judge how it meets another
REMEMBERED_ROWS = 100_000  # at a file's end, whose orders the next file may go on with
FEWEST_SHARED_IDS = 3


def stitched(parts: list[Events]) -> Iterator[Events]:
    """Stretches that each need one replay. Where a file seems to be missing, the column `after_hole` says so."""
    pieces = [piece for part in parts for piece in _cut_where_time_restarts(part)]
    parts.clear()  # the rows are freed as they are used
    stretches: list[list[Events]] = []
    for piece in sorted(pieces, key=lambda piece: (_span(piece)[0], -len(piece))):
        for stretch in stretches:
            _drop_repeats(stretch, piece)
        if not len(piece):
            continue
        for stretch in reversed(stretches):
            if _continues(stretch[-1], piece):
                stretch.append(piece)
                break
        else:
            stretches.append([piece])
    del pieces
    while stretches:
        yield _joined(stretches.pop(0))


def _live_times(events: Events) -> np.ndarray:
    """A snapshot's stamps say when its orders were placed, so they do not count."""
    time = events.columns["time"]
    quiet = events.columns["quiet"]
    return time[~quiet] if quiet.any() and not quiet.all() else time


def _span(events: Events) -> tuple[int, int]:
    """The events' first and last times. One stray stamp at either end does not count."""
    time = _live_times(events)
    if len(time) <= NEIGHBOURS:
        return int(time[0]), int(time[-1])
    # Each is the middle one of three stamps.
    return int(np.sort(time[:3])[1]), int(np.sort(time[-3:])[1])


def _restarts_at(time: np.ndarray, row: int | np.integer) -> bool:
    """After a true restart the stamps stay early. After a stray one they do not."""
    if not NEIGHBOURS <= row <= len(time) - NEIGHBOURS:
        return False
    return np.median(time[row : row + NEIGHBOURS]) < time[row - NEIGHBOURS : row].min()


def _start_of_opening(stamps: np.ndarray, cut: int) -> int:
    """Quiet rows before a restart open the new day, if their stamps are early too."""
    before = stamps[max(cut - LONGEST_OPENING, 0) : cut + 1]
    jumps_back = np.diff(before) < -JITTER
    return cut - int(np.argmax(jumps_back[::-1]))


def _cut_where_time_restarts(events: Events) -> list[Events]:
    """Files that were joined end to end are taken apart again."""
    live = np.flatnonzero(~events.columns["quiet"])
    time = events.columns["time"][live]
    jumps = np.flatnonzero(np.diff(time) < -JITTER) + 1
    if events.simulated or len(jumps) > MOST_RESTARTS:
        return [events]
    cuts = [live[row] for row in jumps if _restarts_at(time, row)]
    if not cuts:
        return [events]
    if not is_dated(time[0]):
        cuts = [_start_of_opening(events.columns["time"], cut) for cut in cuts]
    pieces = []
    for number, (start, end) in enumerate(pairwise([0, *cuts, len(events)])):
        columns = {name: column[start:end] for name, column in events.columns.items()}
        name = f"{events.name} (part {number + 1})"
        counts = Counter() if number else events.counts
        pieces.append(replace(events, name=name, columns=columns, counts=counts, notes=[*events.notes]))
    return pieces


def _drop_repeats(stretch: list[Events], piece: Events) -> None:
    """Take from the piece's start the rows that the stretch already has."""
    for earlier in stretch:
        if len(piece) and (count := _repeated(earlier, piece)):
            what = "is a copy of" if count == len(piece) == len(earlier) else f"repeats {count:,} rows of"
            earlier.notes.append(f"{piece.name} {what} {earlier.name}. The overlap is counted once.")
            piece.keep(np.s_[count:])
    if len(piece) and is_dated(_span(piece)[0]):
        start = _span(piece)[0]
        end = _span(stretch[-1])[1]
        if start < end - JITTER:
            raise MfsimError(
                f"{stretch[-1].name} and {piece.name} overlap from {spelled(start)}, and their rows differ there. "
                "If they are of different instruments or venues, or two versions of a file, give only one."
            )


def _repeated(earlier: Events, later: Events) -> int:
    keys = [key for key in ("time", "order_id", "side", "size") if key in earlier.columns]
    first = (earlier.columns[key] == later.columns[key][0] for key in ("time", "order_id"))
    for start in np.flatnonzero(np.logical_and(*first))[:MOST_ALIGNMENTS]:
        count = min(len(earlier) - start, len(later))
        pairs = ((earlier.columns[key][start : start + count], later.columns[key][:count]) for key in keys)
        # A last row or two could be the fills of two aggressors with one stamp.
        if count > 2 and all(np.array_equal(one, other, equal_nan=True) for one, other in pairs):
            return int(count)
    return 0


def _continues(earlier: Events, later: Events) -> bool:
    end = _span(earlier)[1]
    start = _span(later)[0]
    if earlier.simulated or later.simulated or start < end - JITTER:
        return False
    if is_dated(start):
        return start // DAY == end // DAY or start - end < LONG_PAUSE
    # With no date, only the orders can tell: does the later file go on with those that the earlier one began?
    ids = later.columns["order_id"][:EDGE_ROWS]
    earlier_ids = earlier.columns["order_id"][-REMEMBERED_ROWS:]
    return bool(np.isin(ids[ids > 0], earlier_ids).sum() >= FEWEST_SHARED_IDS)


def _joined(stretch: list[Events]) -> Events:
    first = stretch[0]
    lengths = [len(piece) for piece in stretch]
    if len(stretch) == 1:
        return first
    after_hole = np.zeros(sum(lengths), bool)
    for row, (earlier, later) in zip(np.cumsum(lengths), pairwise(stretch), strict=False):
        end = _span(earlier)[1]
        start = _span(later)[0]
        gaps = np.diff(_live_times(earlier)[-EDGE_ROWS:], prepend=end)
        longest_own_pause = SHORTEST_HOLE + 3 * gaps.max()
        if start - end > longest_own_pause:
            after_hole[row] = True
            first.warnings.append(
                f"No file covers {spelled(end)} to {spelled(start)}. If it traded then, add that file."
            )
    for piece in stretch[1:]:
        first.counts.update(piece.counts)
        first.notes += piece.notes
        first.warnings += piece.warnings
    shared = [name for name in first.columns if all(name in piece.columns for piece in stretch)]
    columns = {name: np.concatenate([piece.columns.pop(name) for piece in stretch]) for name in shared}
    if after_hole.any():
        columns["after_hole"] = after_hole
    first.columns = columns
    first.notes.append(f"{len(stretch)} files or parts follow one another, so the book carries over between them.")
    return first
