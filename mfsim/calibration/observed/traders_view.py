"""What a passive trader earns in a stretch of order flow. The same function scores real days and simulated ones.

A probe is an order of one lot that nobody else sees. Every tenth of a wait, one joins the back of each best price.
It fills if, within one wait, a trade passes its price or reaches a later order there, or an opposite order meets it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfsim.calibration.observed.day import Day
from mfsim.codes import ADD, BUY, FILL, SELL, key_of, price_of, sign_of
from mfsim.data.replay.recording import recorded
from mfsim.engine.book import queues
from mfsim.engine.book.queues import Queues
from mfsim.engine.view.record import PARTIAL
from mfsim.jit import kernel
from mfsim.trading.exchange.playing import QUIET
from mfsim.trading.exchange.rules import WAIT
from mfsim.trading.markouts import markout

MEASURES = ("fill_rate", "markout", "saving", "makers", "signal", "move", "long_move")
GAINS = ("markout", "saving", "makers")  # the gap is over these
HORIZONS = (0.03, 0.1, 0.3, 1, 3)  # of markouts, in waits
PROBES = 10  # to a wait
LONG = 10  # waits, for a long move
SIGNAL_WAITS = 4
MOST_PROBES = 200_000
_SEEN = np.dtype([("key", "f8", 2), ("volume", "f8", 2), ("added", "i8")])


class Stretches(NamedTuple):
    """A day's rows, and the spans of its time that are scored. Nothing outside the spans enters a measure."""

    rows: np.ndarray  # EVENT, with `slot` and `flags`. The opening book comes first, at a negative time
    spans: np.ndarray  # each has a start and an end

    @classmethod
    def of(cls, day: Day, chosen: np.ndarray) -> "Stretches":
        tape = recorded(day.tape, day.lot)
        return cls(np.concatenate([tape.opening, tape.rows]), spans_of(day.orders["time"], chosen))


class View(NamedTuple):
    """Gains and moves are in ticks. What the data cannot give is NaN."""

    spread: float  # its mean over time
    measures: dict[str, float]
    markouts: list[float]  # at HORIZONS
    wait: float  # in seconds
    long_signal: float  # as the measure `signal`, over SIGNAL_WAITS
    middle_move: float  # as the measure `move`, over SIGNAL_WAITS


