"""A matrix product, as the compiled form of a component's `add_up`. One family spends most of its time here.

numba's loops keep the sums in memory. LLVM's own vectors stay in registers, and take a third of the time.
"""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

_INDEX = ir.IntType(32)
_AT_ONCE = 4  # values. It must divide their count


@intrinsic
def add_up(
    _: Context,
    halves: types.Type,
    values: types.Type,
    low: types.Type,
    high: types.Type,
    coefficients: types.Type,
    even: types.Type,
    odd: types.Type,
) -> tuple[Signature, Callable[..., ir.Value]]:
    """`halves` is a pair of tuples, for `values`. The first is summed into `even`, and the second into `odd`."""
    return types.none(halves, values, low, high, coefficients, even, odd), _generate


def _generate(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    evens = len(signature.args[0][0])
    count, width = signature.args[4].shape
    arrays = zip(signature.args[1:], arguments[1:], strict=True)
    values, low, high, weights, *results = (context.make_array(kind)(context, builder, a).data for kind, a in arrays)

    def vector_at(array: ir.Value, start: int, length: int) -> ir.Value:
        kind = ir.VectorType(array.type.pointee, length)
        return builder.load(builder.bitcast(builder.gep(array, [_INDEX(start)]), kind.as_pointer()), align=4)

    for i in range(count):
        place = [0, i] if i < evens else [1, i - evens]
        builder.store(builder.extract_value(arguments[0], place), builder.gep(values, [_INDEX(i)]))
    sums = [ir.VectorType(ir.FloatType(), width)([0.0] * width)] * 2
    for start in range(0, count, _AT_ONCE):
        held = builder.fptrunc(vector_at(values, start, _AT_ONCE), ir.VectorType(ir.FloatType(), _AT_ONCE))
        for beyond, ends in (("<", low), (">", high)):
            end = vector_at(ends, start, _AT_ONCE)
            held = builder.select(builder.fcmp_unordered(beyond, held, end), end, held)
        for i in range(start, start + _AT_ONCE):
            repeated = builder.shuffle_vector(held, held, ir.VectorType(_INDEX, width)([i - start] * width))
            half = 0 if i < evens else 1
            term = builder.fmul(vector_at(weights, i * width, width), repeated)
            sums[half] = builder.fadd(sums[half], term)
    for total, result in zip(sums, results, strict=True):
        builder.store(total, builder.bitcast(result, total.type.as_pointer()), align=4)
    return context.get_dummy_value()
