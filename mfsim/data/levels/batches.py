"""From a batch of a table of snapshots, of changes or of trades, to the rows of the rebuild."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from mfsim.codes import BUY, SELL
from mfsim.data.events import Events
from mfsim.data.levels import rows as kinds
from mfsim.data.levels.rows import UNKNOWN, emptying, from_snapshots, rows_of
from mfsim.data.options import Options
from mfsim.data.text.fields import TRUTH, Batch, code_of
from mfsim.data.text.times import times
from mfsim.data.text.units import settle_times
from mfsim.errors import MfsimError

_BUYS = ("buy", "b", "bid", "bids", "buyer", "1")
_SELLS = ("sell", "s", "a", "ask", "asks", "o", "offer", "seller", "-1")
_NO_SIDE = ("", "n", "none", "unknown", "nan", "na", "null", "u", "-")
_UNDEFINED = 9e18  # Databento's price of an empty level
_UNSIDED = 2  # stands for UNKNOWN while a column is decoded
_FEWEST_NUMBERED_ROWS = 20  # to take 0, 1, 2 and so on for row numbers
_SAMPLED_TIMES = 5000


class TableClock:
    """The times of one table in nanoseconds. What they count is judged from its first batch, and holds for all."""

    def __init__(self, events: Events, options: Options) -> None:
        self._events = events
        self._unit = options.time_unit
        self._first: dict[str, np.ndarray] = {}
        self.offset: int | None = None  # of the file's own clock from UTC, in seconds

    def __call__(self, batch: Batch) -> np.ndarray:
        written = times(batch, "time")
        if not self._first:
            counts_up = np.array_equal(written["time"], np.arange(len(batch)))
            if counts_up and not written["rest"].any() and len(batch) > _FEWEST_NUMBERED_ROWS:
                raise MfsimError(f"{batch.name} numbers its rows, and has no times. Name them: data.columns.time=NAME.")
            self._first = {key: column[:: len(column) // _SAMPLED_TIMES + 1].copy() for key, column in written.items()}
        columns = {key: np.concatenate([self._first[key], written[key]]) for key in written}
        both = Events(batch.name, columns)
        settle_times(both, self._unit)
        self._events.zone = self._events.zone or both.zone
        if not self._events.notes:
            self._events.notes += both.notes[:1]
        self.offset = int(both.columns["offset"][0]) if "offset" in both.columns else None
        return both.columns["time"][-len(batch) :]


def check_depth(batch: Batch) -> int:
    depth = sum(key.startswith("bid price") for key in batch.columns)
    if depth == 1:
        raise MfsimError(
            f"{batch.name} holds only the best bid and ask. Orders behind them cannot be inferred. "
            "Give a file with more levels."
        )
    return depth


def snapshot_rows(batch: Batch, time: np.ndarray, price_unit: float = 1) -> Iterator[np.ndarray]:
    depth = check_depth(batch)
    prices, sizes = np.empty((2, len(batch), 2, depth))
    for side, name in ((BUY, "bid"), (SELL, "ask")):
        for level in range(depth):
            size = _sizes(batch, f"{name} size {level}", needed=False)
            sizes[:, side, level] = size
            prices[:, side, level] = _prices(batch, f"{name} price {level}", size > 0)
    prices[np.abs(prices) > _UNDEFINED] = np.nan
    rows_per_snapshot = 2 * (depth + 1)  # each side has a VIEW row too
    step = kinds.MOST_ROWS // rows_per_snapshot + 1
    for start in range(0, len(batch), step):
        part = np.s_[start : start + step]
        yield from_snapshots(time[part], prices[part] / price_unit, sizes[part])


class Changes:
    """A table of the new volume at a price, in which a run of `is_snapshot` rows replaces the book."""

    def __init__(self) -> None:
        self._in_snapshot = False
        self._received = np.nan
        self._begun = False

    def rows(self, batch: Batch, time: np.ndarray) -> np.ndarray:
        sides = dict.fromkeys(_BUYS, BUY) | dict.fromkeys(_SELLS, SELL)
        side = batch.codes("side", sides)
        rows = rows_of(kinds.LEVEL, time, side, _prices(batch), _sizes(batch, "size", True))
        snapshot = batch.codes("is_snapshot", TRUTH) == 1
        received = batch.numbers("received", False) if _has_received_times(batch) else time
        follows = np.concatenate([[self._in_snapshot], snapshot[:-1]])
        received_later = np.diff(received, prepend=self._received) > 0
        starts = np.flatnonzero(snapshot & (~follows | received_later))
        added = []
        for start in starts.tolist():
            # After updates, a snapshot means that the feed was joined again. Some feeds send only snapshots.
            again = not follows[start] and (self._begun or start > 0)
            marks = emptying(time[start])
            if again:
                before = time[max(start - 1, 0)]
                rejoining = rows_of([kinds.HOLE, kinds.RESTART], [before, time[start]])
                marks = np.concatenate([rejoining, marks])
            added.append(marks)
        self._in_snapshot = snapshot[-1]
        self._received = received[-1]
        self._begun = True
        if not added:
            return rows
        return np.insert(rows, np.repeat(starts, list(map(len, added))), np.concatenate(added))


def _has_received_times(batch: Batch) -> bool:
    return "received" in batch.columns and str(batch.text("received")[0]).isdecimal()


def trade_rows(batch: Batch, time: np.ndarray, options: Options, price_unit: float = 1) -> np.ndarray:
    """The side is taken for the aggressor's, as most vendors give it. The rebuild checks that against the book."""
    side = np.full(len(batch), UNKNOWN)
    if "side" in batch.columns:
        # `true` is that of is_buyer_maker. Two sides are also written as 0 and 1, or as 1 and 2.
        resting = dict.fromkeys((*_BUYS, "false"), SELL) | dict.fromkeys((*_SELLS, "true", "2"), BUY)
        signed = np.any(batch.mapped("side", lambda text: code_of(text) == "-1", bool))
        resting["0"] = _UNSIDED if signed else BUY
        for own, meaning in ((options.codes.buy, SELL), (options.codes.sell, BUY)):
            if own is not None:
                codes = own if isinstance(own, list | tuple) else [own]
                resting |= dict.fromkeys(map(code_of, codes), meaning)
        advice = " Map your own, as in data.codes.buy=B data.codes.sell=S"
        side = batch.codes("side", dict.fromkeys(_NO_SIDE, _UNSIDED) | resting, advice)
        side[side == _UNSIDED] = UNKNOWN
    return rows_of(kinds.TRADE, time, side, _prices(batch) / price_unit, _sizes(batch, "size", True))


def _decimals(batch: Batch, key: str, needed: np.ndarray | bool) -> np.ndarray:
    """Single precision is read as the decimal that it stands for, so that it matches the other table."""
    if pa.types.is_float32(batch.columns[key].type):
        batch = Batch({key: batch.text(key)}, batch.name, batch.lines, unit=batch.unit)
    return batch.numbers(key, needed)


def _prices(batch: Batch, key: str = "price", needed: np.ndarray | bool = True) -> np.ndarray:
    price = _decimals(batch, key, needed)
    batch.refuse(np.isinf(price) & needed, key, "It must be a number.")
    return price


def _sizes(batch: Batch, key: str, needed: bool) -> np.ndarray:
    size = _decimals(batch, key, needed)
    batch.refuse((size < 0) | np.isinf(size), key, "It must be a volume, 0 or more.")
    return size
