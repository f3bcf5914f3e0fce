"""The `market` record as users' compiled methods get it: no field can be set, and every array is read-only.

The engine relies on the record's sums, so a write could crash it. A few of numba's functions write to a read-only array
without a check, so the method also works on a copy of the record. LLVM drops that copy where it can see no need.
"""

import math
from collections.abc import Callable, Sequence

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array

from mfsim.engine.view.record import MARKET

_FIELDS = numba.from_dtype(MARKET)


class _ReadOnlyRecord(types.Type):
    """The type of a record that cannot be written. Its value is the record's address."""


READ_ONLY_MARKET = _ReadOnlyRecord("MarketRecord")
register_model(_ReadOnlyRecord)(models.OpaqueModel)


def _type_of(name: str) -> types.Type:
    kind = _FIELDS.typeof(name)
    return types.Array(kind.dtype, kind.ndim, "C", readonly=True) if isinstance(kind, types.Array) else kind


@infer_getattr
class _Fields(AttributeTemplate):
    key = _ReadOnlyRecord

    def generic_resolve(self, record: _ReadOnlyRecord, name: str) -> types.Type | None:
        return _type_of(name) if name in _FIELDS.fields else None


@lower_getattr_generic(_ReadOnlyRecord)
def _field(context: BaseContext, builder: ir.IRBuilder, _: _ReadOnlyRecord, record: ir.Value, name: str) -> ir.Value:
    kind = _type_of(name)
    shape = MARKET[name].shape
    start = builder.gep(record, [context.get_constant(types.intp, _FIELDS.offset(name))])
    start = builder.bitcast(start, context.get_data_type(kind.dtype if shape else kind).as_pointer())
    if not shape:
        return builder.load(start)
    array = context.make_array(kind)(context, builder)
    size = MARKET[name].base.itemsize
    strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    lengths = [context.get_constant(types.intp, length) for length in shape]
    steps = [context.get_constant(types.intp, stride) for stride in strides]
    populate_array(array, start, lengths, steps, itemsize=size, meminfo=None)
    return array._getvalue()


@intrinsic
def private_copy(_: Context, record: _ReadOnlyRecord) -> tuple[Signature, Callable[..., ir.Value]]:
    """Copy the record to the stack of the function that calls this."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]) -> ir.Value:
        words = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), MARKET.itemsize // 8))
        copy = builder.bitcast(words, values[0].type)
        cgutils.raw_memcpy(builder, copy, values[0], context.get_constant(types.intp, MARKET.itemsize), 1)
        return copy

    return record(record), generate
