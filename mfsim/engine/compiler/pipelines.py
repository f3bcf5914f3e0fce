"""What mfsim adds to numba's compilation of a user's code."""

from typing import Any

from numba.core import ir, ir_utils
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing

from mfsim.engine.compiler.integers import GuardIntegers
from mfsim.engine.compiler.read_only import READ_ONLY_MARKET, private_copy


@register_pass(mutates_CFG=False, analysis_only=False)
class _CopyMarket(FunctionPass):
    _name = "mfsim_copy_market"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        if not (state.args and state.args[-1] == READ_ONLY_MARKET):
            return False
        code = state.func_ir
        block = code.blocks[min(code.blocks)]
        index = max(i for i, one in enumerate(block.body) if isinstance(getattr(one, "value", None), ir.Arg))
        argument = block.body[index]
        place = block.body[index].loc
        function, given = (block.scope.redefine(name, place) for name in ("$private_copy", "$given"))
        block.body[index : index + 1] = [
            ir.Assign(argument.value, given, place),
            ir.Assign(ir.Global("private_copy", private_copy, place), function, place),
            ir.Assign(ir.Expr.call(function, [given], (), place), argument.target, place),
        ]
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


class UsersHelper(CompilerBase):
    """numba's usual pipeline, with the guards."""

    added: tuple[type, ...] = (GuardIntegers,)

    def define_pipelines(self) -> list[object]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        for one in self.added:
            passes.add_pass_after(one, IRProcessing)
        passes.finalize()
        return [passes]


class UsersMethod(UsersHelper):
    added = (GuardIntegers, _CopyMarket)
