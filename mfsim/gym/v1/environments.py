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
from mfsim.parameters import whole

Info = dict[str, Any]
NO_TIME_LIMIT = -1  # as Gymnasium writes it
METADATA = {"render_modes": rendering.MODES, "render_fps": 10}


class TapeEnv(gymnasium.Env):
    """`Execution-v1` or `MarketMaking-v1`, as `gymnasium.make("mfsim.gym:mfsim/Execution-v1", **keys)` gives it.

    Args:
        task: "execution" or "market_making". The id sets it.
        render_mode: "ansi" or "rgb_array", for the book as text or as a picture.
        side: for execution, "buy" (the default) or "sell".
        quantity: the size to execute, or the size of one quote. By default a tenth of the market's usual volume in an
            episode, or the size of the usual transaction.
        limit: for market making, the largest position either way, in quotes (5).
        penalty: for market making, the charge in each step on the square of the position in quotes (0.01).
        steps: the steps of an episode (40 for execution, and 100 for market making).
        messages: a step lasts as long as this many orders and cancellations usually take (100).
        tapes: how many simulated days the pool holds. By default 32, or as many as fit in 250 MB.
        renew_every: after every so many episodes, a new day replaces the pool's oldest. By default none does.
        split: "train" (the default) or "test", which share no orders. With `replay`, "all" gives both.
        **keys: those of `Market`, such as `stock`, `calibration`, `replay` and `seed`, and those of `Market.trader`.

    Attributes:
        quantity: the size to execute, or the size of one quote.
        pool: the tapes. `len(pool)` counts them, `pool.nbytes` is their memory, and `pool.disjoint_episodes` is how
            many episodes they hold end to end.
    """

    metadata = METADATA

    def __init__(self, task: str, render_mode: str | None = None, **keys: Any) -> None:
        self.render_mode = rendering.checked_mode(render_mode)
        episodes = Episodes(task, 1, keys)
        self._episodes = episodes
        self.action_space = episodes.action_space
        self.observation_space = episodes.observation_space
        self.quantity = episodes.quantity
        self.pool = episodes.pool

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        """Start an episode at random, or the one that the options `tape` and `start` name."""
        super().reset(seed=seed)
        self._episodes.reset(0, self.np_random, self._episodes.named(options or {}))
        return self._episodes.batch.observations[0].copy(), self._info()

    def step(self, action: ArrayLike) -> tuple[np.ndarray, float, bool, bool, Info]:
        """The info has `tape` and `start`, and either `shortfall` and `left`, or `wealth` and `position`."""
        episodes = self._episodes
        batch = self._episodes.batch
        if episodes.over[0]:
            raise MfsimError(tasks.OVER)
        batch.actions[0] = tasks.checked_action(action, episodes.lowest_action)
        episodes.step()
        over = bool(episodes.over[0])
        terminated = over and episodes.executes
        truncated = over and not episodes.executes
        return batch.observations[0].copy(), batch.rewards.item(0), terminated, truncated, self._info()

    def render(self) -> Any:
        """The best ten levels of each side, with the agent's own orders."""
        return self.render_mode and rendering.render(self._episodes.frame(0), self.render_mode)

    def _info(self) -> Info:
        return {name: column.item(0) for name, column in self._episodes.infos().items()}


class TapeVectorEnv(VectorEnv):
    """Many v1 environments, which one compiled call steps, as `gymnasium.make_vec(id, num_envs, **keys)` gives them.

    The results equal those of Gymnasium's `SyncVectorEnv` over single environments, except that `renew_every` counts
    the episodes of all the environments together. The vector has `TapeEnv`'s `quantity` and `pool`, and Gymnasium's
    `single_action_space` and `single_observation_space`.

    Args:
        num_envs: how many environments.
        autoreset_mode: "NextStep" (the default), "SameStep" or "Disabled", as Gymnasium defines them.
        max_episode_steps: truncates each episode after this many steps, as Gymnasium's `TimeLimit` does.
        **keys: those of `TapeEnv`, with `task` and `render_mode`.
    """

    def __init__(
        self,
        task: str,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **keys: Any,
    ) -> None:
        self.render_mode = rendering.checked_mode(render_mode)
        try:
            self._mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = METADATA | {"autoreset_mode": self._mode}
        unlimited = max_episode_steps in (None, NO_TIME_LIMIT)
        self._most_steps = None if unlimited else whole("max_episode_steps", max_episode_steps, 1)
        episodes = Episodes(task, num_envs, keys)
        self._episodes = episodes
        self.num_envs = episodes.count
        self.quantity = episodes.quantity
        self.pool = episodes.pool
        self.single_action_space = episodes.action_space
        self.single_observation_space = episodes.observation_space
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
        each = {name: self._for_each(name, value) for name, value in (options or {}).items()}
        seeds = self._for_each("seed", seed)
        mask = np.array(each.pop("reset_mask", [True] * self.num_envs))
        if mask.dtype != bool:
            raise MfsimError("reset_mask must be True or False for each environment.")
        # All are checked before any environment is reset.
        rows = np.flatnonzero(mask).tolist()
        named = {}
        for i in rows:
            own_options = {name: values[i] for name, values in each.items()}
            named[i] = self._episodes.named(own_options)
        seeded = {i: np_random(whole("seed", seeds[i], 0))[0] for i in rows if seeds[i] is not None}
        for i in rows:
            self._generators[i] = seeded.get(i) or self._generators.get(i) or np_random()[0]
            self._episodes.reset(i, self._generators[i], named[i])
        return self._episodes.batch.observations.copy(), self._infos(mask)

    def step(self, actions: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        """Step every environment. `actions` has a row of two numbers for each."""
        episodes = self._episodes
        batch = self._episodes.batch
        was_over = self._episodes.over
        all_started = len(self._generators) == self.num_envs
        needs_reset = self._mode is not AutoresetMode.NEXT_STEP and was_over.any()
        if needs_reset or not all_started:
            raise MfsimError(tasks.OVER)
        given = tasks.as_numbers(actions)
        if given.shape != batch.actions.shape or np.isnan(given).any():
            raise MfsimError(f"The actions must be numbers in an array of shape {batch.actions.shape}, with no NaN.")
        given.clip(episodes.lowest_action, 1, out=batch.actions)
        episodes.step()
        ended = episodes.over & ~was_over
        terminated = ended & episodes.executes
        truncated = ended & (not episodes.executes)
        if self._most_steps:
            truncated |= episodes.end_after(self._most_steps) & ~was_over
            ended |= truncated
        final = {}
        if self._mode is AutoresetMode.SAME_STEP and ended.any():
            observations = np.full(self.num_envs, None, object)
            for i in np.flatnonzero(ended):
                observations[i] = batch.observations[i].copy()
            final = _masked({"final_obs": observations, "final_info": self._infos(ended)}, ended)
        to_reset = ended if final else was_over
        for row in np.flatnonzero(to_reset).tolist():
            episodes.reset(row, self._generators[row])
        infos = self._infos(np.ones_like(ended)) | final
        return batch.observations.copy(), batch.rewards.copy(), terminated, truncated, infos

    def render(self) -> Any:
        """A tuple, with a frame for each environment."""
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
