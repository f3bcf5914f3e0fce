"""How mfsim compiles with numba."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, register_jitable

from mfsim import codes

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code never allocates, so it can do without reference counts, which would cost as much as the step itself.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


for _shared in (codes.sign_of, codes.key_of, codes.price_of, codes.trend_bin):
    register_jitable(forceinline=True, **_OPTIONS)(_shared)


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls, and keep it on disk.

    Call it with one set of argument types: numba's cache is safe between processes only for a single signature.
    """
    # numba notices edits to the kernel's own file only, and not to the helpers that it inlines.
    function.__qualname__ += f"_{_source_digest()}"
    compiled = numba.njit(**_OPTIONS, **options)(function)
    keep_on_disk(compiled)
    return cast(F, compiled)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


@intrinsic
def pick(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A conditional expression that compiles to no branch, for a condition that cannot be predicted."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return if_true(numba.boolean, if_true, if_true), generate


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a compiled function, if any folder is writable."""
    with suppress(RuntimeError, AttributeError):
        dispatcher.enable_caching()


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return f"{zlib.crc32(b''.join(source for source in sources if b'@inline' in source)):08x}"
