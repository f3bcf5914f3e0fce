"""Finds what a strategy changes outside its own object, such as a list on its class.

Each day gets a copy of that object alone. The days that one process runs share all else, so a result that reads such
state depends on how the days fall to the workers.
"""

import functools
import pickle
import sys
import sysconfig
import types
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

_PYTHONS_FOLDER = sysconfig.get_path("stdlib")
_CODE = (type, types.FunctionType, types.ModuleType)


def is_users(module_name: object) -> bool:
    """Whether a module is the user's own, and not part of Python, of mfsim or of an installed library."""
    name = str(module_name)
    if name == "__main__" or name not in sys.modules:  # a worker gets the user's code without its module
        return True
    module = sys.modules[name]
    file = getattr(module, "__file__", None)
    if not isinstance(file, str):  # a module that the program has made has no spec, and no worker could import it
        return type(module) is types.ModuleType and module.__spec__ is None and "." not in name
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    is_pythons = file.startswith(_PYTHONS_FOLDER)
    return file.endswith(".py") and not (installed or is_pythons or name.partition(".")[0] == "mfsim")


class Place(NamedTuple):
    name: str
    on_class: bool


class SharedState:
    """The state that a strategy's code can reach, as it was before the first day."""

    def __init__(self, strategy: object) -> None:
        self._strategy = strategy
        self._before = _checksums(strategy)
        self._days = 0

    def changed_by_day(self) -> list[Place]:
        """Call it after each day. The state may be large, so it looks only after days 1, 2, 4, 8 and so on."""
        self._days += 1
        if self._days.bit_count() > 1:
            return []
        now = _checksums(self._strategy)
        return [place for place, checksum in now.items() if checksum != self._before.get(place)]


def _checksums(strategy: object) -> dict[Place, int]:
    search = _Search()
    search.visit(strategy)
    return {place: _Checksum.of(value) for place, value in search.found.items()}


class _Search:
    """Follows the user's classes and functions, and notes the data that they name."""

    def __init__(self) -> None:
        self.found: dict[Place, object] = {}
        self._seen: set[int] = set()

    def visit(self, thing: object) -> None:
        if id(thing) in self._seen:
            return
        self._seen.add(id(thing))
        if isinstance(thing, functools.partial):
            self.visit(thing.func)
        elif isinstance(thing, types.MethodType):
            self.visit(thing.__func__)
            self.visit(thing.__self__)
        elif isinstance(thing, staticmethod | classmethod):
            self.visit(thing.__func__)
        elif isinstance(thing, type):
            self._visit_class(thing)
        elif isinstance(thing, types.FunctionType):
            self._visit_function(thing)
        elif not isinstance(thing, types.ModuleType) and is_users(type(thing).__module__):
            for part in (type(thing), *getattr(thing, "__dict__", {}).values()):
                self.visit(part)

    def _visit_class(self, cls: type) -> None:
        for base in (base for base in cls.__mro__ if is_users(base.__module__)):
            for name, value in list(vars(base).items()):
                is_pythons = name.startswith("__") and not callable(value)
                if not is_pythons:
                    self._note(Place(f"{base.__name__}.{name}", on_class=True), value)

    def _visit_function(self, function: types.FunctionType) -> None:
        if not is_users(function.__module__):
            return
        names = _names_in(function.__code__)
        outside = _named(function.__globals__, names)
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                outside[name] = cell.cell_contents
        for name, value in list(outside.items()):
            if isinstance(value, types.ModuleType) and is_users(value.__name__):
                outside |= {f"{name}.{key}": one for key, one in _named(vars(value), names).items()}
        outside[f"a default argument of {function.__name__}"] = function.__defaults__
        for name, value in outside.items():
            self._note(Place(name, on_class=False), value)

    def _note(self, place: Place, value: object) -> None:
        if not isinstance(value, _CODE):
            self.found[place] = value
        self.visit(value)


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(value) for value in code.co_consts if isinstance(value, types.CodeType))
    return set(code.co_names).union(*inner)


def _named(namespace: dict[str, object], names: Iterable[str]) -> dict[str, object]:
    return {name: namespace[name] for name in names if name in namespace}


class _Checksum:
    """A file that keeps only the checksum of what is pickled into it."""

    value = 0

    @classmethod
    def of(cls, value: object) -> int:
        checksum = cls()
        with suppress(Exception):  # what came before a part that does not pickle still counts
            _Pickler(checksum).dump(value)
        return checksum.value

    def write(self, data: bytes) -> None:
        self.value = zlib.crc32(data, self.value)


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> int | None:
        """Code need not pickle, and an order would bring its whole market along."""
        is_ours = str(type(value).__module__).startswith(("mfsim.", "simpy."))
        return id(value) if is_ours or isinstance(value, _CODE) else None
