"""The `data` keys, and the choice of one symbol among a file's."""

import re
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from mfsim.errors import MfsimError, unknown
from mfsim.parameters import parameter

SECOND = 10**9
DAY = 86_400 * SECOND


@dataclass
class Columns:
    time: str | None = None
    event: str | None = None
    order_id: str | None = None
    side: str | None = None
    price: str | None = None
    size: str | None = None
    aggressor_id: str | None = None
    symbol: str | None = None


@dataclass
class Codes:
    """Each is one code or a list of them."""

    add: Any = None
    cancel: Any = None
    fill: Any = None
    ignore: Any = None
    buy: Any = None
    sell: Any = None


@dataclass
class Options:
    format: str | None = None
    symbol: str | None = None
    start: str | None = None
    end: str | None = None
    timezone: str | None = None
    tick: float | None = parameter(above=0)
    columns: Columns = field(default_factory=Columns)
    codes: Codes = field(default_factory=Codes)
    log_prices: bool = False

    def __post_init__(self) -> None:
        start, end = self.window()
        if start == end:
            raise MfsimError("data.start and data.end leave no time between them.")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError) as error:
                near = str(unknown("data.timezone", self.timezone, sorted(available_timezones())))
                raise MfsimError(near.partition("Choose from")[0] + " Use a name such as Europe/London.") from error

    def window(self) -> tuple[int, int]:
        """Nanoseconds after midnight."""
        return _clock("data.start", self.start or "0:00"), _clock("data.end", self.end or "24:00")


def _clock(key: str, text: str) -> int:
    found = re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", text.strip())
    time = found and round((3600 * int(found[1]) + 60 * int(found[2]) + float(found[3] or 0)) * SECOND)
    if time is None or time > DAY:
        raise MfsimError(f"{key} must be a time of day such as 09:30 or 15:59:30, not {text!r}.")
    return time


class Symbols:
    """Remembers every symbol that it is asked about, to list them if the choice is not clear."""

    def __init__(self, wanted: str | None) -> None:
        self._wanted = wanted and wanted.strip().upper()
        self._seen: dict[str, bool] = {}

    def accepts(self, symbol: str) -> bool:
        symbol = symbol.strip().upper()
        if not symbol:
            return True
        self._seen[symbol] = self._wanted in (None, symbol, symbol.partition(".")[0])
        return self._seen[symbol] and sum(self._seen.values()) == 1

    @property
    def chosen(self) -> str | None:
        return next((symbol for symbol, matches in self._seen.items() if matches), None)

    def check(self, final: bool = True) -> None:
        names = sorted(self._seen)
        listed = ", ".join(names[:40]) + (f" and {len(names) - 40:,} more" if len(names) > 40 else "")
        if sum(self._seen.values()) > 1:
            raise MfsimError(f"The files hold several symbols. Choose one with data.symbol: {listed}.")
        if final and names and not self.chosen:
            raise MfsimError(f"The files do not hold data.symbol={self._wanted}. They hold: {listed}.")
