"""Gymnasium environments for execution and market making, and baseline policies for them.

>>> env = gymnasium.make("mfsim.gym:mfsim/Execution-v1")  # doctest: +SKIP
"""

from mfsim.errors import missing_extra

try:
    import gymnasium
except ImportError as error:
    raise ImportError(str(missing_extra("mfsim.gym", "gym"))) from error

from mfsim.gym.policies import evaluate, passive, skewed, twap

__all__ = ["evaluate", "passive", "skewed", "twap"]

gymnasium.register("mfsim/Execution-v0", "mfsim.gym.execution:Execution")
gymnasium.register("mfsim/MarketMaking-v0", "mfsim.gym.market_making:MarketMaking")
for _name, _task in (("Execution", "execution"), ("MarketMaking", "market_making")):
    gymnasium.register(
        f"mfsim/{_name}-v1",
        "mfsim.gym.v1.environments:TapeEnv",
        vector_entry_point="mfsim.gym.v1.environments:TapeVectorEnv",
        kwargs={"task": _task},
    )
