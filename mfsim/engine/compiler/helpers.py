"""Helpers: functions that only compiled code calls.

numba would optimise each helper, with all that it calls, and turn it into machine code that nothing runs. That was half
of the time to compile. These are only linked, and the kernel that calls them is optimised once.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from numba import _dynfunc, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.registry import CPUDispatcher

from mfsim import jit

F = TypeVar("F", bound=Callable[..., Any])


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    return cast(F, _helper(function, forceinline=True))


def outlined(function: F) -> F:
    """Compile a helper that is large or rarely runs. One copy of it serves all its callers."""
    return cast(F, _helper(function, forceinline=False))


def _helper(function: Callable[..., object], forceinline: bool) -> CPUDispatcher:
    options = jit.HELPER_OPTIONS | {"nopython": True, "forceinline": forceinline}
    return _Dispatcher(function, targetoptions=options, pipeline_class=_Compiler)


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Sequence[types.Type], kws: dict[str, types.Type]) -> tuple[object, ...]:
        """numba would compile the helper again for each constant that it is given."""
        return super().get_call_template([types.unliteral(one) for one in args], kws)


class _Compiler(Compiler):
    def compile_extra(self, func: Callable[..., object]) -> CompileResult:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = library = _Library(context.codegen(), func.__qualname__)
        result = super().compile_extra(func)
        library.finalize()
        # numba finds a callee by its entry point for Python. This one leads nowhere, and serves only as that key.
        key = _dynfunc.make_function(result.fndesc.lookup_module(), func.__name__, "", 0, result.environment, ())
        context.insert_user_function(key, result.fndesc, [library])
        return result._replace(entry_point=key)


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
