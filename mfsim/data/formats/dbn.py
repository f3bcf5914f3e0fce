"""What Databento's schemas share: their flags, their instrument ids, and the binary encoding DBN."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mfsim.data.text.fields import Batch
from mfsim.data.text.sources import Source
from mfsim.errors import MfsimError, missing_extra, one_line

MAYBE_BAD_BOOK = 4
BY_PRICE = 16
SNAPSHOT = 32
TOP_OF_BOOK = 64
PRICE_UNIT = 1e9  # of the prices in a file written without pretty_px
_MIXED = b"\xff\xff"  # in place of a schema, in a recording of the live feed
_SCHEMAS = {160: "mbo", 10: "mbp-10", 1: "mbp-1"}  # by kind of record, the fullest first


def flags_of(batch: Batch) -> np.ndarray:
    return np.clip(batch.numbers("flags"), 0, 255).astype(np.uint8)


def named_by_id(batch: Batch) -> Batch | None:
    """The batch with the instrument id in place of each missing symbol. None if no symbol needs it."""
    if "instrument_id" not in batch.columns:
        return None
    names = batch.text("symbol") if "symbol" in batch.columns else pa.repeat("", len(batch))
    unnamed = pc.equal(names, "")
    if not pc.any(unnamed).as_py():
        return None
    return replace(batch, columns={**batch.columns, "symbol": pc.if_else(unnamed, batch.text("instrument_id"), names)})


def is_dbn(source: Source) -> bool:
    return source.head.startswith(b"DBN")


def schema_of(source: Source) -> str | None:
    """The fullest kind of book record among the file's first ones."""
    head = source.head
    start = 8 + int.from_bytes(head[4:8], "little")
    kinds = set()
    while start + 1 < len(head) and head[start]:  # a record opens with its length in words of 4 bytes, and its kind
        kinds.add(head[start + 1])
        start += 4 * head[start]
    stated = {b"\x01\x00": "mbp-1", b"\x02\x00": "mbp-10"}.get(head[24:26])
    return stated or next((name for kind, name in _SCHEMAS.items() if kind in kinds), None)


@contextmanager
def as_csv(source: Source) -> Iterator[Source]:
    """Databento's library knows every version of DBN. Its transcoder is far faster than its Python records."""
    if not is_dbn(source):
        yield source
        return
    try:
        import databento_dbn as dbn
    except ImportError as error:
        raise missing_extra("Reading DBN", "databento") from error
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.csv")
        with path.open("wb") as file:
            try:
                schema = dbn.Schema.from_str(schema_of(source) or "mbo") if source.head[24:26] == _MIXED else None
                transcoder = dbn.Transcoder(
                    file, dbn.Encoding.CSV, dbn.Compression.NONE, pretty_ts=False, schema=schema
                )
                for data in source.blocks(2**22):
                    transcoder.write(data)
                transcoder.flush()
            except MfsimError:
                raise
            except (dbn.DBNError, ValueError) as error:
                raise MfsimError(f"Cannot decode {source} ({one_line(error)}). Download it again.") from error
            if len(transcoder.buffer()):
                file.write(b"?")  # a last record cut short, to be counted like a last line cut short
        yield Source(path)
