"""Baselines. A policy is a function from an observation to an action, or from a vector's rows of them to its rows."""

from collections.abc import Callable, Iterable

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

Policy = Callable[[np.ndarray], ArrayLike]


def twap(observation: np.ndarray) -> np.ndarray:
    """The policy for `Execution` that sends market orders at an even pace."""
    return np.full((*np.shape(observation)[:-1], 2), (0.25, 0), np.float32)


def passive(observation: np.ndarray) -> np.ndarray:
    """The policy for `Execution` that rests at the best price, and trades what is left at the deadline."""
    return np.full((*np.shape(observation)[:-1], 2), (0, 1), np.float32)


def skewed(observation: np.ndarray) -> np.ndarray:
    """The policy for `MarketMaking` that quotes at the best prices, and moves both quotes against the inventory."""
    inventory = np.asarray(observation, np.float32)[..., 1:2]
    return (inventory * np.array([1, -1], np.float32)).clip(-1, 1)


def evaluate(env: gymnasium.Env | VectorEnv, policy: Policy, seeds: Iterable[int]) -> np.ndarray:
    """The total reward of one episode from each seed. Two policies on the same seeds meet the same episodes.

    Args:
        env: one environment, or a vector of them that resets by itself. Both give the same totals.
        policy: a function from an observation to an action. A vector gives it a row for each environment.
        seeds: whole numbers.
    """
    chosen = [int(seed) for seed in seeds]
    if not isinstance(env, VectorEnv):
        return np.array([_total(env, policy, seed) for seed in chosen])
    totals = [_totals(env, policy, chosen[i : i + env.num_envs]) for i in range(0, len(chosen), env.num_envs)]
    return np.concatenate([np.empty(0), *totals])


def _total(env: gymnasium.Env, policy: Policy, seed: int) -> float:
    observation = env.reset(seed=seed)[0]
    total = 0.0
    over = False
    while not over:
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        total += float(reward)
        over = terminated or truncated
    return total


def _totals(envs: VectorEnv, policy: Policy, seeds: list[int]) -> np.ndarray:
    padded = seeds + seeds[:1] * (envs.num_envs - len(seeds))
    observations = envs.reset(seed=padded)[0]  # type: ignore[arg-type]
    totals = np.zeros(envs.num_envs)
    running = np.ones(envs.num_envs, bool)
    while running.any():
        observations, rewards, terminated, truncated, _ = envs.step(policy(observations))
        totals += rewards * running
        running &= ~(terminated | truncated)
    return totals[: len(seeds)]
