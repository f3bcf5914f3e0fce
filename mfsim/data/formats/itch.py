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
from mfsim.data.formats.intake import REJECTED, UNNAMED, Intake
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
_LOCATE_CODES = 2**16
_PREFIX = 2  # the bytes that hold a message's length
_LONGEST_UNKNOWN = 255  # bytes. A longer message of an unknown kind is taken for damage
# A file is ITCH if at least the fewest of its first messages are sound.
_PROBED_MESSAGES = 20
_FEWEST_MESSAGES = 5
# The scan's position, `at`, holds the next byte and the counts of the messages found and passed.
_BYTE, _FOUND, _PASSED = range(3)
_END_OF_DATA = -1
_DAMAGE = -2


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
    if not found:
        return ord("Q")
    name = found[1] or found[2]
    return ord("B" if name == "BX" else "X")


def _is_itch(source: Source) -> bool:
    head = source.head
    start = 0
    seen = 0
    while seen < _PROBED_MESSAGES and start + _PREFIX < len(head):
        length = LENGTHS[head[start + _PREFIX]]
        stated = int.from_bytes(head[start : start + _PREFIX])
        if not length or stated not in (0, length):  # some writers leave the lengths at 0
            break
        start += _PREFIX + int(length)
        seen += 1
    return seen >= _FEWEST_MESSAGES or (seen > 0 and start == len(head))


def _messages(source: Source, intake: Intake, counts: Counter[str]) -> Iterator[dict[str, np.ndarray]]:
    """Yield the messages of the wanted stock and of the system. Each has its stock's number, the locate code."""
    names = np.zeros(_LOCATE_CODES, np.uint64)
    status = np.zeros(_LOCATE_CODES, np.int8)
    codes = np.full(_LOCATE_CODES, UNNAMED, np.int16)
    found = np.empty(BLOCK // 8 + 64, _MESSAGE)
    at = np.zeros(3, np.int64)
    rest = b""  # the start of a message that the last block cut
    done = 0  # bytes
    for block in source.blocks(BLOCK):
        data = np.frombuffer(bytearray(rest + block), np.uint8)
        at[_BYTE] = 0
        at[_FOUND] = 0
        while (locate := _scan(data, at, names, status, found)) >= 0:
            symbol = int(names[locate]).to_bytes(8).decode("latin-1")
            codes[locate] = intake.symbols.code(symbol)
            unwanted = codes[locate] == REJECTED or intake.symbols.is_ambiguous()
            status[locate] = _OTHER if unwanted else _WANTED
        done += at[_BYTE]
        if locate == _DAMAGE:
            raise MfsimError(f"{source} is damaged at byte {done:,}: no ITCH 5.0 message starts there.")
        rest = data[at[_BYTE] :].tobytes()
        kept = found[: at[_FOUND]]
        yield {name: kept[name].copy() for name in _FIELDS} | {"symbol": codes[kept["locate"]]}
        is_absent = at[_PASSED] > _PATIENCE and _WANTED not in status
        if is_absent or intake.symbols.is_ambiguous():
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
    """Decode messages. Returns _END_OF_DATA, _DAMAGE, or the locate code of a stock not met before."""
    while at[_BYTE] + _PREFIX < len(data):
        start = at[_BYTE] + _PREFIX
        kind = data[start]
        stated = _number(data, at[_BYTE], _PREFIX)
        length = stated or LENGTHS[kind]  # a later version of the protocol may add kinds, or fields at the end
        too_short = length == 0 or length < LENGTHS[kind]
        too_long = length > _LONGEST_UNKNOWN and not LENGTHS[kind]
        if too_short or too_long:
            near_end = at[_BYTE] + 8 > len(data)
            return _END_OF_DATA if near_end else _DAMAGE
        if start + length > len(data):
            break
        locate = _number(data, start + 1, 2) if LENGTHS[kind] else 0
        if kind in (_R, _A, _F):
            name_offset = 11 if kind == _R else 24
            name = np.uint64(_number(data, start + name_offset, 8))
            if name != names[locate]:
                names[locate] = name
                return locate
        if kind == _S or (status[locate] == _WANTED and LENGTHS[kind]):
            _decode(data, start, locate, found, at)
        at[_BYTE] = start + length
        at[_PASSED] += 1
    return _END_OF_DATA


@inline
def _decode(data: np.ndarray, start: int, locate: int, found: np.ndarray, at: np.ndarray) -> None:
    """Add a message to `found`. The offsets and lengths are those of NASDAQ's specification."""
    kind = data[start]
    message: Any = found[at[_FOUND]]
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
        at[_FOUND] += 1
        new: Any = found[at[_FOUND]]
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
    at[_FOUND] += 1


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
    counts["hidden_executions"] += int(np.sum(kind == _P))
    counts["auction_trades"] += int(crosses.sum())
    counts["price_changes"] += int(np.sum(kind == _U))
    counts["broken_trades"] += int(np.sum(kind == _B))

    # An execution that is not printable is part of a cross, whose total is printed later.
    quiet = crosses | in_crosses(time, event == FILL, crosses) | ((kind == _C) & (code == _NO))
    for action in (_H, _OPERATIONAL):
        stops = (kind == action) & (code != _TRADING)
        resumes = (kind == action) & (code == _TRADING)
        halted = latest(stops) > latest(resumes)
        counts["halts"] += int(np.sum(np.diff(halted, prepend=False) & halted))
        quiet |= halted
    opens, closes = (latest((kind == _S) & (code == bell)) for bell in (_OPEN, _CLOSE))
    extended = np.zeros(len(kind), np.int8)
    if opens[-1] >= 0:  # the file has an opening bell
        extended[opens < 0] = BEFORE_OPEN
    extended[closes > opens] = AFTER_CLOSE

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
            if side[row] < 0:
                side[row] = side[row - 1]
            sides[order[row]] = side[row]
        elif event[row] != IGNORE:
            side[row] = sides[order[row]]
            # The fill of an order from before the file is on the side of the other fills of its aggressor.
            second_fill = row > 0 and event[row] == event[row - 1] == FILL
            if side[row] < 0 and second_fill and time[row] == time[row - 1]:
                side[row] = side[row - 1]