def spans_of(times: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """From the first to the last time of each run of chosen orders."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return times[edges - np.arange(2)]


def spans_of_parts(covered: np.ndarray) -> np.ndarray:
    """The start and the end of each run of covered parts, as shares of all the parts."""
    return np.flatnonzero(np.diff(covered, prepend=False, append=False)).reshape(-1, 2) / len(covered)


def wait_of(days: Sequence[Day], chosen: Sequence[np.ndarray]) -> float:
    """The mean time for ten transactions."""
    pairs = list(zip(days, chosen, strict=True))
    seconds = sum(np.diff(spans_of(day.orders["time"], mask)).sum() for day, mask in pairs)
    return WAIT * max(seconds, 1e-6) / max(sum(np.sum(day.orders["kind"][mask] >= PARTIAL) for day, mask in pairs), 1)


def traders_view(days: Sequence[Stretches], wait: float) -> View:
    """Give a simulation the wait of the real data."""
    parts = [_samples(day, wait) for day in days]
    found = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    markouts = [_mean(row[~np.isnan(row)]) for row in found["markouts"]]
    measures = {
        "fill_rate": _mean(found["filled"]),
        "markout": markouts[HORIZONS.index(1)],
        "saving": _mean(found["saving"]),
        "makers": _mean(found["makers"] * found["size"]) / _mean(found["size"]),
        "signal": _correlation(found["imbalance"], found["move"]),
        "move": math.sqrt(_mean(found["move"] ** 2)),
        "long_move": math.sqrt(_mean(found["long_move"] ** 2)),
    }
    imbalances, later_moves = found["imbalance_and_later_move"]
    long_signal = _correlation(imbalances, later_moves)
    middle_move = math.sqrt(_mean(later_moves**2))
    return View(_mean(found["spread"]), measures, markouts, wait, long_signal, middle_move)


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    varies = len(x) > 2 and np.ptp(x) > 0 and np.ptp(y) > 0
    return float(np.corrcoef(x, y)[0, 1]) if varies else math.nan


def _mean(values: np.ndarray) -> float:
    return float(np.mean(values)) if len(values) else math.nan


def _samples(day: Stretches, wait: float) -> dict[str, np.ndarray]:
    rows = day.rows
    seen = np.zeros(len(day.rows), _SEEN)
    slots = int(rows["slot"].max()) + 1
    _follow(rows, queues.empty_queues(slots, 0), np.zeros((slots, 2), np.int64), seen)
    time = np.ascontiguousarray(rows["time"])
    keys = seen["key"]
    mid = (keys[:, SELL] - keys[:, BUY]) / 2

    def at(when: np.ndarray) -> np.ndarray:
        return np.searchsorted(time, when, "right") - 1

    def room_after(when: np.ndarray) -> np.ndarray:
        """The time that is left of its span, or less than 0."""
        span = np.searchsorted(day.spans[:, 0], when, "right") - 1
        return np.append(day.spans[:, 1], -np.inf)[span] - when

    end = day.spans[-1, 1] if len(day.spans) else 0
    starts = np.arange(2 * wait, end, max(wait / PROBES, end / MOST_PROBES))  # the opening is left out
    starts = starts[room_after(starts) > 2 * wait]
    first = at(starts)
    last = at(starts + wait)
    long = starts[room_after(starts) > (LONG + 2) * wait]
    hits = np.empty((2, len(starts)), np.int64)
    _find_fills(rows, seen, first, last, hits)
    # By side and probe. A probe's key is what it receives, and the opposite key is what crossing the spread costs.
    own = keys[first].T
    other = keys[first].T[::-1]
    later_other = keys[last].T[::-1]
    filled = hits >= 0
    when = time[hits[filled]]
    signs = sign_of(np.nonzero(filled)[0])
    prices = price_of(np.nonzero(filled)[0], own[filled])
    markouts = [
        np.where(room_after(when) >= one * wait, markout(signs, prices, mid[at(when + one * wait)]), np.nan)
        for one in HORIZONS
    ]
    fills = np.flatnonzero((rows["event"] == FILL) & (rows["size"] > 0) & (time > 2 * wait))
    fills = fills[room_after(time[fills]) > wait]
    bids, asks = seen["volume"][first].T
    imbalance = (bids - asks) / np.maximum(bids + asks, 1)
    later_move = mid[at(starts + SIGNAL_WAITS * wait)] - mid[first]
    in_span = room_after(starts) > SIGNAL_WAITS * wait
    return {
        "spread": keys[first].sum(axis=1),
        "filled": filled.ravel(),
        "markouts": np.array(markouts),
        "saving": (other - np.where(filled, -own, later_other)).ravel(),
        "makers": markout(sign_of(rows["side"][fills]), rows["price"][fills], mid[at(time[fills] + wait)]),
        "size": rows["size"][fills].astype(float),
        "imbalance": imbalance,
        "imbalance_and_later_move": np.array([imbalance, later_move])[:, in_span],
        "move": mid[last] - mid[first],
        "long_move": mid[at(long + LONG * wait)] - mid[at(long)],
    }


@kernel
def _follow(rows: np.ndarray, book: Queues, orders: np.ndarray, seen: np.ndarray) -> None:
    """The best keys and volumes after each row, and the row that added its order. `orders` has sizes and such rows."""
    for i in range(len(rows)):
        row = rows[i]
        side = rows[i].side + 0
        seen[i] = seen[max(i - 1, 0)]  # an empty side's last quote stands
        seen[i].added = -1
        if row.slot < 0:
            continue
        slot = row.slot + 0
        key = key_of(side, row.price)
        if row.event == ADD:
            orders[slot, 0] = row.size
            orders[slot, 1] = i
            queues.link(book, slot, side, key, row.size)
        else:
            orders[slot, 0] -= row.size
            queues.unlink(book, slot, side, key, row.size, orders[slot, 0] == 0)
        seen[i].added = orders[slot, 1]
        if book.lengths[side]:
            best = book.levels[side, book.lengths[side] - 1]
            seen[i].key[side] = best.key
            seen[i].volume[side] = best.volume


@kernel
def _find_fills(rows: np.ndarray, seen: np.ndarray, first: np.ndarray, last: np.ndarray, hits: np.ndarray) -> None:
    """For each side and probe, the row that fills it, or −1."""
    for side in range(2):
        for probe in range(len(first)):
            key = seen[first[probe]].key[side]
            hits[side, probe] = -1
            for i in range(first[probe] + 1, last[probe] + 1):
                row = rows[i]
                behind = key_of(side, row.price) - key
                if row.event == FILL and row.side == side and row.size > 0:
                    fills = behind > 0 or (behind == 0 and seen[i].added > first[probe])
                else:
                    fills = row.event == ADD and row.side != side and behind >= 0 and not row.flags & QUIET
                if fills:
                    hits[side, probe] = i
                    break
