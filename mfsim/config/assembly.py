"""Builds one component or family from its name, its parameters and the stock."""

import copy
import dataclasses
import types
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mfsim import registry
from mfsim.config.key_warnings import KeyWarnings
from mfsim.config.keys import Stock
from mfsim.engine.parts import Component
from mfsim.errors import MfsimError, MissingParameter, one_line, unknown
from mfsim.parameters import checked, default_of, kinds_of, settable


class Assembled(NamedTuple):
    component: Component
    config: dict[str, Any]
    source: dict[str, Any]
    changes: dict[str, Any]  # the parameters that are not at their defaults
    reads: set[str]  # the stock's parameters that it uses


def option_of(group: str, choice: object) -> tuple[registry.Option, str]:
    """The option and its name, from a name, a class or an instance."""
    if isinstance(choice, str):
        return registry.find(group, choice), choice
    cls = choice if isinstance(choice, type) else type(choice)
    if problem := registry.defect(group, cls):
        kind = "family" if group == registry.FAMILIES else "component"
        raise MfsimError(f"{group} must be an option's name or a {kind}, and {choice!r} is not: {problem}.")
    if group == registry.FAMILIES:  # a fit is stored under the family's name, however the family was given
        for name, option in registry.catalog(group).options.items():
            if option.cls is cls:
                return option, name
    return registry.Option(cls, "", None), cls.__name__


def assemble(
    group: str,
    given: Mapping[str, Any],
    stock: Stock,
    key_warnings: KeyWarnings,
    own_keys: Mapping[str, Any] | None = None,
) -> Assembled:
    """`given["name"]` is a name, a class or an instance. An instance is copied, so that runs do not share state.

    `own_keys` come from a family or a fit, and take the place of the class's defaults.
    """
    users = dict(given)
    choice = users.pop("name")
    own_keys = own_keys or {}
    values = {**own_keys, **users}
    option, name = option_of(group, choice)
    label = f"{group}={name}" + ("" if option.package in ("", "mfsim") else f" from the plugin {option.package}")
    fields = settable(option.cls)
    for key in values.keys() - fields.keys():
        raise unknown(f"key for {group}={name}:", f"{group}.{key}", (f"{group}.{known}" for known in fields))
    usual = {key: default_of(field) for key, field in fields.items()} | dict(own_keys)
    changes = {key: value for key, value in users.items() if _differs(value, usual[key])}
    instance = None if isinstance(choice, str | type) else choice
    if instance is not None:
        values = {key: getattr(instance, key) for key in fields} | users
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
        key = f"{group}.{field.name}"
        parameter = field.metadata.get("stock")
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
        source = field.metadata.get("stock")
        key = f"{group}.{field.name}"
        if family := field.metadata.get("fit_of"):
            arguments[field.name] = stock.fits[family]
            continue
        if not (field.init and (field.repr or source)):
            continue
        value = values.get(field.name, default_of(field))
        if source and (value is None or not field.repr):
            if not hasattr(stock, source):
                raise MfsimError(f"{label} failed: {unknown('parameter of the stock', source, settable(Stock))}")
            value = getattr(stock, source)
            key = f"stock.{source}"
            if value is None:
                value = default_of(field)
        if value is None and types.NoneType not in kinds_of(cls, field):
            raise lacking(label, key, stock)
        arguments[field.name] = checked(cls, field, value, key)
    return arguments


def lacking(label: str, key: str, stock: Stock) -> MissingParameter:
    is_stocks = key.startswith("stock.")
    cause = f"{label} needs {key}, which this stock lacks." if is_stocks else f"{label} needs {key}."
    remedy = f"Add {key}=VALUE"
    if is_stocks and stock.fitted_market:
        remedy += f", or simulate the fitted market with family={stock.fitted_market}"
    error = MissingParameter(f"{cause} {remedy}.")
    error.cause = cause
    return error
