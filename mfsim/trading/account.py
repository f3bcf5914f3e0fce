"""The terms on which a trader trades: latency and fees."""

from numbers import Real
from typing import Any, NamedTuple

from mfsim.errors import MfsimError

_SHARE = "a share of the value traded, such as 0.0001 for 1 bp"
_PER_UNIT = "the currency for each share, contract or coin, such as 0.003"
# For each term, its lowest and highest value, and what it is.
_RANGES = {
    "latency": (0, 1e9, "a time, 0 or more"),
    "maker_fee": (-0.1, 0.1, _SHARE),
    "taker_fee": (-0.1, 0.1, _SHARE),
    "maker_fee_per_unit": (-1e9, 1e9, _PER_UNIT),
    "taker_fee_per_unit": (-1e9, 1e9, _PER_UNIT),
}


class Account(NamedTuple):
    """The arguments of `Market.trader`."""

    latency: float = 0
    maker_fee: float = 0
    taker_fee: float = 0
    maker_fee_per_unit: float = 0
    taker_fee_per_unit: float = 0

    @classmethod
    def taken_from(cls, keys: dict[str, Any]) -> "Account":
        """Remove the account's keys from these, and check them."""
        return cls(*(keys.pop(name, 0) for name in cls._fields)).checked()

    def checked(self) -> "Account":
        return Account(*(_checked(name, value) for name, value in self._asdict().items()))


def _checked(name: str, value: object) -> float:
    low, high, wanted = _RANGES[name]
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high:
        return value if isinstance(value, int) else float(value)
    raise MfsimError(f"{name} must be {wanted}, not {value!r}.")
