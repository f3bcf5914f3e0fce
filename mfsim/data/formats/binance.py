"""Binance's streams as JSON lines: spot and both kinds of future, with or without a local stamp on each line."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mfsim.codes import BUY, SELL
from mfsim.data.events import Events
from mfsim.data.formats.intake import REJECTED, Intake
from mfsim.data.formats.level_tables import NO_TRADES
from mfsim.data.levels.conversion import rebuilt
from mfsim.data.levels.rows import HOLE, LEVEL, MOST_ROWS, RESTART, TRADE, emptying, rows_of
from mfsim.data.options import Options
from mfsim.data.text.delimited import head_lines, whole_lines
from mfsim.data.text.sources import Source, sources
from mfsim.data.text.times import spelled
from mfsim.errors import MfsimError, one_line

Message = dict[str, Any]
_KNOWN = re.compile(r'"e" ?: ?"(depthUpdate|trade|aggTrade|bookTicker)"|"lastUpdateId" ?:|@bookTicker"')
_PARTIAL = re.compile(rb"@depth\d")  # the stream of the top levels alone, which cannot be joined to the updates
_TRADES_AND_SNAPSHOTS = re.compile(rb'rade"|"lastUpdateId"')
_UPDATES = re.compile(rb'"depthUpdate"')


class Binance:
    """Binance's depth and trade streams, and its snapshots, as JSON lines."""

    def recognizes(self, path: Path) -> bool:
        return any(map(_is_stream, sources(path)))

    def read(self, paths: Sequence[Path], options: Options) -> Iterator[Events]:
        found = [source for path in paths for source in sources(path) if _is_stream(source)] or sources(paths[0])
        events = Events(str(found[0]), {}, zone=UTC)
        intake = Intake(options)
        try:
            trades, snapshots = _trades_and_snapshots(found, intake, events)
            levels = _Sequence(snapshots, events).rows(_updates(found, intake))
            events.columns = intake.collect(rebuilt(events, levels, trades), events.name)
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            if isinstance(error, MfsimError):
                raise
            raise MfsimError(
                f"{found[0]} has a message that is not as Binance sends it ({one_line(error)})."
            ) from error
        yield intake.narrowed([events])[0]


def _is_stream(source: Source) -> bool:
    return any(_KNOWN.search(line[:2000]) for line in head_lines(source)[:200])


def _messages(source: Source, wanted: re.Pattern[bytes], counts: Counter[str]) -> Iterator[Message]:
    number = 0
    for block in whole_lines(source):
        for line in block.splitlines():
            number += 1
            if not wanted.search(line) or _PARTIAL.search(line, 0, 100):
                continue
            try:
                message = json.loads(line[line.index(b"{") : line.rindex(b"}") + 1])
            except ValueError as error:
                if block.endswith(b"\n"):
                    raise MfsimError(f"{source}, line {number}: it is not JSON. Mend or delete that line.") from error
                counts["cut_last_lines"] += 1
                continue
            yield message.get("data") or message.get("result") or message


def _trades_and_snapshots(found: list[Source], intake: Intake, events: Events) -> tuple[np.ndarray, list[Message]]:
    """Trades by their ids, so that none counts twice. `aggTrade` repeats `trade`, and serves only in its absence."""
    trades: dict[tuple[int, str], dict[int, tuple[int, int, float, float]]] = {}
    snapshots = []
    for message in chain.from_iterable(_messages(one, _TRADES_AND_SNAPSHOTS, events.counts) for one in found):
        if "lastUpdateId" in message:
            snapshots.append(message | {side: _pairs(message[side]) for side in ("bids", "asks")})
        elif message.get("e") in ("trade", "aggTrade"):
            on_the_book = message.get("X", "MARKET") == "MARKET"  # and not the insurance fund's, say
            if on_the_book and (code := intake.symbols.code(message.get("s", ""))) != REJECTED:
                number = message["t" if message["e"] == "trade" else "a"]
                trade = (message["T"], BUY if message["m"] else SELL, float(message["p"]), float(message["q"]))
                trades.setdefault((code, message["e"]), {})[number] = trade
    code = intake.symbols.code(intake.symbols.decide() or "")
    chosen = trades.get((code, "trade")) or trades.get((code, "aggTrade"))
    if not chosen:
        raise MfsimError(f"{found[0]} holds no trades. {NO_TRADES} Record the trade stream too.")
    time, side, price, size = map(np.array, zip(*(chosen[number] for number in sorted(chosen)), strict=True))
    if not np.all(np.isfinite(price + size)):
        raise ValueError("a trade's price or quantity is not a number")
    # A snapshot names no symbol, and the futures of all symbols share one sequence.
    own = [one for one in snapshots if len(one["bids"]) and price.min() / 1.1 < one["bids"][0, 0] < price.max() * 1.1]
    rows = rows_of(TRADE, _nanoseconds(time), side, price, size)
    return rows[(size > 0) & (price > 0)], sorted(own, key=lambda snapshot: snapshot["lastUpdateId"])


