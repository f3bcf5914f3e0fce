"""The layout of calibration.json, in each of its formats, and its translation to and from `Fits`.

Format 4 lists every family under `families`. The three families of the earlier formats keep the places that they had
there, since users' programs read them: the paper's `parameters`, and the tables `empirical` and `reactive`.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from mfsim.config.fits import PARAMETERS, Fit, Fits
from mfsim.config.keys import BookLimits, Stock
from mfsim.config.schema import LARGE, WIDEST, Flag, Numbers, OrNull, Rule, Text, check, require
from mfsim.config.session import TOTALS, Session, check_session
from mfsim.parameters import build, settable

TRANSACTION_SHARE = 0.1  # of the orders, where a file does not count them
_PAPER = "mike_farmer"
_TABLES = ("empirical", "reactive")

_FILE: Rule = {
    "parameters": {},  # this and `book` have the ranges of the keys that they set
    "config?": {"book?": {}},
    "reasons?": {},
    "data?": {"orders?": Numbers(1, LARGE), "transactions?": Numbers(0, LARGE)},
    "families?": {},
    "empirical?": OrNull({"trend_span": Numbers(1, LARGE, whole=True)}),
    "reactive?": OrNull({"response?": OrNull(TOTALS), "with_value?": OrNull({"response?": OrNull(TOTALS)})}),
}
_ENTRY: Rule = {
    "package": OrNull(Text()),
    "version": OrNull(Text()),
    "keys": {},
    "has_clock": Flag(),
    "totals": {"with_value?": OrNull(TOTALS), "without_value?": OrNull(TOTALS)},
}


def stored(fits: Fits) -> dict[str, Any]:
    """The fields of calibration.json that hold the fits."""
    entries = {name: vars(fit).copy() for name, fit in fits.families.items()}
    paper = entries.get(_PAPER, {}).pop("fitted", {})
    tables = {name: entries.get(name, {}).pop("fitted", None) for name in _TABLES}
    if tables["reactive"]:
        tables["reactive"] = tables["reactive"] | {"session": fits.session}
    return {
        "parameters": fits.parameters(),
        "errors": paper.get("errors", dict.fromkeys(PARAMETERS)),
        "reasons": paper.get("reasons", {}) | dict(fits.reasons),
        "families": entries,
        "session": fits.session,
        **tables,
    }


def fits_in(file: Mapping[str, Any]) -> Fits:
    """Check all but the families' own numbers, and gather them."""
    check(file, _FILE)
    parameters = {name: file["parameters"].get(name) for name in PARAMETERS}
    build(Stock, parameters, "parameters.")
    require((parameters["sigma"] or 0) <= WIDEST, "parameters.sigma", f"be at most {WIDEST}")
    book = file.get("config", {}).get("book", {})
    in_own_places = {_PAPER: {"parameters": parameters}} | {name: file.get(name) for name in _TABLES}
    session = _session(file)
    if "families" in file:
        families = {name: _fit(name, entry, in_own_places) for name, entry in file["families"].items()}
    else:
        families = {name: Fit(fitted) for name, fitted in in_own_places.items() if fitted}
        if "reactive" in families:
            families["reactive"] = _earlier_reactive_fit(file)
    require(bool(session) or not any(fit.has_clock for fit in families.values()), "session", "be a mapping")
    return Fits(
        tick=parameters["tick"],
        session=session,
        families=families,
        reasons=file.get("reasons", {}),
        book=build(BookLimits, {key: book[key] for key in settable(BookLimits) if key in book}, "config.book."),
        trend_span=file["empirical"]["trend_span"] if file.get("empirical") else Stock.trend_span,
    )


def _session(file: Mapping[str, Any]) -> Session | None:
    session = None
    if file.get("reactive"):
        session = file["reactive"].get("session")
        check_session(session, "reactive.session")
    if file.get("session") is not None:
        session = file["session"]
        check_session(session, "session")
    return session


def _fit(name: str, entry: Any, in_own_places: Mapping[str, Any]) -> Fit:
    check(entry, _ENTRY, f"families.{name}")
    fitted = entry.get("fitted", in_own_places.get(name))
    return Fit(fitted, **{field.name: entry[field.name] for field in dataclasses.fields(Fit)[1:]})


def _earlier_reactive_fit(file: Mapping[str, Any]) -> Fit:
    """Formats 2 and 3 kept the totals among the tables. Format 2 did not count a session's transactions."""
    tables = file["reactive"]
    data = file.get("data", {})
    share = data["transactions"] / data["orders"] if data.keys() >= {"transactions", "orders"} else TRANSACTION_SHARE
    counted = {"volatility": 0, "volume": 0, "transactions": share * tables["session"]["orders"]}
    with_value = tables | (tables.get("with_value") or {})
    totals = {
        "without_value": counted | (tables.get("response") or {}),
        "with_value": counted | (with_value.get("response") or {}),
    }
    return Fit(tables, has_clock=True, totals=totals)


def traders_views(test: Mapping[str, Any]) -> Mapping[str, Any]:
    """The trader's view of each family, in one test of a scorecard. Format 3 had one, and earlier formats none."""
    if "traders_views" in test:
        return test["traders_views"]
    view = test.get("traders_view")
    return {"reactive": view} if view and view["gap"] is not None else {}
