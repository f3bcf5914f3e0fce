"""Where a stock's parameters come from: a preset or a calibration. Also what the papers report for it."""

import csv
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from mfsim import defaults
from mfsim.config.calibrations import read_calibration
from mfsim.config.fits import PARAMETERS, Fits
from mfsim.config.keys import BookLimits, Stock
from mfsim.config.migration import fits_in
from mfsim.errors import MfsimError, unknown
from mfsim.files import read_json
from mfsim.parameters import build

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"  # a wheel, or a checkout
FITTED = _PACKAGE / "config" / "fitted"

DEFAULT = "azn"
IN_MEMORY = "(in memory)"  # in place of a calibration's path
MOMENTS = ("mean_abs_return", "mean_spread", "std_abs_return", "std_spread")
TABLE = (*MOMENTS, "tail_abs_return", "tail_spread")  # the columns of the papers' tables
UNIT = 1e-4  # of the moments in those tables


@cache
def options(group: str) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in (CONF / group).glob("*.yaml")))


@cache
def preset(name: str) -> Mapping[str, Any]:
    if name not in options("stock"):
        raise unknown("stock", name, options("stock"))
    stock = yaml.safe_load((CONF / "stock" / f"{name}.yaml").read_text("utf-8"))
    return stock.get("stock", stock)  # a file that also chooses the family has it one level down


@cache
def fitted(name: str) -> Mapping[str, Any] | None:
    """A fitted preset's file: its `source` and `scorecard`, and its fit as a calibration would store it."""
    return read_json(FITTED / f"{name}.json") if (FITTED / f"{name}.json").exists() else None


@cache
def preset_fits(name: str) -> Fits | None:
    file = fitted(name)
    return fits_in({**file, "parameters": preset(name)}) if file else None


@dataclass(frozen=True)
class StockSource:
    """A preset or a calibration, and the user's changes to its parameters."""

    base: Mapping[str, Any]
    changes: Mapping[str, Any]
    fits: Fits | None = None
    calibration: str | None = None  # its path
    is_named: bool = True  # the user chose it

    def default_family(self) -> str:
        """A fitted preset runs its fitted market, and a calibration the paper's family if it has that."""
        if not (self.fits and self.fits.families):
            return defaults.FAMILY
        if self.calibration and defaults.FAMILY in self.fits.families:
            return defaults.FAMILY
        return (self.fits.with_clock() or list(self.fits.families))[0]

    def book(self) -> dict[str, int]:
        """A calibration's fits hold for the floor that they were made with."""
        limits = self.fits.book if self.fits else BookLimits()
        return {"min_orders": limits.min_orders, "max_orders": max(limits.max_orders, BookLimits.max_orders)}

    def under(self, parameters: Mapping[str, Any]) -> "StockSource":
        """With a family's own parameters in place of the preset's or the calibration's."""
        return dataclasses.replace(self, base={**self.base, **parameters})

    def stock(self) -> Stock:
        stock = build(Stock, {**self.base, **self.changes}, "stock.")
        if self.fits:
            stock.fits = {name: fit.fitted for name, fit in self.fits.families.items()}
            stock.fitted_market = next(iter(self.fits.with_clock()), None)
            stock.trend_span = self.fits.trend_span
        elif self.base["A"] != stock.A and stock.note == self.base.get("note"):
            stock.note = None  # the presets' notes are about their A
        return stock

    def overrides(self, stock: Stock) -> dict[str, Any]:
        """The keys of a command that gives this stock."""
        found: dict[str, Any] = {}
        if self.calibration:
            found["calibration"] = self.calibration
        elif self.base["name"] in options("stock"):
            found["stock"] = self.base["name"]
        for key in PARAMETERS:
            if getattr(stock, key) != self.base[key]:
                found[f"stock.{key}"] = getattr(stock, key)
        return found

    def lacks(self, asked: str, family: str) -> MfsimError:
        """The error for a key, such as `sign=NAME`, that needs a fit of this family."""
        if not (self.fits and self.calibration):
            presets = [name for name in options("stock") if (fits := preset_fits(name)) and family in fits.families]
            if presets:
                return MfsimError(f"{asked} needs calibration=PATH, or a fitted stock such as stock={presets[0]}.")
            return MfsimError(f"{asked} needs calibration=PATH: a folder that `mfsim calibrate` wrote.")
        if reason := self.fits.reasons.get(family):
            return MfsimError(f"{asked} could not be fitted to this data. {reason}")
        return MfsimError(
            f"{asked} is not in this calibration, which has {', '.join(self.fits.families) or 'no family'}. "
            f"Run `mfsim calibrate` on its data again, with 'families=[{family}]'."
        )


def source_of(given: Mapping[str, Any], calibration: Any) -> StockSource:
    changes = dict(given)
    name = changes.pop("name", None)
    if calibration is not None:
        if name is not None:
            raise MfsimError(f"calibration takes the place of stock={name}. Give only one of them.")
        return _calibrated(calibration, changes)
    if name is not None and name not in options("stock") and changes.keys() >= {"hurst", "alpha", "sigma", "A"}:
        # A user's own file. What it leaves out is not AZN's, but the repeat command starts from that preset.
        changes = dict.fromkeys(("prefactor", "penetration", "B", "note")) | {"name": name} | changes
        return StockSource(preset(DEFAULT), changes)
    base = preset(DEFAULT if name is None else str(name))
    _refuse_disguise(base, changes)
    return StockSource(base, changes, preset_fits(base["name"]), is_named=name is not None)


def _refuse_disguise(base: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """One preset's parameters under another's name would be shown beside the wrong published figures."""
    if all(key in changes and changes[key] != base[key] for key in ("alpha", "A")):
        for other in options("stock"):
            if all(changes.get(key, "") == preset(other)[key] for key in PARAMETERS):
                name = base["name"]
                raise MfsimError(f"This stock is named {name}, and has {other}'s parameters. Write stock={name}.")


def _calibrated(calibration: Any, changes: Mapping[str, Any]) -> StockSource:
    """`calibration` is a path, a `Calibration`, its summary, or the `Fits` of a calibration that is under way."""
    given = getattr(calibration, "summary", calibration)
    fits = given if isinstance(given, Fits) else read_calibration(given)[1]
    path = IN_MEMORY if isinstance(given, Fits | Mapping) else str(Path(given).expanduser().resolve())
    return StockSource({"name": "calibrated", **fits.parameters()}, changes, fits, path)


@cache
def published(name: str) -> dict[str, Any] | None:
    """A preset's rows in Mike and Farmer (2005) or (2008): `real` and `predicted`, shaped like `stats`."""
    sample, _, suffix = name.upper().partition("_")
    edition = "2008" if suffix == "2008" else "2005"
    with (_PACKAGE / "config" / "published.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if (row["edition"], row["sample"]) == (edition, sample)]
    if not rows or name not in options("stock"):
        return None
    return {"edition": int(edition)} | {row["kind"]: {key: _cell(row, key) for key in TABLE} for row in rows}


def _cell(row: Mapping[str, str], key: str) -> dict[str, float | None]:
    power = "e-4" if key in MOMENTS else ""
    error = row[f"{key}_error"]
    return {"value": float(row[key] + power), "error": float(error + power) if error else None}
