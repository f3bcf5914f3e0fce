"""The features times their coefficients, which is most of the reactive flow's arithmetic.

numba's loops keep such sums in memory. So the function has a second form in LLVM's vectors, which stay in registers.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from mfsim.components.reactive.features import EVENS
from mfsim.jit import lowered


@lowered
def add_up(values: Any, low: Any, high: Any, coefficients: Any, even: Any, odd: Any) -> None:
    """Hold each feature within its range, and sum the even and the odd ones' rows of coefficients. All is float32."""
    terms = coefficients * np.clip(np.array(values, np.float32), low, high)[:, None]
    even[:], odd[:] = terms[:EVENS].sum(axis=0), terms[EVENS:].sum(axis=0)


@type_callable(add_up)
def _returns_nothing(_: Any) -> Any:
    return lambda values, low, high, coefficients, even, odd: types.none


@lower_builtin(add_up, types.UniTuple, *[types.NestedArray] * 5)
def _in_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    count, width = signature.args[3].shape
    row, index = ir.VectorType(ir.FloatType(), width), ir.IntType(32)
    arrays = zip(signature.args[1:], arguments[1:], strict=True)
    low, high, coefficients, *results = (context.make_array(kind)(context, builder, one).data for kind, one in arrays)
    sums = [row([0.0] * width)] * 2
    for i in range(count):
        value = builder.fptrunc(builder.extract_value(arguments[0], i), ir.FloatType())
        for beyond, ends in (("<", low), (">", high)):
            end = builder.load(builder.gep(ends, [index(i)]))
            value = builder.select(builder.fcmp_unordered(beyond, value, end), end, value)
        first = builder.insert_element(row(ir.Undefined), value, index(0))
        repeated = builder.shuffle_vector(first, first, ir.VectorType(index, width)([0] * width))
        weights = builder.load(
            builder.bitcast(builder.gep(coefficients, [index(i * width)]), row.as_pointer()), align=4
        )
        sums[i >= EVENS] = builder.fadd(sums[i >= EVENS], builder.fmul(weights, repeated))
    for total, result in zip(sums, results, strict=True):
        builder.store(total, builder.bitcast(result, row.as_pointer()), align=4)
    return context.get_dummy_value()
