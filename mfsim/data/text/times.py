"""Time stamps in any usual spelling, as nanoseconds on the file's own clock."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mfsim.data.options import DAY, SECOND
from mfsim.data.text.fields import Batch
from mfsim.errors import MfsimError

_OFFSET = r"\s*(Z|z|UTC|[-+]\d\d(:?\d\d)?)$"
_STAMP = (
    r"^(?:(?P<day>.*?\d)[Tt, ]+)?(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?\s*(?P<half>[AaPp][Mm])?$"
)
_ADVICE = "It must be seconds, or a date and time such as 2024-01-31 09:30:00.125."
_NO_DAY = np.iinfo(np.int64).min


def times(batch: Batch, key: str) -> tuple[np.ndarray, tzinfo | None]:
    """Also the clock's zone, if the column gives it."""
    column = batch.columns[key]
    if pa.types.is_temporal(column.type):
        batch.refuse(column.is_null(), key, _ADVICE)
    if pa.types.is_timestamp(column.type):
        zone = _zone(column.type.tz) if column.type.tz else None
        stamps = _integers(column.cast(pa.timestamp("ns", column.type.tz)))
        return converted(stamps, UTC, zone) if zone else stamps, zone
    if pa.types.is_duration(column.type):
        return _integers(column.cast(pa.duration("ns"))), None
    if batch.is_text(key) and ":" in batch.text(key)[0].as_py():
        return _stamps(batch, key)
    numbers = batch.numbers(key)
    batch.refuse(~(np.abs(numbers) < 9e18), key, _ADVICE)
    # Since 1970, in seconds or a finer unit, which the size gives away.
    scale = next((unit for unit in (1, 10**3, 10**6) if numbers[0] * unit > 3e17), SECOND)
    batch.refuse(~(np.abs(numbers) * scale < 9e18), key, _ADVICE)
    whole = np.floor(numbers)
    stamps = whole.astype(np.int64) * scale + np.rint((numbers - whole) * scale).astype(np.int64)
    if scale == 1 and not pa.types.is_floating(column.type):
        stamps = batch.ids(key)  # a float cannot hold nanoseconds since 1970
    return stamps, UTC if numbers[0] * scale > 3e17 else None


def days(batch: Batch, key: str) -> np.ndarray:
    midnights = batch.mapped(key, _midnight, np.int64)
    batch.refuse(midnights == _NO_DAY, key, "It must be a date such as 2024-01-31.")
    return midnights


def converted(stamps: np.ndarray, source: tzinfo, target: tzinfo) -> np.ndarray:
    """From one zone's clock to another's. Offsets change only on the half hour."""
    slots = stamps // (1800 * SECOND)
    starts = np.flatnonzero(np.diff(slots, prepend=slots[:1] - 1))
    shifts = {}
    for slot in set(slots[starts].tolist()):
        local = datetime(1970, 1, 1) + timedelta(minutes=30 * slot)
        shifts[slot] = (local.replace(tzinfo=source).astimezone(target).replace(tzinfo=None) - local).total_seconds()
    seconds = np.array([shifts[slot] for slot in slots[starts].tolist()], np.int64)
    return stamps + np.repeat(seconds * SECOND, np.diff(starts, append=len(stamps)))


def _stamps(batch: Batch, key: str) -> tuple[np.ndarray, tzinfo | None]:
    text, zone = batch.text(key), None
    if found := re.search(rf":\d\d(?:[.,]\d+)?{_OFFSET}", text[0].as_py()):
        zone = _zone(found[1])
        text = pc.utf8_rtrim(text, "Z") if found[1] == "Z" else pc.replace_substring_regex(text, _OFFSET, "")
    try:
        return _integers(text.cast(pa.timestamp("ns"))), zone
    except pa.ArrowInvalid:
        parts = pc.extract_regex(text, _STAMP)
    batch.refuse(
        pc.match_substring_regex(text, r"^\d\d:\d\d[.,]\d$"), key, "A spreadsheet dropped its hour. Export it again."
    )
    batch.refuse(parts.is_null(), key, _ADVICE)
    fields = Batch({name: parts.field(name) for name in ("day", "h", "m", "half")}, batch.name, batch.lines)
    midnights = fields.mapped("day", lambda day: _midnight(day) if day else 0, np.int64)
    batch.refuse(midnights == _NO_DAY, key, _ADVICE)
    half = fields.mapped("half", lambda word: {"": -1, "am": 0, "pm": 12}[word.lower()], np.int64)
    hours = np.where(half < 0, fields.numbers("h"), fields.numbers("h") % 12 + half)
    seconds = Batch({"s": pc.replace_substring(parts.field("s"), ",", ".")}, batch.name, batch.lines).numbers(
        "s", False
    )
    return midnights + np.rint((3600 * hours + 60 * fields.numbers("m") + np.nan_to_num(seconds)) * SECOND).astype(
        int
    ), zone


def _midnight(text: str) -> int:
    """01/02/2024 is read one way without asking, because the fit needs only to tell days apart."""
    text = re.sub(r"[T ]00?:00(:00[.0]*)?$", "", text)
    orders = ("%Y %m %d", "%Y%m%d", *(("%m %d %Y", "%m %d %y") if "/" in text else ()), "%d %m %Y", "%d %m %y")
    for order in (*orders, "%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y"):
        try:
            day = datetime.strptime(re.sub(r"[-./, ]+", " ", text), order).date()
        except ValueError:
            continue
        if 1900 < day.year < 2200:
            return (day - date(1970, 1, 1)).days * DAY
    return _NO_DAY


def _zone(name: str) -> tzinfo:
    if found := re.fullmatch(r"([-+])(\d\d):?(\d\d)?", name):
        return timezone(int(found[1] + "1") * timedelta(hours=int(found[2]) % 24, minutes=int(found[3] or 0) % 60))
    try:
        return UTC if name.upper() in ("Z", "UTC") else ZoneInfo(name)
    except (KeyError, ValueError) as error:
        raise MfsimError(f"The file's time zone {name!r} is unknown. Save its times in UTC.") from error


def _integers(column: Any) -> np.ndarray:
    return column.cast(pa.int64()).to_numpy(zero_copy_only=False, writable=True)
