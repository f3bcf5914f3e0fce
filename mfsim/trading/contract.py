"""What one size of an instrument is, and so what a fill does to a trader's money.

A fill exchanges currency for the underlying: shares, coins or points of an index. An ordinary contract holds a fixed
amount of the underlying. An inverse one holds as much as a fixed sum of currency buys at the price of the fill.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from mfsim.errors import MfsimError
from mfsim.jit import also_compiled
from mfsim.parameters import build, parameter, settable

LARGEST_EXPONENT = 709  # math.exp overflows beyond it


@dataclass
class ContractKeys:
    """The keys by which a user overrules what the data shows."""

    multiplier: float | None = parameter(at_least=1e-12, at_most=1e12)
    inverse: bool | None = None

    @classmethod
    def taken_from(cls, keys: dict[str, Any]) -> "ContractKeys":
        return build(cls, {name: keys.pop(name) for name in settable(cls) if name in keys})


class Contract(NamedTuple):
    lot: float = 1.0  # the data's units in one size
    multiplier: float | None = 1.0  # None if the data counts contracts, and does not say what one is worth
    inverse: bool = False

    @classmethod
    def stored_in(cls, table: Mapping[str, Any]) -> "Contract":
        """Older files hold only the lot."""
        return cls(**{name: table[name] for name in cls._fields if name in table})

    def overruled(self, keys: ContractKeys) -> "Contract":
        inverse = self.inverse if keys.inverse is None else keys.inverse
        multiplier = self.multiplier if inverse == self.inverse else 1.0  # the data's is of the other kind
        return Contract(self.lot, keys.multiplier or multiplier, inverse)

    @property
    def units(self) -> float:
        """The underlying in one size. For an inverse contract, the currency."""
        self.check()
        return self.lot * (self.multiplier or 1)

    def check(self) -> None:
        """Ask for the multiplier, if money cannot be counted without it."""
        if self.multiplier is not None:
            return
        if self.inverse:
            raise MfsimError(
                "The data is of an inverse contract, and does not say what one is worth. Give that sum as multiplier, "
                "such as multiplier=1 for BitMEX's XBTUSD, Deribit and Bybit, or 100 for OKX's BTC-USD-SWAP."
            )
        raise MfsimError(
            "The data counts contracts, and does not say how much one holds. Give that amount as multiplier, such as "
            "multiplier=0.01 for OKX's BTC-USDT-SWAP."
        )


SHARE = Contract()  # one size is one unit, which is worth its price


class PriceScale(Protocol):
    """The scalars of a flow or of an exchange, which say how ticks become prices."""

    tick: float
    in_currency: int
    price_times: float
    price_over: float


@also_compiled
def to_price(scale: PriceScale, ticks: float) -> float:
    """A price in currency. Without a currency, 0 ticks are a price of 1."""
    if scale.in_currency:
        return ticks * scale.price_times / scale.price_over
    log_price = ticks * scale.tick
    return math.exp(log_price) if log_price < LARGEST_EXPONENT else math.inf


@also_compiled
def worth(units: float, inverse: bool, price: float) -> float:
    """The currency that one size costs at this price."""
    return units if inverse else units * price


@also_compiled
def underlying(units: float, inverse: bool, price: float) -> float:
    """The underlying that one size buys at this price."""
    return units / price if inverse else units


@also_compiled
def unshifted_price(scale: PriceScale, ticks: int, shift: int) -> float:
    """A fill's price without the shift of the book. In currency it stays above 0, as an inverse contract needs."""
    ticks -= shift
    return to_price(scale, max(ticks, 1) if scale.in_currency else ticks)


def tick_value(scale: PriceScale, contract: Contract, mid: float) -> float:
    """The currency that one size gains when the price rises by a tick from this mid, which is in ticks."""
    price = to_price(scale, mid)
    step = to_price(scale, 1) if scale.in_currency else price * scale.tick
    return underlying(contract.units, contract.inverse, price) * step
