"""Moves part of a row along, by the C library's `memmove`. numba's loops move one number at a time."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic


@intrinsic
def slide(
    _: Context, table: types.Type, row: types.Type, source: types.Type, target: types.Type, count: types.Type
) -> tuple[Signature, Callable[..., ir.Value]]:
    """`table[row, target : target + count] = table[row, source : source + count]`, with no check of the bounds."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]) -> ir.Value:
        array = context.make_array(table)(context, builder, values[0])
        source, target = (cgutils.get_item_pointer(context, builder, table, array, [values[1], i]) for i in values[2:4])
        cgutils.raw_memmove(builder, target, source, values[4], array.itemsize)
        return context.get_dummy_value()

    return types.none(table, *[types.int64] * 4), generate
