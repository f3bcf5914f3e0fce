"""A set of named arrays that compiled code reaches through one address.

numba unpacks every array that Python hands to a kernel, and passes seven words for each to every helper. With thirty
arrays that costs more than a hundred orders, and most of the time to compile. An `Arrays` is one word instead.
"""

import operator
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import NativeValue, intrinsic, lower_builtin, lower_getattr_generic, models, register_model, unbox

from mfsim import jit
from mfsim.engine.view.record import Ints

_WORD = ir.IntType(64)
_WORDS_PER_MEMBER = 4  # in the table: its address, and up to three lengths
_FOR_WRITING = 1  # this and the next two are arguments of LLVM's prefetch
_KEEP_IN_CACHE = 3
_DATA_CACHE = 1


def record_dtype(fields: type) -> np.dtype:
    """Return a structured dtype, with a field for each annotation of a class.

    A field that is an array is a pair, with a number for each side: two integers for `Ints`, and otherwise two floats.
    """
    kinds: dict[object, object] = {
        int: np.int64,
        float: np.float64,
        Ints: (np.int64, 2),
        np.ndarray: (np.float64, 2),
    }
    return np.dtype([(name, kinds.get(kind, kind)) for name, kind in fields.__annotations__.items()])


def view_of(record: np.ndarray) -> Any:
    """The same memory, with fields that Python reads several times faster than NumPy's."""
    return _structure(record.dtype).from_buffer(record)  # type: ignore[arg-type]


_structure = cache(np.ctypeslib.as_ctypes_type)


class Arrays:
    """A subclass lists its members as annotations. Each is an array, another `Arrays` or None.

    In compiled code a member has `len` and takes whole indices from 0, whose bounds are checked only under
    NUMBA_BOUNDSCHECK=1. An array of no dimensions is its one record. Python may replace a member between two calls,
    with one of the same type.
    """

    address: int

    def __init__(self, **members: Any) -> None:
        table = np.zeros((len(self.__annotations__), _WORDS_PER_MEMBER), np.int64)
        vars(self).update(_table=table, address=table.ctypes.data)
        for name in self.__annotations__:
            setattr(self, name, members[name])

    def __setattr__(self, name: str, member: Any) -> None:
        row = vars(self)["_table"][list(self.__annotations__).index(name)]
        if isinstance(member, np.ndarray):
            if not member.flags.c_contiguous or member.dtype != getattr(self, name, member).dtype:
                raise TypeError(f"{name} must be contiguous, and keep its type.")
            row[: 1 + member.ndim] = member.ctypes.data, *member.shape
        elif member is not None:
            row[0] = member.address
        vars(self)[name] = member

    def members(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__annotations__}

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuilt, (type(self), self.members())

    @property
    def _numba_type_(self) -> "_ArraysType":
        layout = self._layout()
        if layout not in _known_types:
            members = {name: _type_of(member) for name, member in self.members().items()}
            _known_types[layout] = _ArraysType(type(self).__name__, members)
        return _known_types[layout]

    def _layout(self) -> tuple[object, ...]:
        """Return which members are absent. Nothing else varies within a class."""
        layouts = (
            member._layout() if isinstance(member, Arrays) else member is None for member in self.members().values()
        )
        return type(self), *layouts


_known_types: dict[tuple[object, ...], "_ArraysType"] = {}


def _rebuilt(cls: type, members: dict[str, Any]) -> Any:
    return cls(**members)


def _type_of(member: object) -> types.Type:
    if not isinstance(member, np.ndarray):
        return numba.typeof(member)
    element = numba.from_dtype(member.dtype)
    return _ViewType(element, member.ndim) if member.ndim else element


class _ArraysType(types.Type):
    def __init__(self, name: str, members: dict[str, types.Type]) -> None:
        self.members = members
        super().__init__(f"{name}_{zlib.crc32(str(members).encode()):08x}")


class _ViewType(types.Type):
    """A member. Its value is the address of its row in the table."""

    def __init__(self, element: types.Type, ndim: int) -> None:
        self.element = element
        self.ndim = ndim
        super().__init__(f"View({element}, {ndim})")


