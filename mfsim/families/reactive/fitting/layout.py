"""The forms that the data and the tables take during the fit, and the form in which the tables are stored."""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from mfsim.families.reactive.components.features import OF_THE_VALUE

Columns: TypeAlias = dict[str, np.ndarray]
DIGITS = 5
_SHARED = ("limits", "placement", "size")  # these tables are the same with a hidden value and without
_BY_FEATURE = {"features": ("names", "low", "high"), "orders": ("coefficients",), "cancellation": ("coefficients",)}


def columns_of(table: pa.Table) -> Columns:
    return {name: table[name].to_numpy() for name in table.column_names}


def as_stored(tables: dict[str, Any]) -> dict[str, Any]:
    return _rounded(laid_out(tables))


def laid_out(tables: dict[str, Any]) -> dict[str, Any]:
    """Tables with a hidden value go under `with_value`. Beside them stand stand-ins for `value=none`."""
    if "value" not in tables:
        return _as_lists(tables)
    stand_ins = {name: table for name, table in tables.items() if name != "value"}
    for name, keys in _BY_FEATURE.items():
        stand_ins[name] = tables[name] | {key: np.asarray(tables[name][key])[..., ~OF_THE_VALUE] for key in keys}
    own = {name: table for name, table in tables.items() if name not in _SHARED}
    return _as_lists(stand_ins | {"with_value": own})


def _as_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_lists(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_lists(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _rounded(value: Any) -> Any:
    """To a few digits."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(f"{value:.{DIGITS}g}")
    return value
