"""From users' paths to order flow: finds the reader, and refuses what cannot support a fit."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from mfsim import registry
from mfsim.data.events import Events
from mfsim.data.formats import generic
from mfsim.data.options import Options, Symbols
from mfsim.data.replay.order_flow import OrderFlow, replayed
from mfsim.data.text.sources import sources
from mfsim.errors import MfsimError, one_line
from mfsim.run import saved

FEWEST_TRANSACTIONS = 500
MOST_EVENTS = 2**31 - 1  # in one file: rows are numbered in 32 bits


def read_flow(paths: Sequence[Path], options: Options) -> tuple[OrderFlow, str]:
    """The order flow of all the files, and their format."""
    files = list({file.resolve(): file for path in paths for file in _files(path)}.values())
    name = options.format or _format_of(files, options)
    days = []
    for events in _events(name, files, options):
        if len(events.columns.get("event", ())) > MOST_EVENTS:
            raise MfsimError(f"{events.name} has over {MOST_EVENTS:,} events. Split it by day.")
        if events.columns:
            days.append(replayed(events, options))
    if not days:
        raise MfsimError(f"{files[0]} holds no events.")
    flow = OrderFlow.joined(days)
    _check(flow, files[0] if len(files) == 1 else "The data")
    return flow, name


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise MfsimError(f"{path} does not exist.")
    if not path.is_dir():
        if not any(source.head.strip() for source in sources(path)):
            raise MfsimError(f"{path} is empty.")
        return [path]
    if (path / "summary.json").exists():
        saved.read_recorded(path)
        return _files(path / "events.parquet")
    found = [file for file in sorted(path.iterdir()) if file.is_file() and _recognized(file, strict=False)]
    if not found:
        raise MfsimError(f"{path} holds neither a run nor an order file of a known format. Give the files by name.")
    return found


def _recognized(path: Path, strict: bool = True) -> str | None:
    """A plugin's reader is asked after the built-in ones, and one that raises is passed over."""
    for name, option in registry.catalog(registry.READERS).options.items():
        try:
            if option.cls().recognizes(path):
                return name
        except Exception:
            if strict and option.package == "mfsim":
                raise
    return None


def _format_of(files: list[Path], options: Options) -> str:
    if any(dataclasses.astuple(options.columns)):
        return "events"
    formats = {_recognized(file) or ("events" if generic.resembles(file) else None): file for file in files}
    if None in formats:
        known = ", ".join(registry.catalog(registry.READERS).options)
        raise MfsimError(
            f"{formats[None]} is in no known format ({known}). An event file needs the columns "
            f"{', '.join(generic.REQUIRED)}. Name your own, as in data.columns.time=NAME."
        )
    if len(formats) > 1:
        raise MfsimError(f"The files mix formats: {', '.join(f'{f} is {name}' for name, f in formats.items())}.")
    return str(*formats)


def _events(name: str, files: list[Path], options: Options) -> Iterator[Events]:
    option = registry.find(registry.READERS, name)
    if option.package == "mfsim":
        yield from option.cls().read(files, options)
        return
    symbols = Symbols(options.symbol)
    try:
        tables: Any = option.cls().read(files, options)
        for table in [tables] if isinstance(tables, pa.Table) else tables:
            yield generic.from_table(pa.table(table), f"its table from {files[0]}", options, symbols)
    except Exception as error:
        problem = str(error) if isinstance(error, MfsimError) else one_line(error)
        raise MfsimError(f"data.format={name} from the plugin {option.package} failed: {problem}") from error
    symbols.check()


def _check(flow: OrderFlow, name: object) -> None:
    steps, counts = flow.steps, flow.counts
    transactions = int((steps["used"] & steps["transaction"]).sum())
    if counts["unknown_ids"] + counts["already_gone"] + counts["reused_ids"] > max(0.25 * counts["events"], 100):
        raise MfsimError(
            f"{name} has {counts['unknown_ids'] + counts['already_gone']:,} events for orders not in the book, "
            f"and {counts['reused_ids']:,} ids that are added twice. Its ids may have lost digits. Export it again."
        )
    if counts["while_crossed"] + counts["crossing_orders"] > max(0.25 * len(steps), 100):
        raise MfsimError(
            f"{name} gives a book that is often crossed. Check its sides, data.tick, and that it is of one venue."
        )
    if transactions < FEWEST_TRANSACTIONS:
        advice = (
            "Widen data.start and data.end, or set data.timezone." if counts["outside_window"] else "Give more data."
        )
        raise MfsimError(f"{name} has {transactions} transactions, and a fit needs {FEWEST_TRANSACTIONS}. {advice}")
    placed = steps["x"][steps["used"] & ~steps["transaction"]]
    if (placed < 0).sum() < 0.005 * max(len(placed), 1) or counts["stale_orders"] > 0.25 * len(placed):
        raise MfsimError(
            f"{name} seems to hold level 1 only: it misses what happens behind the best prices, so placement and "
            "cancellation cannot be fitted. Use a file with more levels."
        )
