"""How mfsim compiles with numba."""

import types
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.extending import register_jitable

from mfsim import codes
from mfsim.errors import MfsimError

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code never allocates, so it can do without reference counts, which would cost as much as the step itself.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
HELPER_OPTIONS = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}


def also_compiled(function: F) -> F:
    """A plain function, which kernels can call too."""
    return cast(F, register_jitable(forceinline=True, **OPTIONS)(function))


for _shared in (codes.sign_of, codes.key_of, codes.price_of, codes.trend_bin):
    also_compiled(_shared)


def inline(function: F) -> F:
    """For code that cannot import `engine.compiler.helpers`, whose `inline` does the same and compiles sooner."""
    return cast(F, numba.njit(**HELPER_OPTIONS)(function))


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls, and keep it on disk.

    Call it with one set of argument types: numba's cache is safe between processes only for a single signature.
    """
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse)
    # numba notices edits to the kernel's own file only, and not to the helpers and constants that it takes in.
    function.__qualname__ += f"_{_source_digest()}"
    compiled = numba.njit(no_cfunc_wrapper=True, **OPTIONS, **options)(function)
    with suppress(RuntimeError, AttributeError):  # no folder is writable
        compiled.enable_caching()
    return cast(F, compiled)


def _refuse(*_: object) -> NoReturn:
    raise MfsimError(
        "NUMBA_DISABLE_JIT is set, and mfsim's engine runs only when compiled. Unset it. To debug a component, put "
        "breakpoint() in its method: that method then runs in Python."
    )


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def entry_point(function: F, *examples: Any) -> F:
    """A kernel for arguments of these examples' types. It does not check them, which makes it quick to enter."""
    if numba.config.DISABLE_JIT:
        _refuse()
    return cast(F, _entry_point(function, tuple(map(numba.typeof, examples)))[1])


def compiled_kernel(function: Callable[..., object], *examples: object) -> Any:
    """numba's own object for the kernel that `entry_point` gives."""
    argument_types = tuple(map(numba.typeof, examples))
    return _entry_point(function, argument_types)[0].overloads[argument_types]


@cache
def _entry_point(function: Any, argument_types: tuple[Any, ...]) -> tuple[Any, Any]:
    compiled: Any = kernel(renamed(function, argument_types))
    return compiled, compiled.compile(argument_types)


def renamed(function: Any, variant: object, namespace: dict[str, Any] | None = None) -> Any:
    """A copy of a function, which has its own place in numba's cache."""
    names = function.__globals__ if namespace is None else namespace
    copy = types.FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    copy.__module__ = function.__module__
    copy.__qualname__ = f"{function.__qualname__}_{zlib.crc32(str(variant).encode()):08x}"
    return copy


def checks_bounds() -> bool:
    """Whether compiled code checks each index, as NUMBA_BOUNDSCHECK=1 asks. That is for tests and debugging."""
    return bool(numba.config.BOUNDSCHECK)


@cache
def _source_digest() -> str:
    """A checksum of every source file, since compiled code may hold a constant or a helper from any of them."""
    checksum = int(checks_bounds())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"{checksum:08x}"
