"""The one place that parses dotted keys such as `stock.alpha`."""

from collections.abc import Collection, Mapping
from typing import Any

from mfsim.errors import MfsimError


def nested(
    keys: Mapping[str, Any], groups: Collection[str] = (), base: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Dotted keys and mappings as one tree, laid over `base`. Neither argument is changed.

    A key in `groups` may also be given an option's name or an object, which becomes its `name`. Choosing an option
    drops the parameters that `base` had for the one before.
    """
    tree = dict(base or {})
    for dotted, value in sorted(keys.items(), key=lambda item: item[0].count(".")):
        key, _, inner = dotted.partition(".")
        if inner:
            value = {inner: value}
        elif key in groups and not isinstance(value, Mapping):
            value = {} if value is None else {"name": value}
        if isinstance(value, Mapping) and key != "calibration":  # a calibration's contents are data, not keys
            earlier = {} if "name" in value and not inner else tree.get(key) or {}
            if not isinstance(earlier, Mapping):
                raise MfsimError(f"{key} is given both a value and keys. Give only the keys.")
            # A component's parameter may itself be a mapping, so a group is parsed no deeper.
            value = {**earlier, **value} if key in groups else nested(value, base=earlier)
        tree[key] = value
    return tree


def leaves(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A tree's values, by dotted key."""
    found: dict[str, Any] = {}
    for key, value in tree.items():
        deeper = isinstance(value, Mapping) and key != "calibration"
        found |= leaves(value, f"{prefix}{key}.") if deeper else {f"{prefix}{key}": value}
    return found


def top(dotted: str) -> str:
    """The `stock` of `stock.alpha`."""
    return dotted.partition(".")[0]
