"""The generic event file, in CSV or Parquet, and a run's own events."""

import dataclasses
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mfsim.codes import ADD, CANCEL, FILL, NO_ID
from mfsim.data.events import IGNORE, Events, joined
from mfsim.data.options import Options, Symbols
from mfsim.data.text import delimited
from mfsim.data.text.fields import Batch, code_of
from mfsim.data.text.sources import Source, sources
from mfsim.data.text.times import times
from mfsim.errors import MfsimError, one_line
from mfsim.run import parquet, saved

REQUIRED = ("time", "event", "order_id", "side", "price", "size")
OPTIONAL = ("aggressor_id", "symbol")
BATCH_ROWS = 2**18


class EventFile:
    """CSV or Parquet with the columns time, event, order_id, side, price and size, and perhaps aggressor_id."""

    def recognizes(self, path: Path) -> bool:
        names = _names(Options())
        return any(_is_parquet(source) or delimited.named_layout(source, *names) for source in sources(path))

    def read(self, paths: Sequence[Path], options: Options) -> Iterator[Events]:
        symbols = Symbols(options.symbol)
        for path in paths:
            members = sources(path)
            tables = [one for one in members if _is_parquet(one) or delimited.named_layout(one, *_names(options))]
            for source in tables or members[:1]:
                yield (_from_parquet if _is_parquet(source) else _from_text)(source, options, symbols)
        symbols.check()


def from_table(table: pa.Table, name: str, options: Options, symbols: Symbols) -> Events:
    return _from_batches(table.schema, table.to_batches(BATCH_ROWS), name, options, symbols)


def resembles(path: Path) -> bool:
    """Whether it has most of the columns, so that reading it will name the one that it lacks."""

    def most(cells: list[str]) -> dict[str, int] | None:
        found = delimited.match_names(cells, {}, {key: [key] for key in REQUIRED}) or {}
        return found if len(found) >= 4 else None

    return any(delimited.find_layout(source, most, header=True) for source in sources(path))


def _is_parquet(source: Source) -> bool:
    return source.head.startswith(b"PAR1")


def _names(options: Options) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """The required and the optional columns. One that the user has named is required."""
    own = dataclasses.asdict(options.columns)
    required = {key: [own[key] or key] for key in own if key in REQUIRED or own[key]}
    return required, {key: [key] for key in OPTIONAL if key not in required}


def _lacking(name: object, header: Sequence[str], options: Options) -> MfsimError:
    required = _names(options)[0]
    key = next(key for key, names in required.items() if not delimited.match_names(header, {key: names}, {}))
    found = "".join(c if c.isprintable() else "?" for c in ", ".join(header)[:160])
    return MfsimError(
        f"{name} has no column {required[key][0]!r}, only: {found}. Name yours with data.columns.{key}=NAME."
    )


def _from_text(source: Source, options: Options, symbols: Symbols) -> Events:
    layout = delimited.named_layout(source, *_names(options))
    if not layout:
        widest = delimited.find_layout(
            source, lambda cells: {"any": 0} if sum(map(bool, cells)) >= 4 else None, header=True
        )
        raise _lacking(source, widest.header if widest else delimited.head_lines(source)[:1], options)
    events, counts = Events(str(source), {}), Counter[str]()
    events.columns = joined(layout.read(lambda batch: _convert(batch, options, symbols, events), counts))
    events.counts += counts
    symbols.check(final=False)
    return events


def _from_parquet(source: Source, options: Options, symbols: Symbols) -> Events:
    import pyarrow.parquet as pq

    try:
        with source.open() as stream:
            file = pq.ParquetFile(stream if isinstance(stream, io.BufferedReader) else io.BytesIO(stream.read()))
            batches = (b for group in range(file.num_row_groups) for b in file.iter_batches(BATCH_ROWS, [group]))
            events = _from_batches(file.schema_arrow, batches, str(source), options, symbols)
    except pa.ArrowException as error:
        raise MfsimError(f"{source} is damaged or cut short ({one_line(error)}). Copy it again.") from error
    if events.simulated and (source.path.parent / "summary.json").exists():
        events.min_orders = saved.read_run(source.path.parent)[0]["config"]["book"]["min_orders"]
    return events


def _from_batches(schema: pa.Schema, batches: Any, name: str, options: Options, symbols: Symbols) -> Events:
    places = delimited.match_names(schema.names, *_names(options))
    if not places:
        raise _lacking(name, schema.names, options)
    tick, log_tick = (float((schema.metadata or {}).get(key, 0)) or None for key in (parquet.TICK, parquet.LOG_TICK))
    events = Events(name, {}, simulated=bool(tick or log_tick), tick=tick, log_tick=log_tick)

    def pieces() -> Iterator[dict[str, np.ndarray]]:
        row = 1
        for batch in batches:
            columns = {key: batch.column(index) for key, index in places.items()}
            yield _convert(Batch(columns, name, row + np.arange(len(batch)), unit="row"), options, symbols, events)
            row += len(batch)

    events.columns = joined(pieces())
    symbols.check(final=False)
    return events


def _codes(options: Options, meanings: dict[str, int]) -> dict[str, int]:
    codes = dict(meanings)
    for name, meaning in meanings.items():
        own = getattr(options.codes, name)
        own = own if isinstance(own, list | tuple | set) else [] if own is None else [own]
        codes |= dict.fromkeys(map(code_of, own), meaning)
    return codes


def _convert(batch: Batch, options: Options, symbols: Symbols, events: Events) -> dict[str, np.ndarray]:
    if "symbol" in batch.columns:
        batch = batch.where(batch.mapped("symbol", symbols.accepts, bool))
        events.symbol = symbols.chosen
    kinds = _codes(options, {"add": ADD, "cancel": CANCEL, "fill": FILL, "ignore": IGNORE})
    event = batch.codes(
        "event", kinds, " Map your own, as in data.codes.add=A data.codes.cancel=C,D data.codes.ignore=X"
    )
    events.counts["ignored_rows"] += int(np.sum(event == IGNORE))
    batch, event = batch.where(event != IGNORE), event[event != IGNORE]
    if not len(batch):
        return {}
    time, events.zone = times(batch, "time")
    size = batch.numbers("size", event != CANCEL)
    batch.refuse((size < 0) | np.isinf(size), "size", "It must be the amount added or removed, 0 or more.")
    sides = _codes(options, {"buy": 0, "sell": 1})
    return {
        "time": time,
        "event": event,
        "order_id": batch.ids("order_id", (event != FILL) & (size != 0)),
        "side": batch.codes("side", sides, " Map your own, as in data.codes.buy=B data.codes.sell=S", event != CANCEL),
        "price": batch.numbers("price", False),
        "size": np.nan_to_num(size, nan=np.inf),
        "aggressor_id": batch.ids("aggressor_id") if "aggressor_id" in batch.columns else np.full(len(batch), NO_ID),
        # A run's log opens with the orders that the warm-up left.
        "quiet": time < 0 if events.simulated else np.zeros(len(batch), bool),
    }
