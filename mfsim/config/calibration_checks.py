"""The one check on a calibration's numbers and shapes. Compiled code reads them without bounds checks.

The ranges are far wider than any fit needs. They keep a run safe, and do not judge whether it is plausible.
"""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mfsim.codes import BUY, SELL
from mfsim.config.keys import BookLimits, Stock
from mfsim.errors import MfsimError
from mfsim.families.empirical import components as empirical
from mfsim.families.reactive.components import cancellation, clock, features, kinds, orders
from mfsim.parameters import build, settable

PARAMETERS = ("hurst", "prefactor", "alpha", "sigma", "penetration", "A", "B", "tick")
SMALL, LARGE = 1e-12, 1e12  # the engine takes no size above LARGE
FARTHEST = 2**61  # in ticks. The replay puts stub orders no farther, and beyond it the engine would cross the book
INSTANT = 2.0**-30  # the engine rounds each wait to a multiple of this
WIDEST = 100  # in log price: the usual distance of an order from the quotes. Far beyond it, prices overflow
MOST_OVERRUN = 1000  # the orders that the clock may fit into a session, over `session.orders`


class Numbers(NamedTuple):
    """One number, or nested lists of them. A length in `shape` may be a range."""

    low: float
    high: float
    shape: tuple[int | range, ...] = ()
    whole: bool = False


class Flag(NamedTuple):
    """True or false."""


class OrNull(NamedTuple):
    rule: "Rule"


class ListOf(NamedTuple):
    rule: "Rule"
    most: int


# A dict gives the rules of a mapping's fields. A name that ends in "?" may be missing. Other fields are ignored.
Rule: TypeAlias = Numbers | Flag | OrNull | ListOf | dict[str, "Rule"]

_ORDERS = (range(2, 5_000_001),)  # of the opening book. Even at the largest size, their volume fits in 64 bits
_BREAKS = (range(1, 10**6),)
_PRICES = range(empirical.TREND_BINS * empirical.QUANTILES + 1)
_OCTAVES = range(1, empirical.OCTAVES + 1)

EMPIRICAL: Rule = {
    "tick": Numbers(SMALL, 1),
    "trend_span": Numbers(1, LARGE, whole=True),
    "placement": ListOf(
        {
            "from_spread": Numbers(1, FARTHEST, whole=True),
            "mean_spread": Numbers(1, FARTHEST),
            "q": Numbers(-FARTHEST, FARTHEST, (_PRICES,)),
            "counts": Numbers(0, empirical.QUANTILES, (empirical.TREND_BINS, _PRICES), whole=True),
        },
        most=empirical.SPREAD_BINS,
    ),
    "hazard": Numbers(0, 1, (_OCTAVES, _OCTAVES)),
    "execution": {
        "most_units": Numbers(0, 1e6, whole=True),
        "beyond": Numbers(0, 1, (range(1, 1001),) * 3),
        "log_odds_shift?": Numbers(-LARGE, LARGE),
    },
}
SESSION: Rule = {
    "tick": Numbers(SMALL, 1),
    "currency_tick": OrNull(Numbers(SMALL, LARGE)),
    "lot": Numbers(1e-30, LARGE),
    "multiplier?": OrNull(Numbers(SMALL, LARGE)),
    "inverse?": Flag(),
    "opens_at": Numbers(0, LARGE),
    "duration": Numbers(1e-6, LARGE),
    "orders": Numbers(1, 1e9, whole=True),
    "reach": Numbers(1, 1e6, whole=True),
    "clock?": {"times": Numbers(0, LARGE, _BREAKS), "stamps": Numbers(-1e10, 1e11, _BREAKS)},
    "opening": {
        "side": Numbers(0, 1, _ORDERS, whole=True),
        "price": Numbers(-FARTHEST, FARTHEST, _ORDERS, whole=True),
        "size": Numbers(1, LARGE, _ORDERS, whole=True),
        "age?": Numbers(0, LARGE, _ORDERS, whole=True),
    },
}
RESPONSE: Rule = {
    "volatility": Numbers(0, 1e9),
    "volume": Numbers(1e-3, 1e30),
    "transactions?": Numbers(0, LARGE),
}


