"""NASDAQ TotalView-ITCH 5.0, streamed. Each message follows its length in two bytes, and numbers are big-endian."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mfsim.codes import ADD, CANCEL, FILL, NO_ID
from mfsim.data.events import AFTER_CLOSE, BEFORE_OPEN, IGNORE, Events
from mfsim.data.formats.intake import REJECTED, Intake
from mfsim.data.formats.nasdaq import in_crosses, latest
from mfsim.data.formats.stitching import stitched
from mfsim.data.options import Options
from mfsim.data.replay.identity import identify
from mfsim.data.text.sources import Source, sources
from mfsim.data.text.times import date_in
from mfsim.engine.compiler.helpers import inline
from mfsim.errors import MfsimError
from mfsim.jit import kernel

BLOCK = 2**22
PRICE_UNIT = 10_000
_SIZES = {"S": 12, "R": 39, "H": 25, "Y": 20, "L": 26, "V": 35, "W": 12, "K": 28, "J": 35, "h": 21, "A": 36, "F": 40}
_SIZES |= {"E": 31, "C": 36, "X": 23, "D": 19, "U": 35, "P": 44, "Q": 40, "B": 19, "I": 50, "N": 20, "O": 48}
LENGTHS = np.array([_SIZES.get(chr(code), 0) for code in range(256)])
_S, _R, _H, _OPERATIONAL, _A, _F, _E, _C, _X, _D, _U, _P, _Q, _B = b"SRHhAFECXDUPQB"
_BUY, _NO, _TRADING, _OPEN, _CLOSE = b"BNTQM"
# A stock's directory entry may come this late, in messages. After that it is not looked for.
_PATIENCE = 5_000_000

# `code` is the side, the system event, the trading state or whether an execution is printable.
# An operational halt has its market's code in `price`.
_FIELDS = {"time": "i8", "id": "i8", "size": "u4", "price": "u4", "locate": "u2", "type": "u1", "code": "u1"}
_MESSAGE = np.dtype(list(_FIELDS.items()), align=True)
_UNSEEN, _WANTED, _OTHER = range(3)


class Itch:
    """NASDAQ TotalView-ITCH 5.0, in its binary form."""

    def recognizes(self, path: Path) -> bool:
        return any(map(_is_itch, sources(path)))

    def read(self, paths: Sequence[Path], options: Options) -> Iterator[Events]:
        intake = Intake(options)
        parts = []
        for path in paths:
            found = list(filter(_is_itch, sources(path)))
            if not found:
                raise MfsimError(f"{path} does not begin with ITCH 5.0 messages, each after its two-byte length.")
            for source in found:
                counts = Counter[str]()
                columns = intake.collect(_messages(source, intake, counts), source)
                parts.append(Events(str(source), columns, counts, zone=ZoneInfo("America/New_York")))
                if columns:
                    columns["time"] += date_in(source.name) or 0
                    elsewhere = (columns["type"] == _OPERATIONAL) & (columns["price"] != _market(source))
                    columns["type"][elsewhere] = 0
        return stitched([_to_events(part) for part in intake.narrowed(parts)])


def _market(source: Source) -> int:
    """BX and PSX use the same format, and each feed reports the halts of all three. Only the name tells them apart."""
    found = re.search(r"(BX|PSX)[-_. ]?ITCH|(?:V50|ITCH_?(?:50)?)[-_](BX|PSX)\b", source.name.upper())
    return ord({"BX": "B", "PSX": "X"}[found[1] or found[2]] if found else "Q")


def _is_itch(source: Source) -> bool:
    """Some writers leave the lengths at 0."""
    head = source.head
    start = 0
    seen = 0
    while seen < 20 and start + 3 <= len(head):
        length = LENGTHS[head[start + 2]]
        if not length or int.from_bytes(head[start : start + 2]) not in (0, length):
            break
        start = start + 2 + int(length)
        seen = seen + 1
    return seen >= 5 or (seen > 0 and start == len(head))


def _messages(source: Source, intake: Intake, counts: Counter[str]) -> Iterator[dict[str, np.ndarray]]:
    """Those of the wanted stock, and the system's. Every message has its stock's number, the locate code."""
    names = np.zeros(2**16, np.uint64)
    status = np.zeros(2**16, np.int8)
    codes = np.full(2**16, -2, np.int16)
    found = np.empty(BLOCK // 8 + 64, _MESSAGE)
    rest, done, at = b"", 0, np.zeros(3, np.int64)  # the byte, the messages found, and the messages passed
    for block in source.blocks(BLOCK):
        data = np.frombuffer(bytearray(rest + block), np.uint8)
        at[:2] = 0
        while (locate := _scan(data, at, names, status, found)) >= 0:
            codes[locate] = intake.symbols.code(int(names[locate]).to_bytes(8).decode("latin-1"))
            status[locate] = _OTHER if codes[locate] == REJECTED or intake.symbols.is_ambiguous() else _WANTED
        if locate == -2:
            raise MfsimError(f"{source} is damaged at byte {done + at[0]:,}: no ITCH 5.0 message starts there.")
        rest = data[at[0] :].tobytes()
        done = done + at[0]
        kept = found[: at[1]]
        yield {name: kept[name].copy() for name in _FIELDS} | {"symbol": codes[kept["locate"]]}
        if intake.symbols.is_ambiguous() or (at[2] > _PATIENCE and _WANTED not in status):
            return  # the directory is at the start, and the rest may take minutes
    counts["cut_last_lines"] += any(rest)


@inline
def _number(data: np.ndarray, start: int, length: int) -> int:
    value = 0
    for i in range(start, start + length):
        value = (value << 8) | data[i]
    return value


@kernel
def _scan(data: np.ndarray, at: np.ndarray, names: np.ndarray, status: np.ndarray, found: np.ndarray) -> int:
    """Returns −1 at the end of the data, −2 at damage, or the locate code of a stock that it has not met before."""
    while at[0] + 3 <= len(data):
        start = at[0] + 2
        kind = data[start]
        stated = _number(data, at[0], 2)
        length = stated or LENGTHS[kind]  # a later version of the protocol may add kinds, or fields at the end
        if length == 0 or length < LENGTHS[kind] or (length > 255 and not LENGTHS[kind]):
            return -1 if at[0] + 8 > len(data) else -2
        if start + length > len(data):
            break
        locate = _number(data, start + 1, 2) if LENGTHS[kind] else 0
        if kind in (_R, _A, _F):
            name = np.uint64(_number(data, start + (11 if kind == _R else 24), 8))
            if name != names[locate]:
                names[locate] = name
                return locate
        if kind == _S or (status[locate] == _WANTED and LENGTHS[kind]):
            _decode(data, start, locate, found, at)
        at[0], at[2] = start + length, at[2] + 1
    return -1


@inline
def _decode(data: np.ndarray, start: int, locate: int, found: np.ndarray, at: np.ndarray) -> None:
    kind = data[start]
    message: Any = found[at[1]]
    message.type = kind
    message.locate = locate
    message.time = _number(data, start + 5, 6)
    message.id = NO_ID
    message.size = 0
    message.price = 0
    message.code = 0
    if kind in (_A, _F, _E, _C, _X, _D, _U):
        message.id = _number(data, start + 11, 8)
    if kind in (_A, _F):
        message.code = data[start + 19]
        message.size = _number(data, start + 20, 4)
        message.price = _number(data, start + 32, 4)
    elif kind in (_E, _C, _X):
        message.size = _number(data, start + 19, 4)
        message.code = data[start + 31] if kind == _C else 0
    elif kind == _U:  # two rows: the old order's end, and the new order
        at[1] += 1
        new: Any = found[at[1]]
        new.type = _A
        new.locate = locate
        new.time = message.time
        new.code = 0
        new.id = _number(data, start + 19, 8)
        new.size = _number(data, start + 27, 4)
        new.price = _number(data, start + 31, 4)
    elif kind in (_S, _H):
        message.code = data[start + (11 if kind == _S else 19)]
    elif kind == _OPERATIONAL:
        message.code = data[start + 20]
        message.price = data[start + 19]
    elif kind == _Q:
        message.size = min(_number(data, start + 11, 8), 1)
    elif kind not in (_D, _P, _B):
        return
    at[1] += 1


def _to_events(part: Events) -> Events:
    columns = part.columns
    counts = part.counts
    kind = columns["type"]
    code = columns["code"]
    time = columns["time"]
    event = np.full(len(kind), IGNORE, np.int8)
    for meaning, kinds in ((ADD, (_A, _F)), (CANCEL, (_X, _D, _U)), (FILL, (_E, _C))):
        event[np.isin(kind, kinds)] = meaning
    crosses = (kind == _Q) & (columns["size"] > 0)
    counts.update(hidden_executions=int(np.sum(kind == _P)), auction_trades=int(crosses.sum()))
    counts.update(price_changes=int(np.sum(kind == _U)), broken_trades=int(np.sum(kind == _B)))

    # An execution that is not printable is part of a cross, whose total is printed later.
    quiet = crosses | in_crosses(time, event == FILL, crosses) | ((kind == _C) & (code == _NO))
    for action in (_H, _OPERATIONAL):
        halted = latest((kind == action) & (code != _TRADING)) > latest((kind == action) & (code == _TRADING))
        counts["halts"] += int(np.sum(np.diff(halted, prepend=False) & halted))
        quiet |= halted
    opens, closes = (latest((kind == _S) & (code == bell)) for bell in (_OPEN, _CLOSE))
    extended = np.where(closes > opens, AFTER_CLOSE, BEFORE_OPEN * ((opens < 0) & (opens[-1] >= 0))).astype(np.int8)

    side = np.where((event == ADD) & (code > 0), code != _BUY, -1).astype(np.int8)
    order, known = identify(columns["id"], event == ADD, np.zeros(len(event), bool))
    _pass_on_sides(event, time, order, side, np.full(len(known) + 1, -1, np.int8))
    part.columns = {
        "time": time,
        "event": event,
        "order_id": columns["id"],
        "side": side,
        "price": np.where(event == ADD, columns["price"] / PRICE_UNIT, np.nan),
        "size": np.where((kind == _D) | (kind == _U), np.inf, columns["size"]),
        "aggressor_id": np.full(len(event), NO_ID),
        "quiet": quiet,
        "extended": extended,
    }
    part.keep((kind != _S) & ((event != IGNORE) | quiet | (kind == _P)))
    return part


@kernel
def _pass_on_sides(event: np.ndarray, time: np.ndarray, order: np.ndarray, side: np.ndarray, sides: np.ndarray) -> None:
    """Only an add names its side. A replacement has that of the order before it. The last of `sides` stays −1."""
    for row in range(len(event)):
        if event[row] == ADD:
            side[row] = sides[order[row]] = side[row] if side[row] >= 0 else side[row - 1]
        elif event[row] != IGNORE:
            side[row] = sides[order[row]]
            # The fill of an order from before the file is on the side of the other fills of its aggressor.
            if side[row] < 0 and row and event[row] == event[row - 1] == FILL and time[row] == time[row - 1]:
                side[row] = side[row - 1]
