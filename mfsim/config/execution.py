"""The `execution` group: what a transaction removes. Beside three rules, a family may offer a fitted table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim import registry
from mfsim.config.assembly import lacking
from mfsim.config.families import blaming, family_of
from mfsim.config.keys import EXECUTIONS, Stock
from mfsim.config.schema import Numbers, Rule, check
from mfsim.config.stocks import StockSource
from mfsim.engine.model import ExecutionRule
from mfsim.errors import MfsimError, unknown

TABLE: Rule = {"most_units": Numbers(0, 1e6, whole=True), "beyond": Numbers(0, 1, (range(1, 1001),) * 3)}


def execution_name(given: Mapping[str, Any], default: str) -> str:
    for key in given.keys() - {"name"}:
        raise MfsimError(f"Unknown key 'execution.{key}'. The rules have no parameters but stock.penetration.")
    name = given.get("name", default)
    options = (*EXECUTIONS, *registry.families_with_execution())
    if name not in options:
        raise unknown("execution", name, options)
    return name


def execution_rule(name: str, stock: Stock, source: StockSource) -> ExecutionRule:
    if name == "single":
        return ExecutionRule(np.ones((1, 1, 1)), most_units=1)
    if name == "size":
        return ExecutionRule(np.ones((1, 1, 1)), most_units=1, by_size=True)
    if name == "level":
        if stock.penetration is None:
            raise lacking("execution=level", "stock.penetration", stock)
        return ExecutionRule(np.full((1, 1, 1), stock.penetration), most_units=0)
    if name not in stock.fits:
        raise source.lacks(f"execution={name}", name)
    family = family_of({"name": name}, source)
    with blaming(family.built, "execution"):
        table = family.instance.execution(stock.fits[name])
        check(table, TABLE, "execution")
    return ExecutionRule(np.array(table["beyond"], float), int(table["most_units"]))
