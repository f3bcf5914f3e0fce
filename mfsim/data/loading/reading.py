"""From users' paths to order flow: finds the files and their reader."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from mfsim import registry, saved
from mfsim.data.events import Events
from mfsim.data.formats import generic, level_tables, unread
from mfsim.data.formats.intake import NeedsChoice
from mfsim.data.loading import soundness
from mfsim.data.options import Options
from mfsim.data.replay.order_flow import OrderFlow, replayed
from mfsim.data.text import delimited
from mfsim.data.text.sources import sources
from mfsim.data.text.times import is_dated, spelled
from mfsim.errors import MfsimError, one_line

DEEPEST_FOLDER = 3


def read_flow(paths: Sequence[Path], options: Options) -> tuple[OrderFlow, str]:
    """The order flow of all the files, and their format. What cannot support a fit is refused."""
    files, name = files_and_format(paths, options)
    flow = replay_files(files, name, options)
    if reason := soundness.refusal(flow, files[0] if len(files) == 1 else "The data"):
        raise MfsimError(reason)
    return flow, name


def files_and_format(paths: Sequence[Path], options: Options) -> tuple[list[Path], str]:
    files = list({file.resolve(): file for path in paths for file in _files(path, options)}.values())
    name = options.format or _format_of(files, options)
    if registry.find(registry.READERS, name).package == "mfsim" and name != "events":
        if options.log_prices:
            raise MfsimError(f"The prices of {name} files are never logarithms. Leave data.log_prices out.")
        if name != "levels" and any(code is not None for code in dataclasses.astuple(options.codes)):
            soundness.warn(f"data.codes has no effect: it is for event files, and the format is {name}.")
    return files, name


def replay_files(
    files: list[Path], name: str, options: Options, keep_rows: bool = False, causal: bool = False
) -> OrderFlow:
    parts = (events for events in _events(name, files, options) if len(events))
    stretches = [replayed(events, options, keep_rows=keep_rows, causal=causal) for events in parts]
    if not stretches:
        raise MfsimError(f"{files[0]} holds no events.")
    flow = OrderFlow.joined(stretches)
    if options.date and not flow.days:
        dates = [spelled(hours[0])[:10] for hours in flow.hours if is_dated(hours[0])]
        held = f"They hold: {', '.join(dict.fromkeys(dates))}." if dates else "They give no dates. Leave it out."
        raise MfsimError(f"The files hold no order on data.date={options.date}. {held}")
    flow.warnings += soundness.doubts(flow, causal)
    return flow


def _files(path: Path, options: Options) -> list[Path]:
    if not path.exists():
        raise MfsimError(f"{path} does not exist.")
    if not path.is_dir():
        members = sources(path)
        if not any(source.head.strip() for source in members):
            raise MfsimError(f"{path} is empty.")
        if len(members) == 1 and not _has_own_reader(path, options):
            unread.refuse_by_name([path])
            delimited.check_shape(members[0])
        return [path]
    if (path / "summary.json").exists():
        saved.read_recorded(path)
        return _files(path / "events.parquet", options)
    found = _within(path, options, DEEPEST_FOLDER)
    if not found:
        unread.refuse_by_name(sorted(path.iterdir()))
        raise MfsimError(f"{path} holds neither a run nor an order file of a known format. Give the files by name.")
    return found


def _has_own_reader(path: Path, options: Options) -> bool:
    name = options.format or _recognized(path, strict=False)
    return name == "binance" or (name is not None and registry.find(registry.READERS, name).package != "mfsim")


def _within(folder: Path, options: Options, depth: int) -> list[Path]:
    """A folder's order files. With none, those of its subfolders, which vendors make for each day and stock."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    named = any(dataclasses.astuple(options.columns))
    found = [
        one
        for one in entries
        if one.is_file() and (_recognized(one, strict=False) or (named and generic.fits(one, options)))
    ]
    # Vendors put snapshots beside their order files. Levels serve only where there are no orders.
    with_orders = [one for one in found if _recognized(one, strict=False) not in ("levels", "mbp10")]
    if options.format == "levels" or (found and not with_orders):
        found = [one for one in entries if one.is_file() and _level_role(one, options)]
    else:
        found = with_orders
    if found or not depth:
        return found
    inner = [one for one in entries if one.is_dir() and not (one / "summary.json").exists()]
    symbol = (options.symbol or "").upper().partition(".")[0]
    inner = [one for one in inner if one.name.upper().partition(".")[0] == symbol] or inner
    return [file for one in inner for file in _within(one, options, depth - 1)]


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


def _level_role(path: Path, options: Options) -> str | None:
    """Whether it holds `levels` or `trades`."""
    with suppress(MfsimError):
        for role, find in (("levels", level_tables.level_table), ("trades", level_tables.trade_table)):
            if any(find(source, options) for source in sources(path)):
                return role
    return None


def _format_of(files: list[Path], options: Options) -> str:
    unclaimed = all(_recognized(file, strict=False) in (None, "levels") for file in files)
    if unclaimed and not any(generic.fits(file, options) for file in files):
        roles = {_level_role(file, options) for file in files}
        if "levels" in roles:
            return "levels"
    if any(dataclasses.astuple(options.columns)):
        return "events"
    formats = {_recognized(file) or ("events" if generic.resembles(file) else None): file for file in files}
    if None in formats:
        unread.refuse_by_name([formats[None]])
        known = ", ".join(registry.catalog(registry.READERS).options)
        raise MfsimError(
            f"{formats[None]} is in no known format ({known}). An event file needs the columns "
            f"{', '.join(generic.REQUIRED)}. Name your own, as in data.columns.time=NAME. "
            "A table of trades needs its table of price levels beside it."
        )
    if len(formats) > 1:
        raise MfsimError(f"The files mix formats: {', '.join(f'{f} is {name}' for name, f in formats.items())}.")
    return str(*formats)


def _events(name: str, files: list[Path], options: Options) -> Iterator[Events]:
    option = registry.find(registry.READERS, name)
    if option.package == "mfsim":
        return option.cls().read(files, options)
    try:
        found: Any = option.cls().read(files, options)
        if isinstance(found, Mapping):
            return level_tables.from_tables(found, str(files[0]), options)
        tables = enumerate([found] if isinstance(found, pa.Table) else found, 1)
        named = ((f"its table {number} from {files[0]}", pa.table(one)) for number, one in tables)
        return generic.from_tables(named, options)
    except NeedsChoice:
        raise
    except Exception as error:
        problem = str(error) if isinstance(error, MfsimError) else one_line(error)
        raise MfsimError(f"data.format={name} from the plugin {option.package} failed: {problem}") from error
