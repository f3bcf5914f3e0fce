"""Baselines. A policy is a function from an observation to an action."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Policy = Callable[[np.ndarray], Any]


def twap(observation: np.ndarray) -> np.ndarray:
    """For Execution-v0: market orders at an even pace."""
    return np.array([0.25, 0], np.float32)


def passive(observation: np.ndarray) -> np.ndarray:
    """For Execution-v0: rest at the best price, and trade what is left at the deadline."""
    return np.array([0, 1], np.float32)


def skewed(observation: np.ndarray) -> np.ndarray:
    """For MarketMaking-v0: quote at the best prices, and move both quotes against the inventory."""
    return np.array([observation[1], -observation[1]], np.float32).clip(-1, 1)


def evaluate(env: Any, policy: Policy, seeds: Iterable[int]) -> np.ndarray:
    """The total reward of one episode from each seed. Two policies on the same seeds are paired."""
    totals = []
    for seed in seeds:
        observation, total, over = env.reset(seed=int(seed))[0], 0.0, False
        while not over:
            observation, reward, terminated, truncated, _ = env.step(policy(observation))
            total, over = total + reward, terminated or truncated
        totals.append(total)
    return np.array(totals)
