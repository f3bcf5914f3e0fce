"""From the keys that a user gives to a checked model, with a record of what it is."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mfsim.components.arrivals import Regular
from mfsim.components.sizes import Unit
from mfsim.components.values import NoValue
from mfsim.config import stocks
from mfsim.config.assembly import Assembled, assemble, execution_rule
from mfsim.config.dotted import leaves, nested
from mfsim.config.key_warnings import KeyWarnings
from mfsim.config.keys import ENDLESS, EXECUTIONS, FAMILIES, Keys, Stock
from mfsim.config.response import Response, response_of
from mfsim.config.session import session_rules, session_totals, tables_for
from mfsim.config.stocks import StockSource
from mfsim.engine.model import Lattice, Model
from mfsim.errors import MfsimError, unknown
from mfsim.files import plain
from mfsim.parameters import build, settable
from mfsim.registry import COMPONENT_GROUPS
from mfsim.trading.contract import Contract
from mfsim.trading.exchange.rules import Rules

GROUPS = ("stock", *COMPONENT_GROUPS, "execution", "response")
_IMPLICIT = (Unit, Regular, NoValue)  # the engine does this by itself, at no cost


@dataclass(frozen=True)
class Config:
    """One run's settings, checked."""

    given: dict[str, Any]  # the user's keys, nested
    keys: Keys  # with the defaults filled in
    model: Model
    resolved: dict[str, Any]  # every setting, as plain data
    packages: dict[str, Any]  # where each component came from
    overrides: dict[str, Any]  # what differs from the defaults
    key_warnings: KeyWarnings
    repeatable: bool  # by a command, which cannot name an object
    session: Mapping[str, Any] | None  # of the reactive tables, if it runs in one
    response: Response
    exchange: Rules | None  # under response=square_root

    @property
    def contract(self) -> Contract:
        return Contract.stored_in(self.session or {})

    @property
    def length(self) -> int:
        """About how many orders it will place. A run must have an end."""
        lengths = [orders for orders in (self.keys.orders, self.model.usual_orders) if orders]
        if not lengths:
            raise MfsimError(ENDLESS)
        return min(lengths)

    @property
    def command(self) -> str | None:
        words = (f"{key}={_spelled(value)}" for key, value in self.overrides.items())
        return shlex.join(["python", "-m", "mfsim", *words]) if self.repeatable else None


