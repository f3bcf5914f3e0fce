"""From the keys that a user gives to a checked model, with a record of what it is."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfsim import registry
from mfsim.config import stocks
from mfsim.config.assembly import assemble, execution_rule
from mfsim.config.dotted import nested
from mfsim.config.keys import EXECUTIONS, BookLimits, Keys
from mfsim.engine.flow import Model
from mfsim.errors import MfsimError, unknown
from mfsim.files import plain
from mfsim.parameters import build, default_of, settable

DEFAULTS = {"sign": "fgn", "placement": "student", "cancel": "mike_farmer"}
GROUPS = ("stock", *DEFAULTS, "execution")


@dataclass(frozen=True)
class Config:
    given: dict[str, Any]  # the user's keys, nested
    keys: Keys
    model: Model
    resolved: dict[str, Any]  # every setting, as plain data
    packages: dict[str, Any]  # where each component came from
    overrides: dict[str, Any]  # what differs from the defaults
    repeatable: bool  # by a command, which cannot name an object

    @property
    def command(self) -> str | None:
        words = (f"{key}={_spelled(value)}" for key, value in self.overrides.items())
        return shlex.join(["python", "-m", "mfsim", *words]) if self.repeatable else None


def resolve(keys: Mapping[str, Any]) -> Config:
    given = {key: value for key, value in nested(keys, GROUPS).items() if key != "book" or value is not None}
    settings = build(Keys, given)
    stock, base = stocks.stock_of(settings.stock or {}, settings.calibration)
    if settings.book.max_orders <= 2 * settings.book.min_orders:
        raise MfsimError("book.max_orders must be more than twice book.min_orders.")
    config: dict[str, Any] = {"stock": {name: getattr(stock, name) for name in settable(type(stock))}}
    overrides: dict[str, Any] = {"stock": base["name"]}
    calibration = None
    if settings.calibration is not None:
        is_path = isinstance(settings.calibration, str | os.PathLike)
        calibration = str(Path(settings.calibration).expanduser().resolve()) if is_path else "(in memory)"
        overrides = {"calibration": calibration}
    overrides |= {f"stock.{key}": getattr(stock, key) for key in stocks.PARAMETERS if getattr(stock, key) != base[key]}

    parts, packages = {}, {}
    for group in registry.COMPONENT_GROUPS:
        built = assemble(group, {"name": DEFAULTS[group]} | (getattr(settings, group) or {}), stock)
        parts[group], config[group], packages[group] = built.part, built.config, built.source
        if built.config["name"] != DEFAULTS[group]:
            overrides[group] = built.config["name"]
        overrides |= {f"{group}.{key}": value for key, value in built.changes.items()}

    # The execution table was measured with the placement table, and the two make one family.
    family = "empirical" if config["placement"]["name"] == "empirical" else None
    execution = _execution(settings.execution or {}, family or stock.execution)
    config["execution"] = {"name": execution}
    if execution != (family or base.get("execution", "level")):
        overrides["execution"] = execution
    sampling = settings.sampling() | {"record": settings.record}
    config |= sampling | {"calibration": calibration}
    overrides |= _changed(settings, Keys, sampling.keys() - {"book"}, "") | {"seed": settings.seed}
    overrides |= _changed(settings.book, BookLimits, settable(BookLimits).keys(), "book.")

    model = Model(
        sign=parts["sign"],
        placement=parts["placement"],
        cancel=parts["cancel"],
        execution=execution_rule(execution, stock),
        trend_span=stock.trend_span,
        tick=stock.tick,
        min_orders=settings.book.min_orders,
        max_orders=settings.book.max_orders,
    )
    named = all(source["package"] for source in packages.values())
    repeatable = named and calibration != "(in memory)" and settings.orders is not None
    return Config(given, settings, model, plain(config), packages, plain(overrides), repeatable)


def _execution(given: Mapping[str, Any], default: str) -> str:
    for key in given.keys() - {"name"}:
        raise MfsimError(f"Unknown key 'execution.{key}'. The rules have no parameters but stock.penetration.")
    name = given.get("name", default)
    if name not in EXECUTIONS:
        raise unknown("execution", name, EXECUTIONS)
    return name


def _changed(values: object, cls: type, names: Any, prefix: str) -> dict[str, Any]:
    fields = {name: field for name, field in settable(cls).items() if name in names}
    return {
        prefix + name: getattr(values, name) for name, f in fields.items() if getattr(values, name) != default_of(f)
    }


def _spelled(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value).replace(" ", "") if isinstance(value, list) else str(value)
