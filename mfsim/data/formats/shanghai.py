"""The Shanghai Stock Exchange's order and trade tables."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from difflib import SequenceMatcher
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from mfsim.codes import ADD, CANCEL, FILL, NO_ID
from mfsim.data.events import Events, joined
from mfsim.data.options import DAY, SECOND, Options, Symbols
from mfsim.data.text import delimited
from mfsim.data.text.fields import Batch
from mfsim.data.text.sources import Source, sources
from mfsim.data.text.times import days, times
from mfsim.errors import MfsimError

_SHARED = ("MDDate", "MDTime", "ApplSeqNum", "SecurityID")
_TABLES = {
    "order": (*_SHARED, "OrderType", "OrderPrice", "OrderQty", "OrderBSFlag", "OrderNO"),
    "trade": (*_SHARED, "TradeBuyNo", "TradeSellNo", "TradeBSFlag", "TradePrice", "TradeQty"),
}
_MINUTE = 60 * SECOND
CONTINUOUS = ((570 * _MINUTE, 691 * _MINUTE), (780 * _MINUTE, 897 * _MINUTE))  # 9:30 to 11:30, 13:00 to 14:57
_AUCTION = 2


class Shanghai:
    """Shanghai order and trade tables. Given one, it looks for the other in the same folder."""

    def recognizes(self, path: Path) -> bool:
        return any(_layout(source, kind) for source in sources(path) for kind in _TABLES)

    def read(self, paths: Sequence[Path], options: Options) -> Iterator[Events]:
        given = [source for path in paths for source in sources(path)]
        layouts = {kind: [found for source in given if (found := _layout(source, kind))] for kind in _TABLES}
        for path in {*paths} - {layout.source.path for found in layouts.values() for layout in found}:
            raise MfsimError(f"{path} is not a Shanghai table. An order table has: {', '.join(_TABLES['order'])}.")
        for kind, other in (("order", "trade"), ("trade", "order")):
            if not layouts[kind]:
                layouts[kind] = list({one.source: one for one in map(_companion(kind), layouts[other])}.values())
        symbols, counts, tables = Symbols(options.symbol), Counter[str](), {}
        for kind, convert in (("order", _orders), ("trade", _trades)):
            select = _selecting(convert, symbols)
            tables[kind] = joined(piece for layout in layouts[kind] for piece in layout.read(select, counts))
        symbols.check()
        dates = {
            kind: set(np.unique(table.get("time", np.empty(0, int)) // DAY).tolist()) for kind, table in tables.items()
        }
        for day in dates["order"] ^ dates["trade"]:
            lacking = "trade" if day in dates["order"] else "order"
            raise MfsimError(f"No {lacking} table covers {np.datetime64(day, 'D')}. Give both tables for each day.")
        columns = joined(tables.pop(kind) for kind in _TABLES)
        for day in sorted(dates["order"]):
            rows = np.flatnonzero(columns["time"] // DAY == day)
            rows = rows[np.argsort(columns["sequence"][rows], kind="stable")]
            take = columns.pop if day == max(dates["order"]) else columns.__getitem__  # frees memory for the replay
            today = {name: take(name)[rows] for name in list(columns) if name != "sequence"}
            clock = today["time"] % DAY
            today["quiet"] |= ~np.any([(start <= clock) & (clock < end) for start, end in CONTINUOUS], axis=0)
            name = " and ".join(str(layouts[kind][0].source) for kind in _TABLES)
            yield Events(name, today, counts, symbols.chosen, ZoneInfo("Asia/Shanghai"))
            counts = Counter()


def _layout(source: Source, kind: str) -> delimited.Layout | None:
    return delimited.named_layout(source, {name: [name] for name in _TABLES[kind]}, {})


def _companion(kind: str) -> Callable[[delimited.Layout], delimited.Layout]:
    def find(given: delimited.Layout) -> delimited.Layout:
        """The most alike name that has the right columns."""
        name = given.source.name
        for source in sorted(given.source.siblings(), key=lambda one: -SequenceMatcher(None, name, one.name).ratio()):
            try:
                if layout := _layout(source, kind):
                    return layout
            except MfsimError:
                continue
        raise MfsimError(f"{given.source} needs its {kind} table, and its folder has none. Give both files.")

    return find


def _selecting(convert: Callable[[Batch], dict[str, np.ndarray]], symbols: Symbols) -> Callable[[Batch], dict]:
    def select(batch: Batch) -> dict[str, np.ndarray]:
        batch = batch.where(batch.mapped("SecurityID", symbols.accepts, bool))
        return convert(batch) if len(batch) else {}

    return select


def _when(batch: Batch) -> dict[str, np.ndarray]:
    batch.refuse(~batch.mapped("MDTime", lambda time: ":" in time, bool), "MDTime", "It must be like 09:30:00.040.")
    return {"time": days(batch, "MDDate") + times(batch, "MDTime")[0] % DAY, "sequence": batch.numbers("ApplSeqNum")}


def _orders(batch: Batch) -> dict[str, np.ndarray]:
    return _when(batch) | {
        "event": batch.codes("OrderType", {"2": ADD, "10": CANCEL, "a": ADD, "d": CANCEL}),
        "order_id": batch.ids("OrderNO", True),
        "side": batch.codes("OrderBSFlag", {"1": 0, "2": 1, "b": 0, "s": 1}),
        "price": batch.numbers("OrderPrice"),
        "size": batch.numbers("OrderQty"),
        "aggressor_id": np.full(len(batch), NO_ID),
        "quiet": np.zeros(len(batch), bool),
    }


def _trades(batch: Batch) -> dict[str, np.ndarray]:
    """In an auction both orders were resting, so such a trade makes two fills."""
    resting = batch.codes("TradeBSFlag", {"1": 1, "2": 0, "0": _AUCTION, "b": 1, "s": 0, "n": _AUCTION})
    ids = batch.ids("TradeBuyNo", True), batch.ids("TradeSellNo", True)
    shared = _when(batch) | {"price": batch.numbers("TradePrice"), "size": batch.numbers("TradeQty")}
    shared |= {"event": np.full(len(batch), FILL, np.int8), "quiet": resting == _AUCTION}
    pieces = []
    for side in (0, 1):
        fills = shared | {
            "order_id": ids[side],
            "aggressor_id": ids[1 - side],
            "side": np.full(len(batch), side, np.int8),
        }
        pieces.append({name: values[resting != 1 - side] for name, values in fills.items()})
    return joined(pieces)
