"""Tables of price levels with tables of trades: Tardis's files, any vendor's snapshots, and a plugin's tables."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from mfsim.data.events import Events
from mfsim.data.formats.intake import UNNAMED, Intake
from mfsim.data.levels import batches, columns
from mfsim.data.levels.conversion import chained, rebuilt
from mfsim.data.levels.rows import FEED_ROW
from mfsim.data.options import Options
from mfsim.data.text import tables
from mfsim.data.text.fields import Batch
from mfsim.data.text.sources import Source, sources
from mfsim.errors import MfsimError

NO_TRADES = "Without them a fill cannot be told from a cancellation."


@dataclass(frozen=True)
class Table:
    """One that can be read several times."""

    name: str
    columns: Mapping[str, int]
    batches: Callable[[Counter[str]], Iterable[Batch]]

    @classmethod
    def of_file(cls, table: tables.InputTable) -> "Table":
        return cls(str(table.source), table.columns, lambda counts: table.read(lambda batch: batch, counts))

    @classmethod
    def in_memory(cls, name: str, table: pa.Table, found: Mapping[str, int]) -> "Table":
        return cls(name, found, lambda _: tables.converted(table.to_batches(2**16), found, name, lambda batch: batch))


class LevelTables:
    """Tables of snapshots or of changes to price levels, with tables of trades. Tardis's files are of this kind."""

    def recognizes(self, path: Path) -> bool:
        return any(level_table(source, Options()) for source in sources(path))

    def read(self, paths: Sequence[Path], options: Options) -> Iterator[Events]:
        levels = list[Table]()
        trades = list[Table]()
        for path in paths:
            count = len(levels) + len(trades)
            for source in sources(path):
                if table := level_table(source, options):
                    levels.append(Table.of_file(table))
                elif table := trade_table(source, options):
                    trades.append(Table.of_file(table))
            if count == len(levels) + len(trades):
                raise MfsimError(
                    f"{path} holds neither levels, in columns such as time, bid_price_0 and ask_size_0, nor trades, "
                    "in time, price and size. Name your own, as in data.columns.time=NAME."
                )
        if not levels:
            raise MfsimError(f"{paths[0]} holds only trades. Give the file of price levels too.")
        if not trades:
            raise MfsimError(f"{paths[0]} holds price levels and no trades. {NO_TRADES} Give the file of trades too.")
        yield Reading(options).events(levels, trades)


def level_table(source: Source, options: Options) -> tables.InputTable | None:
    return tables.matching_table(source, lambda header: _level_columns(header, options))


def trade_table(source: Source, options: Options) -> tables.InputTable | None:
    return tables.matching_table(source, lambda header: columns.trade_columns(header, options))


def _level_columns(header: Sequence[str], options: Options) -> dict[str, int] | None:
    return columns.snapshot_columns(header, options) or columns.change_columns(header, options)


def from_tables(given: Mapping[str, object], name: str, options: Options) -> Iterator[Events]:
    """Read a plugin's `levels` and `trades`. Each is a table, or several that follow one another."""
    found: dict[str, list[Table]] = {"levels": [], "trades": []}
    for key, match in (("levels", _level_columns), ("trades", columns.trade_columns)):
        parts = given.get(key)
        if parts is None:
            raise MfsimError(f"It gives no {key!r}. A dict must hold both 'levels' and 'trades'.")
        several = isinstance(parts, list | tuple | Iterator)
        for table in map(pa.table, parts if several and isinstance(parts, Iterable) else [parts]):
            if not (places := match(table.schema.names, options)):
                raise MfsimError(f"Its {key} have the columns {', '.join(table.schema.names[:12])}, of no known form.")
            found[key].append(Table.in_memory(f"its {key} from {name}", table, places))
    return iter([Reading(options).events(found["levels"], found["trades"], pieces=True)])


