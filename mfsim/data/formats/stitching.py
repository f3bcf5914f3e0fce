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


def stitched(parts: list[Events]) -> Iterator[Events]:
    """Stretches that each need one replay. Where a file seems to be missing, the column `after_hole` says so."""
    pieces = [piece for part in parts for piece in _cut_where_time_restarts(part)]
    parts.clear()  # the rows are freed as they are used
    stretches: list[list[Events]] = []
    for piece in sorted(pieces, key=lambda piece: (_span(piece)[0], -len(piece))):
        for stretch in stretches:
            _drop_repeats(stretch, piece)
        if len(piece):
            home = next((stretch for stretch in reversed(stretches) if _continues(stretch[-1], piece)), None)
            stretches.append([piece]) if home is None else home.append(piece)
    del pieces
    while stretches:
        yield _joined(stretches.pop(0))


def _live_times(events: Events) -> np.ndarray:
    """A snapshot's stamps say when its orders were placed, so they do not count."""
    time = events.columns["time"]
    quiet = events.columns["quiet"]
    return time[~quiet] if quiet.any() and not quiet.all() else time


def _span(events: Events) -> tuple[int, int]:
    """Its first and last times. One stray stamp at either end does not count."""
    time = _live_times(events)
    ends = (time[:3], time[-3:]) if len(time) > 20 else (time[:1], time[-1:])
    return int(np.sort(ends[0])[len(ends[0]) // 2]), int(np.sort(ends[1])[len(ends[1]) // 2])


def _cut_where_time_restarts(events: Events) -> list[Events]:
    """Files that were joined end to end are taken apart again."""
    live = np.flatnonzero(~events.columns["quiet"])
    time = events.columns["time"][live]
    jumps = np.flatnonzero(np.diff(time) < -JITTER) + 1
    if events.simulated or len(jumps) > 1000:
        return [events]
    # After a true restart the stamps stay early. After a stray one they do not.
    cuts = [
        live[i] for i in jumps if 20 <= i <= len(time) - 20 and np.median(time[i : i + 20]) < time[i - 20 : i].min()
    ]
    if not cuts:
        return [events]
    if not is_dated(time[0]):  # quiet rows before the restart open the new day, if their stamps are early too
        stamps = events.columns["time"]
        cuts = [cut - int(np.argmax(np.diff(stamps[max(cut - 10**6, 0) : cut + 1])[::-1] < -JITTER)) for cut in cuts]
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
        (start, _) = _span(piece)
        end = _span(stretch[-1])[1]
        if start < end - JITTER:
            raise MfsimError(
                f"{stretch[-1].name} and {piece.name} overlap from {spelled(start)}, and their rows differ there. "
                "If they are of different instruments or venues, or two versions of a file, give only one."
            )


def _repeated(earlier: Events, later: Events) -> int:
    keys = [key for key in ("time", "order_id", "side", "size") if key in earlier.columns]
    first = (earlier.columns[key] == later.columns[key][0] for key in ("time", "order_id"))
    for start in np.flatnonzero(np.logical_and(*first))[:20]:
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
    ids = later.columns["order_id"][:2000]
    opening = earlier.columns["order_id"][-100_000:]
    return bool(np.isin(ids[ids > 0], opening).sum() >= 3)


def _joined(stretch: list[Events]) -> Events:
    first = stretch[0]
    lengths = [len(piece) for piece in stretch]
    if len(stretch) == 1:
        return first
    after_hole = np.zeros(sum(lengths), bool)
    for row, (earlier, later) in zip(np.cumsum(lengths), pairwise(stretch), strict=False):
        gaps = np.diff(_live_times(earlier)[-2000:], prepend=_span(earlier)[1])
        end = _span(earlier)[1]
        start = _span(later)[0]
        if SHORTEST_HOLE + 3 * gaps.max() < start - end:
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
    first.columns = columns | ({"after_hole": after_hole} if after_hole.any() else {})
    first.notes.append(f"{len(stretch)} files or parts follow one another, so the book carries over between them.")
    return first