def _fitted(count: int) -> dict[str, Rule]:
    """The tables that differ with and without a hidden value. They have this many features."""
    return {
        "features": {
            "scales": Numbers(0, FARTHEST, (len(features.SCALES),)),
            # A sum of these times the coefficients must fit in a float32.
            "low": Numbers(-LARGE, LARGE, (count,)),
            "high": Numbers(-LARGE, LARGE, (count,)),
        },
        "orders": {"coefficients": Numbers(-LARGE, LARGE, (kinds.COUNT, count))},
        "cancellation": {
            "hazard": Numbers(0, LARGE, (cancellation.DISTANCES, cancellation.AGES)),
            "classes": Numbers(0, LARGE, (cancellation.ZONES, cancellation.SIZES, cancellation.PLACES)),
            "drifts": Numbers(0, LARGE, (cancellation.ZONES, cancellation.DRIFTS)),
            "coefficients": Numbers(-LARGE, LARGE, (cancellation.ZONES, count)),
            "size_cuts": Numbers(0, LARGE, (cancellation.SIZES - 1,)),
        },
        "clock": {
            "pace": Numbers(SMALL, LARGE, (clock.TIMES,)),
            "short_cuts": Numbers(0, LARGE, (clock.CELLS[2] - 1,)),
            "long_cuts": Numbers(0, LARGE, (clock.CELLS[3] - 1,)),
            "gaps": Numbers(0, LARGE, (*clock.CELLS, clock.GAP_QUANTILES)),
            "delays": Numbers(0, 1.001, (clock.CELLS[0], clock.GAP_QUANTILES)),  # rounding can take a share past 1
        },
        "response?": OrNull(RESPONSE),
        "shifts?": {
            f"{name}?": Numbers(-LARGE, LARGE)
            for name in ("best", "near", "far", "partial", "clearing", "strength", "step")
        },
    }


VALUE: Rule = {"step": Numbers(SMALL, 1e9), "scale": Numbers(1e-3, 1e9)}
REACTIVE: Rule = {
    **_fitted(int(np.sum(~features.OF_THE_VALUE))),
    "placement": {
        "inside": Numbers(0, 1, (kinds.AT_BEST - kinds.INSIDE, orders.QUANTILES)),
        "behind": Numbers(1, 2 * FARTHEST, (kinds.COUNT - kinds.OPENS, orders.QUANTILES)),
    },
    "size": {
        "round_lot": Numbers(1, LARGE),
        "limit": Numbers(1, LARGE, (kinds.COUNT - kinds.TRADES, orders.SIZE_QUANTILES)),
        "part": Numbers(1, 1e18, (orders.VOLUME_OCTAVES, orders.SIZE_QUANTILES)),
        "levels": Numbers(0, LARGE, (orders.QUANTILES,)),
        "goes_on": Numbers(0, 1, (kinds.TRADES,)),
        "largest": Numbers(1, 1e18),
    },
    "session": SESSION,
    "with_value?": OrNull({**_fitted(features.COUNT), "value": VALUE}),
}
CALIBRATION: Rule = {
    "parameters": {},  # this and `book` have the ranges of the keys that they set
    "config?": {"book?": {}},
    "reasons?": {},
    "data?": {"orders?": Numbers(1, LARGE), "transactions?": Numbers(0, LARGE)},
    "empirical?": OrNull(EMPIRICAL),
    "reactive?": OrNull(REACTIVE),
}


def check_calibration(fit: Mapping[str, Any], name: str) -> None:
    """`name` is what the error calls it. The tables of either family may be absent."""
    try:
        _check(fit, CALIBRATION, "")
        build(Stock, {key: fit["parameters"].get(key) for key in PARAMETERS}, "parameters.")
        _require((fit["parameters"].get("sigma") or 0) <= WIDEST, "parameters.sigma", f"be at most {WIDEST}")
        book_limits(fit)
        if fit.get("empirical"):
            _check_placement(fit["empirical"]["placement"], fit["empirical"]["tick"])
        if tables := fit.get("reactive"):
            _check_opening(tables["session"])
            _check_breaks(tables["session"].get("clock"))
            _require("value" not in tables, "reactive.value", "be under reactive.with_value")
            for path, part in (("reactive", tables), ("reactive.with_value", tables.get("with_value"))):
                if part:
                    _check_features(part["features"], path)
                    _check_clock(part["clock"], tables["session"], part["features"]["scales"][2], path)
            if part := tables.get("with_value"):
                _check_value(part)
    except MfsimError as error:
        raise MfsimError(f"{name} is damaged: {error} Restore the file, or calibrate again.") from None


def book_limits(fit: Mapping[str, Any]) -> BookLimits:
    book = fit.get("config", {}).get("book", {})
    return build(BookLimits, {key: book[key] for key in settable(BookLimits) if key in book}, "config.book.")


def _require(holds: bool | np.bool_, path: str, wanted: str) -> None:
    if not holds:
        raise MfsimError(f"{path} must {wanted}.")


def _check(value: Any, rule: Rule, path: str) -> None:
    if isinstance(rule, Numbers):
        _require(_fits(value, rule), path, f"be {_in_words(rule)}")
    elif isinstance(rule, Flag):
        _require(isinstance(value, bool), path, "be true or false")
    elif isinstance(rule, OrNull):
        if value is not None:
            _check(value, rule.rule, path)
    elif isinstance(rule, ListOf):
        _require(isinstance(value, list) and 0 < len(value) <= rule.most, path, f"be a list of 1 to {rule.most} items")
        for index, item in enumerate(value):
            _check(item, rule.rule, f"{path}.{index}")
    else:
        _require(isinstance(value, Mapping), path, "be a mapping")
        for key, inner in rule.items():
            name = key.removesuffix("?")
            if name in value or name == key:
                # `...` fits no rule, so the error for a missing field says what it must be.
                _check(value.get(name, ...), inner, f"{path}.{name}" if path else name)


