"""Gymnasium's two interfaces to the same compiled episodes."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from mfsim.errors import MfsimError, unknown
from mfsim.gym import rendering, tasks
from mfsim.gym.v1.episodes import Episodes

Info = dict[str, Any]
METADATA = {"render_modes": rendering.MODES, "render_fps": 10}


class TapeEnv(gymnasium.Env):
    """One v1 environment. docs/gym.md has its keys.

    Attributes:
        quantity: the size to execute, or of one quote.
        pool: its tapes. `len(pool)` counts them, `pool.nbytes` is their memory, and `pool.disjoint_episodes` is how
            many episodes they hold end to end.
    """

    metadata = METADATA

    def __init__(self, task: str, render_mode: str | None = None, **keys: Any) -> None:
        self.render_mode = rendering.checked_mode(render_mode)
        self._episodes = episodes = Episodes(task, 1, keys)
        self.action_space, self.observation_space = episodes.action_space, episodes.observation_space
        self.quantity, self.pool = episodes.quantity, episodes.pool

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        super().reset(seed=seed)
        self._episodes.reset(0, self.np_random, options)
        return self._episodes.batch.observations[0].copy(), self._info()

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, Info]:
        episodes, batch = self._episodes, self._episodes.batch
        if episodes.over[0]:
            raise MfsimError(tasks.OVER)
        batch.actions[0] = tasks.checked_action(action, episodes.lowest_action)
        episodes.step()
        over = bool(episodes.over[0])
        ends = over and episodes.executes, over and not episodes.executes
        return batch.observations[0].copy(), batch.rewards.item(0), *ends, self._info()

    def render(self) -> Any:
        return self.render_mode and rendering.render(self._episodes.frame(0), self.render_mode)

    def _info(self) -> Info:
        return {name: column.item(0) for name, column in self._episodes.infos().items()}


class TapeVectorEnv(VectorEnv):
    """Many v1 environments, which one compiled call steps. It has the attributes of `TapeEnv`.

    It gives what Gymnasium's `SyncVectorEnv` of single environments gives, in each `autoreset_mode`.
    """

    def __init__(
        self,
        task: str,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keys: Any,
    ) -> None:
        self.render_mode = rendering.checked_mode(render_mode)
        try:
            self._mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = METADATA | {"autoreset_mode": self._mode}
        self._episodes = episodes = Episodes(task, num_envs, keys)
        self.num_envs, self.quantity, self.pool = episodes.count, episodes.quantity, episodes.pool
        self.single_action_space, self.single_observation_space = episodes.action_space, episodes.observation_space
        self.action_space = batch_space(episodes.action_space, self.num_envs)
        self.observation_space = batch_space(episodes.observation_space, self.num_envs)
        self._generators: dict[int, np.random.Generator] = {}  # of the environments that have been reset

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        """Environment i gets the seed `seed + i`. The options `tape` and `start` are one value, or one for each."""
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        given = {"seed": seed, "reset_mask": True} | (options or {})
        each = {
            name: self._for_each(name, given[name]) for name in given.keys() & {"seed", "reset_mask", "tape", "start"}
        }
        for i in range(self.num_envs):
            own = {name: values[i] for name, values in each.items()}
            if own["reset_mask"]:
                if own["seed"] is not None or i not in self._generators:
                    self._generators[i] = np_random(own["seed"])[0]
                self._episodes.reset(i, self._generators[i], own)
        return self._episodes.batch.observations.copy(), self._infos(np.array(each["reset_mask"], bool))

    def step(self, actions: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        episodes, batch, was_over = self._episodes, self._episodes.batch, self._episodes.over
        if len(self._generators) < self.num_envs or (self._mode is not AutoresetMode.NEXT_STEP and was_over.any()):
            raise MfsimError(tasks.OVER)
        given = np.asarray(actions, float)
        if given.shape != batch.actions.shape or np.isnan(given).any():
            raise MfsimError(f"The actions must be numbers in an array of shape {batch.actions.shape}, with no NaN.")
        given.clip(episodes.lowest_action, 1, out=batch.actions)
        episodes.step()
        ended, final = episodes.over & ~was_over, {}
        if self._mode is AutoresetMode.SAME_STEP and ended.any():
            observations = np.full(self.num_envs, None, object)
            for i in np.flatnonzero(ended):
                observations[i] = batch.observations[i].copy()
            final = _masked({"final_obs": observations, "final_info": self._infos(ended)}, ended)
        for row in np.flatnonzero(ended if final else was_over).tolist():
            episodes.reset(row, self._generators[row])
        ends = ended & episodes.executes, ended & (not episodes.executes)
        return batch.observations.copy(), batch.rewards.copy(), *ends, self._infos(np.ones_like(ended)) | final

    def render(self) -> Any:
        mode = self.render_mode
        return mode and tuple(rendering.render(self._episodes.frame(i), mode) for i in range(self.num_envs))

    def _for_each(self, name: str, value: Any) -> list[Any]:
        values = np.array(value, object)
        if values.shape not in ((), (self.num_envs,)):
            raise MfsimError(f"{name} must be one value, or one for each of the {self.num_envs} environments.")
        return np.broadcast_to(values, self.num_envs).tolist()

    def _infos(self, mask: np.ndarray) -> Info:
        return _masked({name: column * mask for name, column in self._episodes.infos().items()}, mask)


def _masked(infos: Info, mask: np.ndarray) -> Info:
    """In a vector's infos, `_name` says which environments have `name`."""
    return infos | {f"_{name}": mask.copy() for name in infos}
