"""Builds one component, or the execution rule, from its name, its parameters and the stock."""

import copy
import dataclasses
import types
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mfsim import registry
from mfsim.config.key_warnings import KeyWarnings
from mfsim.config.keys import Stock
from mfsim.engine.model import ExecutionRule
from mfsim.engine.parts import Component
from mfsim.errors import MfsimError, one_line, unknown
from mfsim.parameters import checked, default_of, kinds_of, settable


class Assembled(NamedTuple):
    component: Component
    config: dict[str, Any]
    source: dict[str, Any]
    changes: dict[str, Any]  # the parameters that are not at their defaults
    reads: set[str]  # the stock's parameters that it uses


def assemble(group: str, given: Mapping[str, Any], stock: Stock, key_warnings: KeyWarnings) -> Assembled:
    """`name` is an option's name, a class or an instance. An instance is copied, so that runs do not share state."""
    values = dict(given)
    choice = values.pop("name")
    if isinstance(choice, str):
        option, name = registry.find(group, choice), choice
    else:
        cls = choice if isinstance(choice, type) else type(choice)
        option, name = registry.Option(cls, "", None), cls.__name__
        if problem := registry.defect(group, cls):
            raise MfsimError(f"{group} must be an option's name or a component, and {choice!r} is not: {problem}.")
    label = f"{group}={name}" + ("" if option.package in ("", "mfsim") else f" from the plugin {option.package}")
    fields = settable(option.cls)
    for key in values.keys() - fields.keys():
        raise unknown(f"key for {group}={name}:", f"{group}.{key}", (f"{group}.{known}" for known in fields))
    changes = {key: value for key, value in values.items() if _differs(value, default_of(fields[key]))}
    instance = None if isinstance(choice, str | type) else choice
    if instance is not None:
        values = {key: getattr(instance, key) for key in fields} | values
    arguments = _arguments(option.cls, values, stock, group, label)
    try:
        component = option.cls(**arguments) if instance is None else _copied(instance, arguments)
    except Exception as error:
        if isinstance(error, MfsimError) and option.package == "mfsim":
            raise
        raise MfsimError(f"{label} could not be built: {one_line(error)}") from error
    config = {"name": name} | {key: getattr(component, key) for key in fields}
    source = {"package": option.package or None, "version": option.version}
    reads = _reads(group, component, arguments, values, key_warnings)
    return Assembled(Component(component, group, label), config, source, changes, reads)


def _reads(group: str, instance: Any, arguments: dict, given: dict, key_warnings: KeyWarnings) -> set[str]:
    """The stock's parameters that a component reads. It notes the doubts about the component's own keys."""
    # A built-in says which of its fields the others make idle, and why.
    built_in = type(instance).__module__.startswith("mfsim.")
    idle = instance._idle(arguments) if built_in and "_idle" in vars(type(instance)) else {}
    reads = set()
    for field in dataclasses.fields(instance) if arguments else ():
        key, parameter = f"{group}.{field.name}", field.metadata.get("stock")
        if field.name in idle:
            key_warnings.nothing_reads(key, idle[field.name])
        elif parameter and given.get(field.name) is None:
            reads.add(parameter)
        elif parameter or (built_in and key == "placement.width"):
            key_warnings.check_unit(key, parameter or field.name, given.get(field.name))
    return reads


def _differs(value: Any, other: Any) -> bool:
    return value is not other and not np.array_equal(np.asarray(value, object), np.asarray(other, object))


def _copied(instance: Any, arguments: dict[str, Any]) -> Any:
    if any(_differs(value, getattr(instance, key)) for key, value in arguments.items()):
        return dataclasses.replace(instance, **arguments)
    return copy.copy(instance)


def _arguments(cls: type, values: Mapping[str, Any], stock: Stock, group: str, label: str) -> dict[str, Any]:
    arguments = {}
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        source, key = field.metadata.get("stock"), f"{group}.{field.name}"
        if not (field.init and (field.repr or source)):
            continue
        value = values.get(field.name, default_of(field))
        if source and (value is None or not field.repr):
            if not hasattr(stock, source):
                raise MfsimError(f"{label} failed: {unknown('parameter of the stock', source, settable(Stock))}")
            value, key = getattr(stock, source), f"stock.{source}"
            if value is None:
                value = default_of(field)
        if value is None and types.NoneType not in kinds_of(cls, field):
            raise _lacking(label, key, stock)
        arguments[field.name] = checked(cls, field, value, key)
    return arguments


def _lacking(label: str, key: str, stock: Stock) -> MfsimError:
    if key == "stock.tables":
        return MfsimError(f"{label} needs calibration=PATH: a folder that `mfsim calibrate` wrote.")
    lacks = ", which this stock lacks" if key.startswith("stock.") else ""
    other = ", or simulate the fitted market with family=reactive" if lacks and stock.reactive else ""
    return MfsimError(f"{label} needs {key}{lacks}. Add {key}=VALUE{other}.")


def execution_rule(name: str, stock: Stock) -> ExecutionRule:
    if name == "single":
        return ExecutionRule(np.ones((1, 1, 1)), most_units=1)
    if name == "size":
        return ExecutionRule(np.ones((1, 1, 1)), most_units=1, by_size=True)
    if name == "level":
        if stock.penetration is None:
            raise _lacking("execution=level", "stock.penetration", stock)
        return ExecutionRule(np.full((1, 1, 1), stock.penetration), most_units=0)
    if stock.tables is None:
        raise _lacking("execution=empirical", "stock.tables", stock)
    table = stock.tables["execution"]
    return ExecutionRule(np.array(table["beyond"], float), int(table["most_units"]))