def resolve(keys: Mapping[str, Any]) -> Config:
    tree = nested(keys, GROUPS)
    given = {key: value for key, value in tree.items() if key not in ("book", "family") or value is not None}
    source = stocks.source_of(given.get("stock") or {}, given.get("calibration"))
    family, stock = build(Keys, {"family": given.get("family", source.family)}).family, source.stock
    choices = {group: {"name": name} | given.get(group, {}) for group, name in FAMILIES[family].items()}
    reactive = [group for group, one in choices.items() if one["name"] == "reactive"]
    if reactive and stock.reactive is None:
        asked = "family=reactive" if family == "reactive" else f"{reactive[0]}=reactive"
        raise MfsimError(f"{asked} {source.why_not_reactive}")
    usual_value = "random_walk" if reactive and stock.reactive and stock.reactive.get("with_value") else "none"
    choices["value"] = {"name": usual_value} | {
        key: one for key, one in given.get("value", {}).items() if one is not None
    }
    if stock.reactive and reactive:
        stock.reactive = tables_for(stock.reactive, choices["value"]["name"])
    key_warnings = KeyWarnings()
    built = {group: assemble(group, choice, stock, key_warnings) for group, choice in choices.items()}
    components = {g: one.component for g, one in built.items() if type(one.component.instance) not in _IMPLICIT}
    rules: dict[str, Any] = {"lattice": Lattice(stock.tick), "reach": stock.reach}
    defaults = source.defaults
    if stock.reactive and reactive:
        rules = session_rules(stock.reactive, timed="arrival" in components)
        room = max(build(Keys, defaults).book.max_orders, 4 * len(rules["opening"]) + rules["usual_orders"])
        defaults = nested({"orders": None, "warmup": 0, "book.max_orders": min(room, 10**8)}, base=defaults)
        stock.tick = rules["lattice"].tick
        key_warnings.nothing_reads("stock.tick", "a session has the tick of its instrument")
    usual, chosen = build(Keys, defaults), build(Keys, nested(given, GROUPS, defaults))
    if "usual_orders" in rules:
        _fit_to_session(chosen, rules["usual_orders"], key_warnings)
    if chosen.book.max_orders <= 2 * chosen.book.min_orders:
        raise MfsimError("book.max_orders must be more than twice book.min_orders.")
    # The execution table was measured with the placement table, and the two make one family.
    implied = "size" if reactive else "empirical" if built["placement"].config["name"] == "empirical" else None
    execution = _execution(chosen.execution or {}, implied or stock.execution)
    _warn_of_stock(source, built, execution, key_warnings)
    if chosen.execution or implied:
        key_warnings.nothing_reads("stock.execution", f"execution={execution} takes its place")
    response = response_of(chosen.response or {}, "usual_orders" in rules, _reader_of_market(built))
    model = Model(
        components=components,
        execution=execution_rule(execution, stock),
        trend_span=stock.trend_span,
        min_orders=chosen.book.min_orders,
        max_orders=chosen.book.max_orders,
        **rules,
    )

    sampling = chosen.sampling() | {"record": chosen.record}
    resolved = {"stock": {name: getattr(stock, name) for name in settable(Stock)}}
    resolved |= {group: one.config for group, one in built.items()} | {"execution": {"name": execution}}
    resolved["response"] = response.settings
    overrides = source.overrides() | ({"family": family} if family != source.family else {})
    for group, one in built.items():
        overrides |= (
            {group: one.config["name"]} if one.config["name"] != FAMILIES[family].get(group, usual_value) else {}
        )
        overrides |= {f"{group}.{key}": value for key, value in one.changes.items()}
    if execution != (implied or source.base.get("execution", "level")):
        overrides["execution"] = execution
    if not response.is_default:
        overrides |= {f"response.{key}".removesuffix(".name"): value for key, value in response.settings.items()}
    if reactive:
        overrides.pop("stock.tick", None)
    before = leaves(usual.sampling() | {"record": usual.record})
    overrides |= {key: value for key, value in leaves(sampling).items() if value != before[key] or key == "seed"}

    packages = {group: one.source for group, one in built.items()}
    named = all(one["package"] for one in packages.values()) and source.calibration != stocks.IN_MEMORY
    return Config(
        given=given,
        keys=chosen,
        model=model,
        resolved=plain(resolved | sampling | {"calibration": source.calibration, "family": family}),
        packages=packages,
        overrides=plain(overrides),
        key_warnings=key_warnings,
        repeatable=named and bool(chosen.orders or reactive),
        session=stock.reactive["session"] if stock.reactive and reactive else None,
        response=response,
        exchange=response.law and Rules(response.law, session_totals(source, model.duration), model.min_orders),
    )


def _reader_of_market(built: dict[str, Assembled]) -> str | None:
    """The first component that is not mfsim's own, and takes the `market` record."""
    own = (one.component for one in built.values() if not type(one.component.instance).__module__.startswith("mfsim."))
    return next((one.label for one in own if any(map(one.reads_market, one.methods()))), None)


def _fit_to_session(chosen: Keys, usual_orders: int, key_warnings: KeyWarnings) -> None:
    if chosen.warmup:  # the time of day would stand still at the opening, when the book only grows
        chosen.warmup = 0
        key_warnings.nothing_reads("warmup", "a session starts from its opening book")
    if (chosen.orders or 0) > 2 * usual_orders:
        key_warnings.nothing_reads("orders", f"the session ends after about {usual_orders:,}. For more, sweep the seed")


def _execution(given: Mapping[str, Any], default: str) -> str:
    for key in given.keys() - {"name"}:
        raise MfsimError(f"Unknown key 'execution.{key}'. The rules have no parameters but stock.penetration.")
    name = given.get("name", default)
    if name not in EXECUTIONS:
        raise unknown("execution", name, EXECUTIONS)
    return name


def _warn_of_stock(source: StockSource, built: dict[str, Assembled], execution: str, key_warnings: KeyWarnings) -> None:
    read = {"tick"}.union(*(one.reads for one in built.values()), ["penetration"] * (execution == "level"))
    options = " ".join(f"{group}={built[group].config['name']}" for group in ("sign", "placement", "cancel"))
    for name in stocks.PARAMETERS:
        if name not in read:
            key_warnings.nothing_reads(
                f"stock.{name}", f"with {options} execution={execution} as set, nothing reads it"
            )
        elif getattr(source.stock, name) != source.base.get(name):
            key_warnings.check_unit(f"stock.{name}", name, getattr(source.stock, name))


def _spelled(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value).replace(" ", "") if isinstance(value, list) else str(value)