def _fits(value: object, rule: Numbers) -> bool:
    try:
        items = np.array(value, object)  # as floats, true and "1" would pass for 1
        lengths = (wanted if isinstance(wanted, range) else (wanted,) for wanted in rule.shape)
        if items.ndim != len(rule.shape) or any(n not in one for n, one in zip(items.shape, lengths, strict=True)):
            return False
        types = set(map(type, items.ravel().tolist()))
        if bool in types or not all(issubclass(one, Integral if rule.whole else Real) for one in types):
            return False
        numbers = items.astype(np.int64 if rule.whole else float)
    except (ValueError, OverflowError):
        return False
    # As Python numbers, which compare exactly. NaN fails.
    return not numbers.size or rule.low <= numbers.min().item() <= numbers.max().item() <= rule.high


def _in_words(rule: Numbers) -> str:
    kind, limits = "whole number" if rule.whole else "number", f"from {rule.low:g} to {rule.high:g}"
    lengths = " by ".join(f"({n[0]:,} to {n[-1]:,})" if isinstance(n, range) else str(n) for n in rule.shape)
    return f"{lengths} {kind}s, each {limits}" if lengths else f"a {kind} {limits}"


def _check_placement(bins: list[Mapping[str, Any]], tick: float) -> None:
    for index, part in enumerate(bins):
        path, counts = f"empirical.placement.{index}", part["counts"]
        _require(len(counts[0]) == len(part["q"]), f"{path}.q", "be as long as a row of counts")
        usual = abs(np.median(part["q"])) * tick if len(part["q"]) else 0
        _require(usual <= WIDEST, f"{path}.q", f"have a median within {WIDEST} in log price")
        most = empirical.QUANTILES
        _require(max(map(sum, counts)) <= most, f"{path}.counts", f"add up to at most {most} in each row")
        rises = not index or part["from_spread"] > bins[index - 1]["from_spread"]
        _require(rises, f"{path}.from_spread", "be above the one before it")


def _check_features(table: Mapping[str, Any], path: str) -> None:
    spread, move, start = table["scales"]
    wanted = "be two scales of at least 0.01 ticks, and a share of at most 1"
    _require(min(spread, move) >= 0.01 and start <= 1, f"{path}.features.scales", wanted)
    _require(np.all(np.less_equal(table["low"], table["high"])), f"{path}.features.low", "not be above high")


def _check_value(part: Mapping[str, Any]) -> None:
    for name in part.keys() & {"session", "placement", "size"}:  # they would replace the tables that were checked
        _require(False, f"reactive.with_value.{name}", "be left out")


def _check_opening(session: Mapping[str, Any]) -> None:
    path, book = "reactive.session.opening", session["opening"]
    sides, prices = np.array(book["side"]), np.array(book["price"])
    for name in ("price", "size", "age"):
        _require(len(book.get(name, sides)) == len(sides), f"{path}.{name}", f"be as long as {path}.side")
    bids, asks = prices[sides == BUY], prices[sides == SELL]
    _require(len(bids) > 0 and len(asks) > 0, f"{path}.side", "have both buys (0) and sells (1)")
    _require(bids.max() < asks.min(), f"{path}.price", "have every buy below every sell")
    _require(session["currency_tick"] is None or bids.min() > 0, f"{path}.price", "be above 0 with a currency_tick")


def _check_breaks(table: Mapping[str, list[float]] | None) -> None:
    if table:
        _require(
            len(table["stamps"]) == len(table["times"]), "reactive.session.clock.stamps", "be as long as its times"
        )
        _require(table["times"] == sorted(table["times"]), "reactive.session.clock.times", "never fall")


def _check_clock(table: Mapping[str, Any], session: Mapping[str, Any], start: float, path: str) -> None:
    """That the session ends.

    Coarse time stamps leave whole cells of gaps at 0. That does no harm, except in the cell that the clock falls into
    when its recent waits dwindle: only the gaps there can start it again.
    """
    gaps = np.array(table["gaps"], float)
    short, long = (np.sum(np.less(table[cuts], 1e-300)) for cuts in ("short_cuts", "long_cuts"))
    pace = np.array(table["pace"], float)[min(int(start * clock.TIMES), clock.TIMES - 1) :]
    stalled = np.rint(np.outer(pace, gaps[:, :, short, long]) / INSTANT).mean(axis=1) * INSTANT
    waits = np.maximum(np.minimum(stalled, pace * gaps.mean()), 1e-100)
    _require(
        np.mean(session["duration"] / waits) <= MOST_OVERRUN * session["orders"],
        f"{path}.clock.pace and {path}.clock.gaps",
        f"reach reactive.session.duration within {MOST_OVERRUN:,} times reactive.session.orders",
    )
