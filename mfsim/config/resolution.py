"""From the keys that a user gives to a checked model, with a record of what it is."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mfsim.components.arrivals import Regular
from mfsim.components.sizes import Unit
from mfsim.config import stocks
from mfsim.config.assembly import Assembled, assemble, execution_rule
from mfsim.config.dotted import leaves, nested
from mfsim.config.doubts import Doubts
from mfsim.config.keys import EXECUTIONS, Keys, Stock
from mfsim.config.stocks import Source
from mfsim.engine.model import Lattice, Model
from mfsim.errors import MfsimError, unknown
from mfsim.files import plain
from mfsim.parameters import build, settable
from mfsim.registry import COMPONENT_GROUPS

DEFAULTS = {"sign": "fgn", "placement": "student", "size": "unit", "arrival": "regular", "cancel": "mike_farmer"}
GROUPS = ("stock", *DEFAULTS, "execution")
_IMPLICIT = (Unit, Regular)  # the engine does this by itself, at no cost


@dataclass(frozen=True)
class Config:
    """One run's settings, checked."""

    given: dict[str, Any]  # the user's keys, nested
    keys: Keys  # with the defaults filled in
    model: Model
    resolved: dict[str, Any]  # every setting, as plain data
    packages: dict[str, Any]  # where each component came from
    overrides: dict[str, Any]  # what differs from the defaults
    doubts: Doubts
    repeatable: bool  # by a command, which cannot name an object

    @property
    def command(self) -> str | None:
        words = (f"{key}={_spelled(value)}" for key, value in self.overrides.items())
        return shlex.join(["python", "-m", "mfsim", *words]) if self.repeatable else None


def resolve(keys: Mapping[str, Any]) -> Config:
    given = {key: value for key, value in nested(keys, GROUPS).items() if key != "book" or value is not None}
    source = stocks.source_of(given.get("stock") or {}, given.get("calibration"))
    usual = build(Keys, source.defaults)
    chosen, stock = build(Keys, nested(given, GROUPS, source.defaults)), source.stock
    if chosen.book.max_orders <= 2 * chosen.book.min_orders:
        raise MfsimError("book.max_orders must be more than twice book.min_orders.")
    doubts = Doubts()
    built = {
        group: assemble(group, {"name": DEFAULTS[group]} | (getattr(chosen, group) or {}), stock, doubts)
        for group in COMPONENT_GROUPS
    }
    # The execution table was measured with the placement table, and the two make one family.
    implied = "empirical" if built["placement"].config["name"] == "empirical" else None
    execution = _execution(chosen.execution or {}, implied or stock.execution)
    _doubt_stock(source, built, execution, doubts)
    if chosen.execution or implied:
        doubts.nothing_reads("stock.execution", f"execution={execution} takes its place")
    model = Model(
        components={
            g: one.component for g, one in built.items() if type(one.component.instance) not in (Unit, Regular)
        },
        execution=execution_rule(execution, stock),
        lattice=Lattice(stock.tick),
        trend_span=stock.trend_span,
        min_orders=chosen.book.min_orders,
        max_orders=chosen.book.max_orders,
        reach=stock.reach,
    )

    sampling = chosen.sampling() | {"record": chosen.record}
    resolved = {"stock": {name: getattr(stock, name) for name in settable(Stock)}}
    resolved |= {group: one.config for group, one in built.items()} | {"execution": {"name": execution}}
    overrides = source.overrides()
    for group, one in built.items():
        overrides |= {group: one.config["name"]} if one.config["name"] != DEFAULTS[group] else {}
        overrides |= {f"{group}.{key}": value for key, value in one.changes.items()}
    if execution != (implied or source.base.get("execution", "level")):
        overrides["execution"] = execution
    before = leaves(usual.sampling() | {"record": usual.record})
    overrides |= {key: value for key, value in leaves(sampling).items() if value != before[key] or key == "seed"}

    packages = {group: one.source for group, one in built.items()}
    named = all(one["package"] for one in packages.values()) and source.calibration != stocks.IN_MEMORY
    return Config(
        given=given,
        keys=chosen,
        model=model,
        resolved=plain(resolved | sampling | {"calibration": source.calibration}),
        packages=packages,
        overrides=plain(overrides),
        doubts=doubts,
        repeatable=named and chosen.orders is not None,
    )


def _execution(given: Mapping[str, Any], default: str) -> str:
    for key in given.keys() - {"name"}:
        raise MfsimError(f"Unknown key 'execution.{key}'. The rules have no parameters but stock.penetration.")
    name = given.get("name", default)
    if name not in EXECUTIONS:
        raise unknown("execution", name, EXECUTIONS)
    return name


def _doubt_stock(source: Source, built: dict[str, Assembled], execution: str, doubts: Doubts) -> None:
    read = {"tick"}.union(*(one.reads for one in built.values()), ["penetration"] * (execution == "level"))
    options = " ".join(f"{group}={built[group].config['name']}" for group in ("sign", "placement", "cancel"))
    for name in stocks.PARAMETERS:
        if name not in read:
            doubts.nothing_reads(f"stock.{name}", f"with {options} execution={execution} as set, nothing reads it")
        elif getattr(source.stock, name) != source.base.get(name):
            doubts.check_unit(f"stock.{name}", name, getattr(source.stock, name))


def _spelled(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value).replace(" ", "") if isinstance(value, list) else str(value)
