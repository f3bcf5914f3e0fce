"""python -m mfsim plugins"""

import dataclasses
import inspect

from mfsim import registry
from mfsim.cli import terminal
from mfsim.cli.arguments import Arguments
from mfsim.errors import MfsimError
from mfsim.parameters import default_of, range_of, settable


def run(arguments: Arguments) -> int:
    if arguments.overrides:
        raise MfsimError(f"plugins takes no settings, and was given {arguments.overrides[0]}.")
    groups = (*registry.COMPONENT_GROUPS, registry.FAMILIES, registry.STRATEGIES, registry.READERS)
    for group in groups:
        for name, option in registry.catalog(group).options.items():
            print(f"{group}={name}   ({option.package} {option.version})")
            doc = inspect.getdoc(option.cls) or ""
            if doc and not doc.startswith(f"{option.cls.__name__}("):  # a dataclass without a docstring gets that
                print(f"    {doc.splitlines()[0]}")
            for line in keys_of(group, option.cls):
                print(f"    {line}")
        print()
    for problem in registry.problems(groups):
        terminal.warn(problem)
    return terminal.OK


def keys_of(group: str, cls: type) -> list[str]:
    return [f"{group}.{key} = {_default(field)}" for key, field in settable(cls).items()]


def _default(field: dataclasses.Field) -> str:
    source = field.metadata.get("stock")
    value = default_of(field)
    text = f"stock.{source}" if source and value is None else "(not set)" if value is None else str(value)
    limits = range_of(field)
    return f"{text.lower() if isinstance(value, bool) else text}{f'   ({limits})' if limits else ''}"