class Reading:
    """The trades are read first, and settle which symbol is meant. The levels are then streamed."""

    def __init__(self, options: Options) -> None:
        self.options, self.intake = options, Intake(options)
        self._chosen: dict[str, int] = {}
        self._offset: int | None = None

    def events(self, levels: list[Table], trades: list[Table], pieces: bool = False) -> Events:
        """With `pieces`, the tables follow one another as the parts of one."""
        events = Events(levels[0].name, {})
        if pieces:
            levels = [_as_one(levels)]
            trades = [_as_one(trades)]
        traded = self.trades(trades, events)
        streams = [(table.name, self._levels(table, events)) for table in levels]
        events.columns = self.intake.collect(rebuilt(events, chained(events, streams), traded), events.name)
        if self._offset is not None:
            events.columns["offset"] = np.full(len(events), self._offset, np.int32)
        return self.intake.narrowed([events])[0]

    def trade_rows(self, batch: Batch, clock: batches.TableClock) -> np.ndarray:
        return batches.trade_rows(batch, clock(batch), self.options)

    def level_rows(self, batch: Batch, time: np.ndarray, changes: batches.Changes) -> Iterable[np.ndarray]:
        return [changes.rows(batch, time)] if "is_snapshot" in batch.columns else batches.snapshot_rows(batch, time)

    def trades_among(self, batch: Batch) -> Batch:
        return batch

    def trades(self, found: list[Table], events: Events) -> np.ndarray:
        parts = []
        for table in found:
            clock = batches.TableClock(events, self.options)
            part = Events(table.name, {})
            selected = (self.intake.select(self.trades_among(batch)) for batch in table.batches(events.counts))
            pieces = (self._with_codes(batch, codes, clock) for batch, codes in selected if len(batch))
            part.columns = self.intake.collect(pieces, table.name)
            parts.append(part)
        parts = self.intake.narrowed(parts)
        if not any(np.any(part.columns["rows"]["size"] > 0) for part in parts):
            raise MfsimError(f"{found[0].name} holds no trades. {NO_TRADES}")
        for key, choice in (("symbol", self.intake.symbols), ("venue", self.intake.venues)):
            if name := choice.decide():
                self._chosen[key] = choice.code(name)
        kept = [np.empty(0, FEED_ROW)]
        end = None
        for rows in sorted((part.columns["rows"] for part in parts), key=lambda rows: rows["time"].min()):
            new = np.ones(len(rows), bool) if end is None else _after(rows, kept[-1], end)
            events.counts["repeated_rows"] += int(np.sum(~new))
            if new.any():
                kept.append(rows[new])
                end = kept[-1]["time"].max()
        trades = np.concatenate(kept)
        return trades[(trades["size"] > 0) & (trades["price"] != 0)]

    def _with_codes(
        self, batch: Batch, codes: dict[str, np.ndarray], clock: batches.TableClock
    ) -> dict[str, np.ndarray]:
        rows = self.trade_rows(batch, clock)
        return codes | {"time": rows["time"], "rows": rows}

    def _levels(self, table: Table, events: Events) -> Iterator[np.ndarray]:
        clock = batches.TableClock(events, self.options)
        changes = batches.Changes()
        for whole in table.batches(events.counts):
            batch, codes = self.intake.select(whole)
            wanted = np.ones(len(batch), bool)
            for key in codes.keys() & self._chosen.keys():
                wanted &= (codes[key] == self._chosen[key]) | (codes[key] == UNNAMED)
            self.intake.symbols.decide()
            if wanted.any():
                batch = batch.where(wanted)
                yield from self.level_rows(batch, clock(batch), changes)
                self._offset = clock.offset


def _after(rows: np.ndarray, earlier: np.ndarray, end: int) -> np.ndarray:
    """Which trades of a file the file before did not hold. The two may part in the middle of a stamp."""
    at_end = rows[rows["time"] == end]
    held = earlier[earlier["time"] == end]
    repeats = rows["time"].min() < end or np.array_equal(at_end[: len(held)], held)
    return (rows["time"] > end) | ((rows["time"] == end) & (np.cumsum(rows["time"] == end) > repeats * len(held)))


def _as_one(parts: list[Table]) -> Table:
    return Table(parts[0].name, parts[0].columns, lambda counts: (b for part in parts for b in part.batches(counts)))