def _updates(found: list[Source], intake: Intake) -> Iterator[Message]:
    symbol = intake.symbols.decide()
    firsts = [(next(_messages(one, _UPDATES, Counter()), None), one) for one in found]
    for _, source in sorted(((first["E"], one) for first, one in firsts if first), key=lambda pair: pair[0]):
        yield from (one for one in _messages(source, _UPDATES, Counter()) if one.get("s", symbol) == symbol)


def _pairs(levels: list[list[str]]) -> np.ndarray:
    flat = [value for level in levels for value in level[:2]]
    pairs = pa.array(flat).cast(pa.float64()).to_numpy(zero_copy_only=False).reshape(-1, 2)
    if not np.all(np.isfinite(pairs) & (pairs >= 0)):
        raise ValueError("a level's price or quantity is not 0 or more")
    return pairs


def _nanoseconds(time: np.ndarray) -> np.ndarray:
    """Streams count milliseconds, or microseconds on request."""
    return np.where(time > 10**14, 10**3, 10**6) * time.astype(np.int64)


class _Sequence:
    """Joins the updates to a snapshot and to one another, by their first and last ids, U and u."""

    def __init__(self, snapshots: list[Message], events: Events) -> None:
        self._snapshots = snapshots
        self._events = events
        self._last: int | None = None
        self._sound = False  # no update is missing since a snapshot

    def rows(self, updates: Iterator[Message]) -> Iterator[np.ndarray]:
        waiting = _Waiting()
        before = 0
        seen = 0
        for update in updates:
            time = int(update["T" if "T" in update else "E"])
            seen = seen + 1
            if self._last is not None and update["u"] <= self._last:
                self._events.counts["repeated_rows"] += 1
                continue
            follows = self._last is not None and _first_id(update) <= self._last + 1
            snapshot = None if follows and self._sound else self._snapshot_for(update)
            if self._last is None and snapshot is None:
                continue
            joins = snapshot is not None and _first_id(update) <= snapshot["lastUpdateId"] + 1
            if snapshot is not None and (joins or self._last is None):
                yield waiting.rows()
                if self._last is not None and not follows:
                    yield self._hole(before)
                # Spot's snapshots have no time. They hold just before the update that joins them.
                before = max(min(snapshot.get("T", time), time - 1), before)
                yield _snapshot_rows(snapshot, before)
                follows = joins
                self._sound = joins
            if not follows:
                self._sound = False
                yield from (waiting.rows(), self._hole(before))
            waiting.add(time, update)
            self._last = update["u"]
            before = time
            if len(waiting.levels) > MOST_ROWS:
                yield waiting.rows()
        if self._last is None:
            lacking = "no snapshot that its updates follow. Record one from the depth endpoint, as a line of its own"
            if not seen:
                lacking = "no depthUpdate messages. Orders are inferred from the @depth stream, so record that too"
            raise MfsimError(f"{self._events.name} holds {lacking}.")
        yield waiting.rows()

    def _snapshot_for(self, update: Message) -> Message | None:
        """The latest one that the update is not older than. A future's update may end at the snapshot's own id."""
        found = None
        while self._snapshots and self._snapshots[0]["lastUpdateId"] < update["u"] + ("pu" in update):
            found = self._snapshots.pop(0)
        return found

    def _hole(self, time: int) -> np.ndarray:
        rows = rows_of(HOLE, _nanoseconds(np.array(time)))
        if not any(warning.startswith("Updates are missing") for warning in self._events.warnings):
            self._events.warnings.append(
                f"Updates are missing, first after {spelled(rows['time'][0])} UTC. No return spans a hole, but a level "
                "that changed in one is wrong until its next update or the next snapshot."
            )
        return rows


def _first_id(update: Message) -> int:
    """A future's ids have gaps, so it names the last id of the update before."""
    return int(update["pu"] + 1 if "pu" in update else update["U"])


def _snapshot_rows(snapshot: Message, written: int) -> np.ndarray:
    time = int(_nanoseconds(np.array(written)))
    levels = [rows_of(LEVEL, time, side, *snapshot[key].T) for side, key in ((BUY, "bids"), (SELL, "asks"))]
    return np.concatenate([rows_of(RESTART, time), emptying(time), *levels])


class _Waiting:
    """Updates that are turned into rows together, which is far quicker than one by one."""

    def __init__(self) -> None:
        self.levels: list[list[str]] = []
        self._times: list[int] = []
        self._counts: list[int] = []

    def add(self, time: int, update: Message) -> None:
        self.levels += update["b"] + update["a"]
        self._times += (time, time)
        self._counts += (len(update["b"]), len(update["a"]))

    def rows(self) -> np.ndarray:
        counts = np.array(self._counts, int)
        sides = np.arange(len(self._counts)) % 2
        time = np.repeat(_nanoseconds(np.array(self._times)), counts)
        rows = rows_of(LEVEL, time, np.repeat(sides, counts), *_pairs(self.levels).T)
        self.levels = []
        self._times = []
        self._counts = []
        return rows
