"""Finds the columns of a table of snapshots, of changes or of trades, under the names that vendors give them."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product

from mfsim.data.options import Options
from mfsim.data.text.delimited import match_names

# A pandas index comes last, under the names that it gets in Parquet and in CSV.
_TIME = (
    *("ts_event", "transact_time", "exchange_time", "exchange_timestamp", "timestamp", "datetime", "time", "ts"),
    *("event_time", "trade_time", "origin_time", "local_timestamp", "date"),
    *("__index_level_0__", "Unnamed: 0", "index", ""),
)  # fmt: skip
_PRICE = ("price", "px", "trade_price", "trade_px", "last_price")
_SIZE = ("size", "amount", "quantity", "qty", "volume", "vol", "sz", "trade_size", "trade_qty", "last_qty")
_SIDE = ("side", "aggressor_side", "aggressor", "taker_side", "direction", "is_buyer_maker", "buyer_is_maker")
_NAMES = {"symbol": ("symbol", "ticker", "instrument"), "venue": ("venue", "exchange", "publisher_id", "market")}

_SIDES = {"bid": "bids?|buy|b", "ask": "asks?|offers?|sell|a|s"}
_FIELDS = {"price": "prices?|px|prc|p|", "size": "sizes?|sz|quantity|qty|amount|volume|vol|v|q"}
_COLUMNS_PER_LEVEL = len(_SIDES) * len(_FIELDS)
_UNNUMBERED = -1


def snapshot_columns(header: Sequence[str], options: Options) -> dict[str, int] | None:
    """The keys are time and, from level 0 on, such as `bid price 0`. A level that lacks a column is left out."""
    found: dict[int, dict[str, int]] = {}
    for place, name in enumerate(header):
        if meaning := _meaning(name):
            number, key = meaning
            found.setdefault(number, {}).setdefault(key, place)
    if len(found) > 1:
        found.pop(_UNNUMBERED, None)  # the best quotes again
    levels = [found[number] for number in sorted(found) if len(found[number]) == _COLUMNS_PER_LEVEL]
    if not levels:
        return None
    columns = _matched(header, options, {"time": _TIME}, {"action": ["action"]})
    if columns is None:
        return None
    for number, level in enumerate(levels):
        columns = columns | {f"{key} {number}": place for key, place in level.items()}
    return columns


@lru_cache(maxsize=4096)
def _meaning(name: str) -> tuple[int, str] | None:
    """A column's level, or _UNNUMBERED, and its side and field."""
    letters = re.sub(r"^(level|l|best)|(level|l)(?=\d)|[^a-z]", "", name.casefold())
    if len(letters) > 1:
        for (side, sides), (field, fields) in product(_SIDES.items(), _FIELDS.items()):
            if re.fullmatch(f"({sides})({fields})|({fields})({sides})", letters):
                digits = re.search(r"\d{1,4}", name)
                level = int(digits[0]) if digits else _UNNUMBERED
                return level, f"{side} {field}"
    return None


def change_columns(header: Sequence[str], options: Options) -> dict[str, int] | None:
    required = {"time": _TIME, "side": _SIDE, "price": _PRICE, "size": _SIZE, "is_snapshot": ["is_snapshot"]}
    return _matched(header, options, required, {"received": ["local_timestamp"]})


def trade_columns(header: Sequence[str], options: Options) -> dict[str, int] | None:
    if match_names(header, {"is_snapshot": ["is_snapshot"]}, {}):
        return None
    return _matched(header, options, {"time": _TIME, "price": _PRICE, "size": _SIZE}, {"side": _SIDE})


def _matched(
    header: Sequence[str], options: Options, required: dict[str, Sequence[str]], optional: dict[str, Sequence[str]]
) -> dict[str, int] | None:
    """A name that the user gives is tried first. It may be meant for the other table."""
    own = {key: [name] for key, name in dataclasses.asdict(options.columns).items() if name}

    def own_first(table: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
        return {key: [*own.get(key, []), *names] for key, names in table.items()}

    return match_names(header, own_first(required), own_first(optional | _NAMES))
