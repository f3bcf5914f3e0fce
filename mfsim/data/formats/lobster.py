"""LOBSTER's message files, with or without their book files."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from mfsim.codes import ADD, CANCEL, FILL, NO_ID
from mfsim.data.events import IGNORE, Events, joined
from mfsim.data.options import DAY, Options, Symbols
from mfsim.data.text import delimited
from mfsim.data.text.fields import Batch, code_of
from mfsim.data.text.sources import Source, sources
from mfsim.data.text.times import times
from mfsim.errors import MfsimError

SUBMISSION, REDUCTION, DELETION, EXECUTION, HIDDEN, CROSS, HALT = range(1, 8)
PRICE_UNIT = 10_000
EMPTY_PRICE = 9_999_999_999

_EVENTS = np.array([IGNORE, ADD, CANCEL, CANCEL, FILL, IGNORE, IGNORE, IGNORE], np.int8)
_TYPES = {str(kind): kind for kind in range(1, 8)}
_SIDES = {"1": 0, "-1": 1}
_NAMES = {
    "time": ("time", "time (sec)", "seconds", "timestamp"),
    "type": ("type", "event type"),
    "order_id": ("order id", "id"),
    "size": ("size", "shares", "volume"),
    "price": ("price",),
    "direction": ("direction", "trade direction"),
}
_NUMERIC = re.compile(r'=?"?[-+−]?\d[\d.,:\s]*([eE][-+]?\d+)?"?')


class Lobster:
    """LOBSTER messages. A book file beside them supplies the true quotes."""

    def recognizes(self, path: Path) -> bool:
        return any(_messages(source) or _book(source) for source in sources(path))

    def read(self, paths: Sequence[Path], options: Options) -> Iterator[Events]:
        given = [source for path in paths for source in sources(path)]
        messages = [layout for source in given if (layout := _messages(source))]
        books = [layout for source in given if not _messages(source) and (layout := _book(source))]
        if not messages and books:
            raise MfsimError(f"{books[0].source} is a LOBSTER book file, which lists no orders. Give the message file.")
        for path in {*paths} - {layout.source.path for layout in messages + books}:
            raise MfsimError(f"{path} is not a LOBSTER message file: time, type, id, size, price, direction.")
        symbols = Symbols(options.symbol)
        wanted = [
            layout for layout in messages if symbols.accepts(_from_name(layout.source, r"^(.+?)_\d{4}-\d\d-\d\d"))
        ]
        symbols.check()
        for layout in sorted(wanted, key=lambda layout: _from_name(layout.source, r"(\d{4}-\d\d-\d\d.*)")):
            named = _companion(layout.source, [book.source for book in books] + layout.source.siblings())
            levels = _from_name(layout.source, r"(?i)message_(\d+)\b") or (named and str(named.width // 4))
            if levels == "1":
                raise MfsimError(
                    f"{layout.source} has level 1 only. It omits all orders behind the best, so placement and "
                    "cancellation cannot be fitted. Use a file of 10 levels or more."
                )
            events = _read(layout, named or (books[0] if len(books) == len(messages) == 1 else None))
            events.symbol = symbols.chosen
            if levels:
                events.levels = min(int(levels), 10**6)
                events.notes.append(
                    f"LOBSTER lists events within {levels} levels only, which thins the tail of placement."
                )
            yield events


def _from_name(source: Source, pattern: str) -> str:
    found = re.search(pattern, source.name)
    return found[1] if found else ""


def _messages(source: Source) -> delimited.Layout | None:
    def row(cells: list[str]) -> dict[str, int] | None:
        # One bad value does not make a row a title, or it would be skipped without a word.
        filled = [index for index, cell in enumerate(cells) if cell]
        places = filled[:6] if len(filled) >= 6 else list(range(6))
        if len(cells) < 6 or len(filled) > 7:
            return None
        values = [cells[index] for index in places]
        fits = code_of(values[1]) in _TYPES and code_of(values[5]) in _SIDES
        return (
            dict(zip(_NAMES, places, strict=True))
            if fits and sum(map(bool, map(_NUMERIC.fullmatch, values))) >= 5
            else None
        )

    named = delimited.named_layout(source, _NAMES, {})
    if named and (numbers := delimited.find_layout(source, lambda cells: _typed(cells, named), header=False)):
        return named if numbers.skipped >= named.skipped else None
    return delimited.find_layout(source, row, header=False)


def _typed(cells: list[str], layout: delimited.Layout) -> dict[str, int] | None:
    values = {key: code_of(cells[index]) for key, index in layout.columns.items() if index < len(cells)}
    return dict(layout.columns) if values.get("type") in _TYPES and values.get("direction") in _SIDES else None


def _book(source: Source) -> delimited.Layout | None:
    def row(cells: list[str]) -> dict[str, int] | None:
        cells = [cell for cell in cells if cell]
        fits = cells and len(cells) % 4 == 0 and all(map(_NUMERIC.fullmatch, cells))
        return {"bid": 2, "ask": 0, "bid_size": 3, "ask_size": 1} if fits else None

    return delimited.find_layout(source, row, header=False)


def _companion(messages: Source, candidates: list[Source]) -> delimited.Layout | None:
    def stem(name: str) -> str:
        return re.sub(r"(\.(csv|txt|tsv|gz|zip|zst|bz2|xz))+$", "", name.lower())

    wanted = re.sub("messages?", "orderbook", stem(messages.name))
    matches = (source for source in candidates if "orderbook" in wanted and stem(source.name) == wanted)
    return next(filter(None, map(_book, matches)), None)


def _read(layout: delimited.Layout, book: delimited.Layout | None) -> Events:
    counts = Counter[str]()
    columns = joined(layout.read(_convert, counts))
    kind = columns.pop("type")
    counts.update(hidden_executions=int(np.sum(kind == HIDDEN)), auction_trades=int(np.sum(kind == CROSS)))
    # A halt has the price −1. It lasts until trading resumes (1), or until the next execution if no row says so.
    halts = (kind == HALT) & (columns["price"] < 0)
    ends = ((kind == HALT) & (columns["price"] > 0)) | (kind == EXECUTION)
    last_halt, last_end = (np.maximum.accumulate(np.where(rows, np.arange(len(kind)), -1)) for rows in (halts, ends))
    columns["quiet"] = (last_halt > last_end) | (kind == CROSS)
    counts["halts"] = int(halts.sum())
    events = Events(str(layout.source), columns, counts, zone=ZoneInfo("America/New_York"))
    if columns["time"][0] < DAY and (day := _from_name(layout.source, r"((?:19|20)\d\d-(?:0\d|1[0-2])-[0-3]\d)")):
        columns["time"] += _days_since_1970(day) * DAY
    if book:
        quotes = joined(
            book.read(lambda rows: {"quotes": np.column_stack([rows.numbers(key) for key in book.columns])}, counts)
        )
        rows = len(quotes["quotes"])
        if abs(rows - len(kind)) > counts["cut_last_lines"]:
            events.notes.append(f"{book.source.name} is not used: it has {rows:,} rows for {len(kind):,} messages.")
        else:
            both = np.pad(quotes["quotes"], ((0, max(len(kind) - rows, 0)), (0, 0)), "edge")[: len(kind)]
            both[:, :2] = np.where(np.abs(both[:, :2]) < EMPTY_PRICE, both[:, :2] / PRICE_UNIT, [-np.inf, np.inf])
            events.quotes = both
    return events


def _days_since_1970(day: str) -> int:
    try:
        return (date.fromisoformat(day) - date(1970, 1, 1)).days
    except ValueError:
        return 0


def _convert(batch: Batch) -> dict[str, np.ndarray]:
    kind = batch.codes("type", _TYPES)
    size = batch.numbers("size")
    batch.refuse(size < 0, "size", "It must be 0 or more.")
    return {
        "time": times(batch, "time")[0],
        "type": kind,
        "event": _EVENTS[kind],
        "order_id": batch.ids("order_id", kind <= EXECUTION),
        "side": batch.codes("direction", _SIDES, needed=kind <= EXECUTION),
        "price": batch.numbers("price") / PRICE_UNIT,
        "size": np.where(kind == DELETION, np.inf, size),
        "aggressor_id": np.full(len(batch), NO_ID),
    }
