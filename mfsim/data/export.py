"""A run's events as a LOBSTER message file and book file. docs/data-formats.md gives the conventions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from mfsim.codes import ADD, EVENT_NAMES, NO_ID, SIDE_NAMES
from mfsim.data.formats import lobster
from mfsim.data.options import SECOND
from mfsim.data.replay import ladder as ladders
from mfsim.data.replay.ladder import Ladder
from mfsim.data.text.fields import Batch
from mfsim.errors import MfsimError
from mfsim.files import atomic, check_room
from mfsim.jit import kernel
from mfsim.run import parquet, saved

OPEN, CLOSE = 34_200, 57_600  # seconds after midnight
LOT = 100
CENT = lobster.PRICE_UNIT // 100
LOWEST_QUOTE = 100  # in cents
HIGHEST_PRICE = (2**31 - 1) // CENT  # in cents. Other tools read prices as 32-bit numbers
ROWS = 2**16
_TYPES = np.array([lobster.SUBMISSION, lobster.DELETION, lobster.EXECUTION])


@dataclass(frozen=True)
class Export:
    messages: Path
    book: Path
    rows: int
    left_out: int  # orders too distant to have a price
    first_price: float  # of the log price 0


def export(run: Path, folder: Path, levels: int, progress: Callable[[int], None]) -> Export:
    summary = saved.read_recorded(run)
    name = f"MFSIM_2000-01-03_{OPEN * 1000}_{CLOSE * 1000}"
    paths = [folder / f"{name}_{kind}_{levels}.csv" for kind in ("message", "orderbook")]
    for path in filter(Path.exists, paths):
        raise MfsimError(f"{path} exists. Delete it, or choose another folder with hydra.run.dir=PATH.")
    tick, source = summary["config"]["stock"]["tick"], run / "events.parquet"
    check_room(folder, parquet.opened(parquet.footer, source)[0] * (45 + 22 * levels))
    origin = _origin(source, tick)
    step = max((CLOSE - OPEN) * SECOND // (summary["flow"]["orders"] + 2), 1)
    ladder, rows, left_out = ladders.empty_ladder(ROWS), 0, 0
    options = arrow_csv.WriteOptions(include_header=False, quoting_style="none")
    with atomic(paths[0]) as first, atomic(paths[1]) as second, first.open("wb") as messages, second.open("wb") as book:
        for events in _events(source, tick):
            events["price"] += origin
            priced = (events["price"] >= 1) & (events["price"] <= HIGHEST_PRICE)
            left_out += int(np.sum(~priced & (events["event"] == ADD)))
            events = {key: values[priced] for key, values in events.items()}
            ladder, depth = _depth(ladder, events, levels)
            arrow_csv.write_csv(_messages(events, step), messages, options)
            arrow_csv.write_csv(_book(depth), book, options)
            rows += len(depth)
            progress(int(events["time"].max(initial=0)))
    return Export(paths[0], paths[1], rows, left_out, origin / 100)


def _events(source: Path, tick: float) -> Iterator[dict[str, np.ndarray]]:
    for whole in parquet.batches(source):
        for start in range(0, len(whole), ROWS):
            part = whole.slice(start, ROWS)
            batch = Batch(dict(zip(part.schema.names, part.columns, strict=True)), str(source), np.arange(len(part)))
            columns = {key: batch.ids(key) for key in ("time", "order_id", "size")}
            for key, names in (("event", EVENT_NAMES), ("side", SIDE_NAMES)):
                columns[key] = batch.codes(key, {name: code for code, name in enumerate(names)})
            yield columns | {"price": np.rint(batch.numbers("price") / tick)}


def _origin(source: Path, tick: float) -> int:
    """The price of log price 0, in cents: where a cent is one tick, unless a quote would then leave the range."""
    ladder, low, high = ladders.empty_ladder(ROWS), 0.0, 0.0
    for events in _events(source, tick):
        ladder, depth = _depth(ladder, events, 1)
        quotes = depth[events["time"] >= 0, 0, :, 0] * [-1, 1]
        low, high = quotes.min(initial=low), quotes.max(initial=high)
    if high - low > HIGHEST_PRICE - LOWEST_QUOTE:
        raise MfsimError(
            f"This run's quotes span {high - low:.3g} ticks, and LOBSTER's prices can hold {HIGHEST_PRICE:.3g}. "
            "Use events.parquet, or a run with a larger stock.alpha or book.min_orders."
        )
    return int(min(max(round(1 / tick), LOWEST_QUOTE - low), HIGHEST_PRICE - high))


def _depth(ladder: Ladder, events: dict[str, np.ndarray], levels: int) -> tuple[Ladder, np.ndarray]:
    """After each event, the key and the size of each level and side. An empty one has the size 0."""
    if ladder.lengths.max() + ROWS >= ladder.rungs.shape[1]:
        ladder = Ladder(np.concatenate([ladder.rungs, ladder.rungs], axis=1), ladder.lengths)
    depth = np.zeros((len(events["time"]), levels, 2, 2))
    keys, amounts = events["price"] * (2 * events["side"] - 1), np.where(events["event"] == ADD, 1, -1) * events["size"]
    _follow(ladder, events["side"], keys, amounts, depth)
    return ladder, depth


@kernel
def _follow(ladder: Ladder, sides: np.ndarray, keys: np.ndarray, amounts: np.ndarray, depth: np.ndarray) -> None:
    for row in range(len(sides)):
        ladders.change(ladder, sides[row], keys[row], amounts[row], 0)
        for side in range(2):
            for level in range(min(depth.shape[1], ladder.lengths[side])):
                rung = ladder.rungs[side, ladder.lengths[side] - 1 - level]
                depth[row, level, side, 0], depth[row, level, side, 1] = rung.key, rung.amount


def _messages(events: dict[str, np.ndarray], step: int) -> pa.Table:
    seconds, fraction = np.divmod(OPEN * SECOND + np.maximum(events["time"] + 1, 0) * step, SECOND)
    digits = pc.utf8_lpad(pa.array(fraction).cast(pa.string()), 9, "0")
    hidden = events["order_id"] == NO_ID  # a transaction that removed nothing
    columns: dict[str, Any] = {
        "time": pc.binary_join_element_wise(pa.array(seconds).cast(pa.string()), digits, "."),
        "type": np.where(hidden, lobster.HIDDEN, _TYPES[events["event"]]),
        "id": events["order_id"] + 1,
        "size": np.where(hidden, 1, events["size"]) * LOT,
        "price": events["price"].astype(np.int64) * CENT,
        "direction": 1 - 2 * events["side"],
    }
    return pa.table(columns)


def _book(depth: np.ndarray) -> pa.Table:
    columns = []
    for level in range(depth.shape[1]):
        for side, sign in ((1, 1), (0, -1)):
            keys, sizes = depth[:, level, side].T.astype(np.int64)
            columns += [sign * np.where(sizes > 0, keys * CENT, lobster.EMPTY_PRICE), sizes * LOT]
    return pa.table(columns, names=[str(index) for index in range(len(columns))])
