"""The cleaned event file: what the replay made of the rows, in the generic format."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from mfsim.codes import ADD, EVENT_NAMES, FILL, SIDE_NAMES, price_of
from mfsim.data.events import RESIZE
from mfsim.data.formats.generic import CLEANED, CONTINUOUS
from mfsim.data.options import DAY, SECOND
from mfsim.data.replay.order_flow import OrderFlow
from mfsim.data.replay.state import AFTER_HOLE, NOT_CONTINUOUS
from mfsim.data.replay.tape import CONTINUES, IN_FLOW, OPENS
from mfsim.data.text.times import is_dated
from mfsim.engine.model import Lattice
from mfsim.files import atomic

_NAMES = np.array([*EVENT_NAMES, *CLEANED])


def write(flow: OrderFlow, path: Path) -> int:
    """Write the cleaned events, as Parquet if the name says so and otherwise as CSV. Returns the count of rows."""
    # Days with no date are set a day apart.
    table = pa.concat_tables([_table(**part, day=day) for day, part in enumerate(flow.rows)])
    is_parquet = path.suffix.lower() == ".parquet"
    for column, name in (("symbol", flow.about.symbol), ("venue", flow.about.venue)):  # they show the contract
        if name:
            # A spreadsheet would take it for a formula. The apostrophe marks it as text, and the reader drops it.
            like_formula = name.startswith(("=", "+", "-", "@"))
            mark = "'" if like_formula and not is_parquet else ""
            table = table.append_column(column, pa.repeat(mark + name, len(table)))
    with atomic(path) as partial:
        if is_parquet:
            import pyarrow.parquet as pq

            pq.write_table(table, partial)
        else:
            with pa.output_stream(str(partial), "gzip" if path.suffix == ".gz" else None) as stream:
                arrow_csv.write_csv(table, stream)
    return len(table)


def _table(tape: np.ndarray, rows: Any, clock: np.ndarray, lattice: Any, day: int) -> pa.Table:
    tape = tape[tape["order"] < len(rows.known)]  # ghosts are not orders
    source = tape["source"]
    event = tape["event"].copy()
    flags = tape["flags"]
    event[(event == ADD) & (rows.event[source] == RESIZE)] = RESIZE  # as an iceberg's next slice
    known = tape["order"] >= 0
    ids = rows.order_id[rows.known["last_row"][np.maximum(tape["order"], 0)]]
    # Aggressors are numbered afresh, since many formats name none.
    new = (flags & OPENS > 0) | (flags & CONTINUES == 0)
    aggressors = max(int(rows.order_id.max()), 0) % 10**15 + np.cumsum(new)
    ticks = price_of(tape["side"].astype(np.int64), tape["key"])
    price = lattice.origin + ticks * lattice.tick if lattice.logarithmic else Lattice(0, lattice.tick).recorded(ticks)
    columns = {
        "source": source,
        "event": event,
        "order_id": np.ma.array(ids, mask=~known),
        "side": tape["side"],
        "price": np.exp(price) if lattice.logarithmic and lattice.origin else price,
        "size": tape["size"],
        "aggressor_id": np.ma.array(aggressors, mask=event != FILL),
        CONTINUOUS: flags & IN_FLOW > 0,
    }
    # A hole, or a halt in which nothing happened, has left no row on the tape.
    silent = np.flatnonzero(
        (rows.flags & AFTER_HOLE > 0) | ((rows.flags & NOT_CONTINUOUS > 0) & ~np.isin(np.arange(len(clock)), source))
    )
    silent = silent[np.diff(np.searchsorted(source, silent), prepend=0) > 0]
    order = np.argsort(np.concatenate([silent, source]), kind="stable")
    breaks = {
        "source": silent,
        "event": np.full(len(silent), len(_NAMES) - 1),
        CONTINUOUS: rows.flags[silent] & NOT_CONTINUOUS == 0,
    }
    merged = {
        name: np.ma.concatenate([breaks.get(name, np.ma.masked_all(len(silent), values.dtype)), values])[order]
        for name, values in columns.items()
    }
    time = clock[merged.pop("source").data]
    stamps = pa.array(time, pa.timestamp("ns")) if is_dated(clock[-1]) else pa.array((time + day * DAY) / SECOND)
    merged["event"] = _NAMES[merged["event"].data]
    merged["side"] = np.ma.array(
        np.array(SIDE_NAMES)[merged["side"].filled(0)], mask=np.ma.getmaskarray(merged["side"])
    )
    return pa.table(
        {"time": stamps} | {name: pa.array(np.asarray(v), mask=np.ma.getmaskarray(v)) for name, v in merged.items()}
    )