@register_model(_ArraysType)
@register_model(_ViewType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_ArraysType)
def _from_python(kind: types.Type, instance: ir.Value, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(instance, "address")
    table = c.builder.inttoptr(c.pyapi.long_as_longlong(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(table)


@intrinsic
def at_address(_: Context, example: types.Type, address: types.Type) -> tuple[Signature, Callable[..., ir.Value]]:
    """In compiled code, the `Arrays` that has this address and is of the same class as the example."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return builder.inttoptr(values[1], _WORD.as_pointer())

    return example(example, types.int64), generate


@intrinsic
def prefetch(_: Context, record: types.Type) -> tuple[Signature, Callable[..., ir.Value]]:
    """Have the processor fetch a record of an array, which will soon be written. A wrong index does no harm."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]) -> ir.Value:
        pointer = context.get_value_type(types.voidptr)
        number = ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        hints = [number(_FOR_WRITING), number(_KEEP_IN_CACHE), number(_DATA_CACHE)]
        builder.call(function, [builder.bitcast(values[0], pointer), *hints])
        return context.get_dummy_value()

    return types.none(record), generate


@infer_getattr
class _Members(AttributeTemplate):
    key = _ArraysType

    def generic_resolve(self, kind: types.Type, name: str) -> types.Type | None:
        return kind.members.get(name)


@lower_getattr_generic(_ArraysType)
def _member(context: BaseContext, builder: ir.IRBuilder, kind: types.Type, table: ir.Value, name: str) -> ir.Value:
    member = kind.members[name]
    row = builder.gep(table, [_WORD(_WORDS_PER_MEMBER * list(kind.members).index(name))])
    if member is types.none:
        return context.get_dummy_value()
    if isinstance(member, _ViewType):
        return row
    return builder.inttoptr(_word(builder, row, 0), context.get_value_type(member))


def _word(builder: ir.IRBuilder, row: ir.Value, index: int) -> ir.Value:
    word = builder.load(builder.gep(row, [_WORD(index)]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))  # no kernel changes the table
    return word


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: tuple[types.Type, ...], _: dict) -> Signature | None:
        return types.int64(*arguments) if isinstance(arguments[0], _ViewType) else None


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: tuple[types.Type, ...], _: dict) -> Signature | None:
        view = arguments[0]
        return view.element(view, _index_type(view)) if isinstance(view, _ViewType) else None


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: tuple[types.Type, ...], _: dict) -> Signature | None:
        view = arguments[0]
        return types.none(view, _index_type(view), view.element) if isinstance(view, _ViewType) else None


def _index_type(view: _ViewType) -> types.Type:
    return types.int64 if view.ndim == 1 else types.UniTuple(types.int64, view.ndim)


@lower_builtin(len, _ViewType)
def _length(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
    return _word(builder, values[0], 1)


@lower_builtin(operator.getitem, _ViewType, types.Any)
def _get_item(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    view = signature.args[0]
    return context.unpack_value(builder, view.element, _pointer(context, builder, view, *values))


@lower_builtin(operator.setitem, _ViewType, types.Any, types.Any)
def _set_item(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    view = signature.args[0]
    context.pack_value(builder, view.element, values[2], _pointer(context, builder, view, *values[:2]))
    return context.get_dummy_value()


def _pointer(context: BaseContext, builder: ir.IRBuilder, view: _ViewType, row: ir.Value, index: ir.Value) -> ir.Value:
    indices = [index] if view.ndim == 1 else cgutils.unpack_tuple(builder, index)
    if jit.checks_bounds():
        for axis, position in enumerate(indices):
            # Taken as unsigned, an index below 0 is too large as well.
            outside = builder.icmp_unsigned(">=", position, _word(builder, row, 1 + axis))
            with builder.if_then(outside, likely=False):
                message = f"An index is outside axis {axis} of {view}."
                context.call_conv.return_user_exc(builder, IndexError, (message,))
    offset, *inner = indices
    for axis, position in enumerate(inner, 1):
        offset = builder.add(builder.mul(offset, _word(builder, row, 1 + axis)), position)
    first = builder.inttoptr(_word(builder, row, 0), context.get_data_type(view.element).as_pointer())
    return builder.gep(first, [offset], inbounds=True)
