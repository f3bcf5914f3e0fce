"""Makes the whole numbers of a user's compiled method behave as Python's do.

In numba a whole number wraps around at 2^63, and is 0 when raised to a negative power. So the left operand of each
product, shift and power first passes through a guard. A guard raises where the result would not fit, and the step then
asks Python for that one answer.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import ir, ir_utils
from numba.core.base import BaseContext
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

LARGEST = 2.0**60  # leaves room to add a few such numbers


def _guard(result_size: Callable[..., llvm.Value], as_float: bool = False) -> object:
    """Make a guard for one operation.

    From the operands as floats, `result_size` builds a float that the result's size does not exceed.
    """

    @intrinsic
    def guard(
        typing_context: Context, left: types.Type, right: types.Type
    ) -> tuple[Signature, Callable[..., llvm.Value]]:
        whole = all(isinstance(kind, types.Integer | types.Boolean) for kind in (left, right))

        def generate(
            context: BaseContext, builder: llvm.IRBuilder, signature: Signature, values: Sequence[llvm.Value]
        ) -> llvm.Value:
            if not whole:
                return impl_ret_borrowed(context, builder, signature.return_type, values[0])
            a, b = (context.cast(builder, v, t, types.float64) for v, t in zip(values, signature.args, strict=True))
            size = _llvm(builder, "fabs", result_size(builder, a, b))
            with builder.if_then(builder.fcmp_unordered(">=", size, a.type(LARGEST)), likely=False):
                context.call_conv.return_user_exc(builder, OverflowError)
            return a if as_float else values[0]

        return (types.float64 if whole and as_float else left)(left, right), generate

    return guard


def _llvm(builder: llvm.IRBuilder, name: str, *values: llvm.Value) -> llvm.Value:
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [values[0].type]), values)


_product = _guard(lambda builder, a, b: builder.fmul(a, b))
_shift = _guard(lambda builder, a, b: builder.fmul(a, _llvm(builder, "pow", a.type(2), b)))
_whole_power = _guard(lambda builder, a, b: _llvm(builder, "pow", a, b))
# An exponent that may be negative makes the power a float. Only 0 to a negative power is then left to Python.
_any_power = _guard(lambda builder, a, b: _llvm(builder, "pow", _llvm(builder, "fabs", a), _below_0(builder, b)), True)
_GUARDS = {operator.mul: _product, operator.imul: _product, operator.lshift: _shift, operator.ilshift: _shift}
_POWERS = (operator.pow, operator.ipow, pow)


def _below_0(builder: llvm.IRBuilder, value: llvm.Value) -> llvm.Value:
    return builder.select(builder.fcmp_ordered("<", value, value.type(0)), value, value.type(0))


@register_pass(mutates_CFG=False, analysis_only=False)
class GuardIntegers(FunctionPass):
    _name = "mfsim_guard_integers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            block.body = [new for statement in block.body for new in _guarded(code, block.scope, statement)]
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


def _guarded(code: ir.FunctionIR, scope: ir.Scope, statement: ir.Stmt) -> list[ir.Stmt]:
    """Return the statement, after those that guard its left operand."""
    value = getattr(statement, "value", None)
    if not (isinstance(statement, ir.Assign) and isinstance(value, ir.Expr)):
        return [statement]
    if value.op in ("binop", "inplace_binop"):
        operation = value.fn
        left = value.lhs
        right = value.rhs
    elif value.op == "call" and len(value.args) == 2 and _constant(code, value.func) is pow:
        operation = pow
        left, right = value.args
    else:
        return [statement]
    guard = _GUARDS.get(operation)
    exponent = _constant(code, right)
    if operation in _POWERS:
        guard = _whole_power if isinstance(exponent, int) and exponent >= 0 else _any_power
    if guard is None:
        return [statement]
    place = statement.loc
    function, operand = (scope.redefine(name, place) for name in ("$guard", "$guarded"))
    if value.op == "call":
        value.args = [operand, right]
    else:
        value.lhs = operand
    naming = ir.Assign(ir.Global("guard", guard, place), function, place)
    return [naming, ir.Assign(ir.Expr.call(function, [left, right], (), place), operand, place), statement]


def _constant(code: ir.FunctionIR, variable: ir.Var) -> object:
    return ir_utils.guard(ir_utils.find_const, code, variable)
