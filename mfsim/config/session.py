"""The data's session, in which every family with a clock runs: its opening book, its tick, its lot and its length."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from mfsim.codes import BUY, SELL
from mfsim.config.schema import FARTHEST, LARGE, SMALL, Flag, Numbers, OrNull, Rule, check, require

Session: TypeAlias = Mapping[str, Any]  # as `_SESSION` describes it

_ORDERS = (range(2, 5_000_001),)  # of the opening book. Even at the largest size, their volume fits in 64 bits
_BREAKS = (range(1, 10**6),)
_FIGURE = Numbers(SMALL, 1e18, (range(10**5),))  # one number for each fitted day
_SESSION: Rule = {
    "tick": Numbers(SMALL, 1),
    "currency_tick": OrNull(Numbers(SMALL, LARGE)),
    "lot": Numbers(1e-30, LARGE),
    "multiplier?": OrNull(Numbers(SMALL, LARGE)),
    "inverse?": Flag(),
    "opens_at": Numbers(0, LARGE),
    "duration": Numbers(1e-6, LARGE),
    "elapsed?": Numbers(0, 1),  # the share of the real day that had gone before it
    "orders": Numbers(1, 1e9, whole=True),
    "reach": Numbers(1, 1e6, whole=True),
    "clock?": {"times": Numbers(0, LARGE, _BREAKS), "stamps": Numbers(-1e10, 1e11, _BREAKS)},
    "days?": {"activity": _FIGURE, "volatility": _FIGURE, "depth": _FIGURE},
    "opening": {
        "side": Numbers(0, 1, _ORDERS, whole=True),
        "price": Numbers(-FARTHEST, FARTHEST, _ORDERS, whole=True),
        "size": Numbers(1, LARGE, _ORDERS, whole=True),
        "age?": Numbers(0, LARGE, _ORDERS, whole=True),
    },
}
TOTALS: Rule = {
    "volatility": Numbers(0, 1e9),
    "volume": Numbers(1e-3, 1e30),
    "transactions?": Numbers(0, LARGE),
}


def check_session(session: Any, path: str) -> None:
    check(session, _SESSION, path)
    book = session["opening"]
    sides = np.array(book["side"])
    prices = np.array(book["price"])
    for name in ("price", "size", "age"):
        require(len(book.get(name, sides)) == len(sides), f"{path}.opening.{name}", "be as long as its sides")
    bids = prices[sides == BUY]
    asks = prices[sides == SELL]
    require(len(bids) > 0 and len(asks) > 0, f"{path}.opening.side", "have both buys (0) and sells (1)")
    require(bids.max() < asks.min(), f"{path}.opening.price", "have every buy below every sell")
    positive = session["currency_tick"] is None or bids.min() > 0
    require(positive, f"{path}.opening.price", "be above 0 with a currency_tick")
    if clock := session.get("clock"):
        require(len(clock["stamps"]) == len(clock["times"]), f"{path}.clock.stamps", "be as long as its times")
        require(clock["times"] == sorted(clock["times"]), f"{path}.clock.times", "never fall")
    if days := session.get("days"):
        for name in ("volatility", "depth"):
            require(len(days[name]) == len(days["activity"]), f"{path}.days.{name}", "be as long as its activity")
