"""Databento's market-by-order records, as CSV or DBN."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np

from mfsim.data.events import Events, joined
from mfsim.data.formats import mbo
from mfsim.data.options import Options, Symbols
from mfsim.data.text import delimited
from mfsim.data.text.fields import Batch
from mfsim.data.text.sources import Source, sources
from mfsim.data.text.times import times
from mfsim.errors import MfsimError, missing_extra, one_line

_REQUIRED = {name: [name] for name in ("ts_event", "action", "side", "price", "size", "order_id", "flags")}
_OPTIONAL = {name: [name] for name in ("symbol", "instrument_id", "bid_px_00")}
_ACTIONS = {letter: code for code, letter in enumerate(mbo.ACTIONS.lower())}
_SNAPSHOT = 32
_PRICE_UNIT = 1e9  # of the prices in a file written without pretty_px


class Databento:
    """Databento's MBO schema, as CSV or DBN."""

    def recognizes(self, path: Path) -> bool:
        any_schema = {name: [name] for name in ("ts_event", "rtype", "publisher_id")}
        return any(_is_dbn(one) or _layout(one) or delimited.named_layout(one, any_schema, {}) for one in sources(path))

    def read(self, paths: Sequence[Path], options: Options) -> Iterator[Events]:
        symbols = Symbols(options.symbol)
        for path in paths:
            members = sources(path)
            for source in [one for one in members if _is_dbn(one) or _layout(one)] or members[:1]:
                with _as_csv(source) as readable:
                    yield _read(readable, str(source), symbols)
        symbols.check()


def _is_dbn(source: Source) -> bool:
    return source.head.startswith(b"DBN")


def _layout(source: Source) -> delimited.Layout | None:
    return delimited.named_layout(source, _REQUIRED, _OPTIONAL)


@contextmanager
def _as_csv(source: Source) -> Iterator[Source]:
    """Databento's library knows every version of DBN. Its transcoder is far faster than its Python records."""
    if not _is_dbn(source):
        yield source
        return
    try:
        import databento_dbn as dbn
    except ImportError as error:
        raise missing_extra("Reading DBN", "databento") from error
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.csv")
        with source.open() as stream, path.open("wb") as file:
            try:
                transcoder = dbn.Transcoder(file, dbn.Encoding.CSV, dbn.Compression.NONE, pretty_ts=False)
                while data := stream.read(2**22):
                    transcoder.write(data)
                transcoder.flush()
            except (dbn.DBNError, ValueError) as error:
                raise MfsimError(f"Cannot decode {source} ({one_line(error)}). Download it again.") from error
            if len(transcoder.buffer()):
                file.write(b"?")  # a last record cut short, to be counted like a last line cut short
        yield Source(path)


def _read(source: Source, name: str, symbols: Symbols) -> Events:
    layout = _layout(source)
    if not layout or "bid_px_00" in layout.columns:
        raise MfsimError(f"{name} is not in Databento's MBO schema, so it lists no orders. Request schema=mbo.")

    def convert(batch: Batch) -> dict[str, np.ndarray]:
        batch = replace(batch, name=name)
        named = "symbol" in batch.columns and batch.mapped("symbol", bool, bool).any()
        if (key := "symbol" if named else "instrument_id") in batch.columns:
            batch = batch.where(batch.mapped(key, symbols.accepts, bool))
        if not len(batch):
            return {}
        return {
            "time": times(batch, "ts_event")[0],
            "action": batch.codes("action", _ACTIONS),
            "order_id": batch.ids("order_id", True),
            "side": batch.codes("side", {"b": 0, "a": 1, "n": 2}),
            "price": batch.numbers("price", False),
            "size": batch.numbers("size"),
            "snapshot": np.clip(batch.numbers("flags"), 0, 255).astype(np.uint8) & _SNAPSHOT > 0,
        }

    counts = Counter[str]()
    records = joined(layout.read(convert, counts))
    symbols.check(final=False)
    if records:
        price = records["price"]
        price[np.abs(price) > 9e18] = np.nan  # the undefined price
        known = price[np.isfinite(price)]
        if len(known) and np.all(known % 1 == 0) and np.median(np.abs(known)) >= 1e7:
            price /= _PRICE_UNIT
        records = mbo.to_events(records, counts)
    return Events(name, records, counts, symbols.chosen, UTC)
