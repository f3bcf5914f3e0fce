"""The order-by-order tables of the Shanghai and Shenzhen exchanges: finding them, and reading their rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from mfsim.codes import NO_ID
from mfsim.data.events import Events
from mfsim.data.formats import chinese_layouts as layouts
from mfsim.data.formats.chinese_days import one_day
from mfsim.data.formats.chinese_layouts import NEITHER, STATUS, TRADE, VendorLayout
from mfsim.data.formats.intake import Intake
from mfsim.data.formats.stitching import stitched
from mfsim.data.options import DAY, Options
from mfsim.data.text.fields import Batch
from mfsim.data.text.sources import Source, sources
from mfsim.data.text.tables import InputTable, find_table
from mfsim.data.text.times import date_in, days, is_dated, spelled, times
from mfsim.data.text.units import settle_times
from mfsim.errors import MfsimError

_OTHER = {"order": "trade", "trade": "order"}


class Found(NamedTuple):
    table: InputTable
    layout: VendorLayout


class Chinese:
    """Shanghai's and Shenzhen's order and trade tables. Given one, it looks for the other in the same folder."""

    def recognizes(self, path: Path) -> bool:
        return any(map(_found, sources(path)))

    def read(self, paths: Sequence[Path], options: Options) -> Iterator[Events]:
        given = [found for path in paths for source in sources(path) if (found := _found(source))]
        for path in {*paths} - {found.table.source.path for found in given}:
            raise MfsimError(
                f"{path} is not a Shanghai or Shenzhen table. docs/reference/data-formats.md lists their columns."
            )
        intake = Intake(options)
        wanted = _with_companions(given)
        parts = [_read(found, options, intake) for found in wanted]
        intake.narrowed(parts)
        # Tables with no date are of one day if they are a pair, or merged tables if they follow one another.
        by_day: dict[object, dict[str, list[Events]]] = {}
        for found, part in zip(wanted, parts, strict=True):
            for day, rows in _days(part, found, wanted):
                by_day.setdefault(day, {}).setdefault(found.layout.table, []).append(rows)
        parts.clear()
        return stitched([_day(by_day.pop(day)) for day in list(by_day)])


def _found(source: Source) -> Found | None:
    for layout in layouts.LAYOUTS:
        names = {key: text.split() for key, text in layout.columns.items()}
        optional = {key: names.pop(key) for key in layouts.OPTIONAL if key in names}
        if table := find_table(source, names, optional):
            return Found(table, layout)
    return None


def _alike(one: Source, other: Source) -> float:
    return SequenceMatcher(None, str(one), str(other)).ratio() + (one.path.parent == other.path.parent)


def _with_companions(given: list[Found]) -> list[Found]:
    kinds = {found.layout.table for found in given}
    if len(kinds & _OTHER.keys()) != 1:
        return given
    companions = (_companion(found) for found in given if found.layout.table in _OTHER)
    return [*given, *{found.table.source: found for found in companions}.values()]


def _companion(given: Found) -> Found:
    """The most alike name that has the right columns."""
    source = given.table.source
    kind = _OTHER[given.layout.table]
    for other in sorted(source.siblings(), key=lambda one: -_alike(source, one)):
        try:
            if (found := _found(other)) and found.layout.table == kind:
                return found
        except MfsimError:
            continue
    raise MfsimError(f"{source} needs its {kind} table, and its folder has none. Give both files.")


def _read(found: Found, options: Options, intake: Intake) -> Events:
    source = found.table.source
    part = Events(str(source), {}, zone=ZoneInfo("Asia/Shanghai"))
    pieces = found.table.read(lambda batch: _convert(batch, found.layout, intake, part), part.counts)
    columns = part.columns = intake.collect(pieces, source)
    if columns:
        settle_times(part, options.time_unit, digits=True)
        columns["time"] += columns.pop("offset", 0) * np.int64(10**9)
        dates = columns.pop("date", None)
        part.zone = ZoneInfo("Asia/Shanghai")
        if dates is not None or not is_dated(columns["time"][0]):
            midnight = date_in(f"{source.path.resolve().parent.name}/{source.path.name}/{source.member}") or 0
            columns["time"] = columns["time"] % DAY + (midnight if dates is None else dates)
    return part


def _convert(batch: Batch, layout: VendorLayout, intake: Intake, part: Events) -> dict[str, np.ndarray]:
    batch, chosen = intake.select(batch)
    if "order_type" in batch.columns:
        kind = batch.codes("order_type", layouts.ORDER_TYPES)
    else:
        typed = "trade_type" in batch.columns
        kind = batch.codes("trade_type", layouts.TRADE_TYPES) if typed else np.full(len(batch), TRADE, np.int8)
    used = kind != STATUS
    part.counts["status_rows"] += int(np.sum(~used))
    batch = batch.where(used)
    kind = kind[used]
    if not len(batch):
        return {}
    # An order has its id under its own side, as in the merged feed. A trade has both, and its aggressor as its side.
    if "side" in batch.columns:
        side = batch.codes("side", layouts.AGGRESSORS if layout.table == "merged" else layouts.SIDES)
    else:
        flagged = "aggressor" in batch.columns
        side = (
            batch.codes("aggressor", layouts.AGGRESSORS, needed=kind == TRADE) if flagged else np.full(len(batch), -1)
        )
    if layout.table == "order":
        own = batch.ids("order_id" if "order_id" in batch.columns else "sequence", True)
        ids = np.where(side == 0, own, 0), np.where(side == 1, own, 0)
    else:
        ids = batch.ids("buy_id", kind == TRADE), batch.ids("sell_id", kind == TRADE)
        side = np.where(kind == TRADE, side, np.where(ids[0] > 0, 0, np.where(ids[1] > 0, 1, NEITHER)))
    number = next((key for key in ("sequence", "trade_number") if key in batch.columns), None)
    columns = times(batch, "time") | {key: codes[used] for key, codes in chosen.items()}
    return columns | ({"date": days(batch, "date")} if "date" in batch.columns else {}) | {
        "kind": kind,
        "side": side.astype(np.int8),
        "buy_id": ids[0],
        "sell_id": ids[1],
        "price": batch.numbers("price", kind == TRADE) / layout.price_unit,
        "size": batch.numbers("size"),
        "sequence": batch.ids(number, number == "sequence") if number else np.full(len(batch), NO_ID),
        "shared_sequence": np.full(len(batch), number == "sequence"),
    }  # fmt: skip


def _days(part: Events, found: Found, all_found: list[Found]) -> Iterator[tuple[object, Events]]:
    if not len(part):
        return
    dates = part.columns["time"] // DAY
    source = found.table.source
    if not is_dated(part.columns["time"][0]):
        orders = [one.table.source for one in all_found if one.layout.table == "order"]
        yield max(orders, key=lambda one: _alike(source, one)) if found.layout.table == "trade" else source, part
    elif dates.min() == dates.max():
        yield int(dates[0]), part
    else:
        for number, day in enumerate(np.unique(dates).tolist()):
            columns = {name: column[dates == day] for name, column in part.columns.items()}
            yield day, replace(part, columns=columns, counts=part.counts if number == 0 else type(part.counts)())


def _day(tables: dict[str, list[Events]]) -> Events:
    for kind, other in _OTHER.items():
        if kind in tables and other not in tables:
            first = tables[kind][0]
            day = spelled(first.columns["time"][0])[:10] if is_dated(first.columns["time"][0]) else first.name
            raise MfsimError(f"No {other} table covers {day}. Give both tables for each day.")
    if "merged" in tables and len(tables) > 1:
        tables = {"merged": tables["merged"]}
        tables["merged"][0].notes.append("The merged table is used, and the order and trade tables of its day are not.")
    return one_day({kind: _one_table(parts) for kind, parts in tables.items()})


def _one_table(parts: list[Events]) -> Events:
    """Join the files of one table and day, which may be copies or pieces."""
    for part in parts:
        part.columns["order_id"] = np.maximum(part.columns["buy_id"], part.columns["sell_id"])
        part.columns["quiet"] = np.zeros(len(part), bool)
        if part.columns["shared_sequence"][0]:
            part.keep(np.argsort(part.columns["sequence"], kind="stable"))
            repeats = np.diff(part.columns["sequence"], prepend=-1) == 0
            part.counts["repeated_rows"] += int(
                np.sum(repeats := repeats & (np.diff(part.columns["order_id"], prepend=-1) == 0))
            )
            part.keep(~repeats)
    whole, *others = stitched(parts)
    if others:
        raise MfsimError(
            f"{whole.name} and {others[0].name} are of different days, and name none. Put the date in each name."
        )
    return whole
