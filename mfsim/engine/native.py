"""Turn a component's scalar method into an address that the compiled step can call.

`self` becomes a NumPy record of the numbers and arrays that the method reads. One compiled step therefore serves every
component, and a new parameter value needs no new compilation. Calls use numba's own convention, which reports
exceptions (a C callback would swallow them) and costs nothing on entry from Python (a first-class function costs as
much as a thousand orders).
"""

import builtins
import ctypes
import math
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from mfsim.jit import keep_on_disk

_compiled: dict[tuple[Any, np.dtype], Any] = {}
_lock = threading.Lock()


class NativeMethod:
    """`address` takes `pointer` and then the method's arguments. Both are valid while this object lives."""

    def __init__(self, method: Any, argument_types: tuple[type, ...]) -> None:
        self.failure: Exception | None = None  # why numba could not compile it
        self.raised: BaseException | None = None
        self.pointer = 0
        try:
            self._self = _as_record(method.__self__, method.__func__)
            self._code = _compile(method.__func__, self._self.dtype, argument_types)
            self.pointer = self._self.ctypes.data
            self.address = self._code.library.get_pointer_to_function(self._code.fndesc.llvm_func_name)
        except Exception as error:
            self.failure = error
            self._code = self._callback(method, argument_types)
            self.address = ctypes.cast(self._code, ctypes.c_void_p).value

    def _callback(self, method: Callable[..., float], argument_types: tuple[type, ...]) -> Any:
        def callback(result: Any, _exception: int, _self: int, *arguments: float) -> int:
            try:
                result[0] = float(method(*arguments))
            except BaseException as error:
                self.raised = error
                result[0] = math.nan
            return 0

        c_types = (ctypes.c_double if kind is float else ctypes.c_int64 for kind in argument_types)
        result = ctypes.POINTER(ctypes.c_double)
        return ctypes.CFUNCTYPE(ctypes.c_int32, result, ctypes.c_void_p, ctypes.c_void_p, *c_types)(callback)


def _as_record(component: object, function: Any) -> np.ndarray:
    values = {"_": np.asarray(0.0)}  # numba cannot pass an empty record
    for name in sorted(function.__code__.co_names):
        value = getattr(component, name, None)
        if isinstance(value, int | float | list | tuple | np.ndarray | np.number | np.bool_):
            values[name] = np.asarray(value)
    record = np.zeros(1, np.dtype([(name, value.dtype, value.shape) for name, value in values.items()], align=True))
    for name, value in values.items():
        record[name] = value
    return record


def _compile(function: Any, record: np.dtype, argument_types: tuple[type, ...]) -> Any:
    with _lock:
        if (function, record) in _compiled:
            return _compiled[function, record]
        built_in = function.__module__.startswith("mfsim.")
        dispatcher = numba.njit(boundscheck=not built_in)(function)
        # Someone else's code may read globals that change between runs, unseen by numba's cache.
        if built_in:
            keep_on_disk(dispatcher)
        arguments = (numba.from_dtype(record), *(types.float64 if t is float else types.int64 for t in argument_types))
        dispatcher.compile(types.float64(*arguments))
        if built_in or _is_self_contained(function):
            _compiled[function, record] = dispatcher.overloads[arguments]
        return dispatcher.overloads[arguments]


def _is_self_contained(function: Any) -> bool:
    used = (function.__globals__.get(name, builtins) for name in function.__code__.co_names)
    return not function.__closure__ and all(value is math or value is np or value is builtins for value in used)


@intrinsic
def call(typing_context: Any, address: Any, pointer: Any, arguments: Any) -> Any:
    """Call a NativeMethod from compiled code. An exception comes back as NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = (types.voidptr, *arguments)
        prototype = context.call_conv.get_function_type(types.float64, kinds)
        function = builder.inttoptr(values[0], prototype.as_pointer())
        record = builder.inttoptr(values[1], context.get_value_type(types.voidptr))
        unpacked = [builder.extract_value(values[2], i) for i in range(len(arguments))]
        status, result = context.call_conv.call_function(builder, function, types.float64, kinds, [record, *unpacked])
        return builder.select(status.is_error, context.get_constant(types.float64, math.nan), result)

    return types.float64(address, pointer, arguments), generate
