"""python -m benchmarks.free_money_policies: a search for free money among market makers that read the book.

It tunes linear policies for MarketMaking-v1 with no penalty, by the cross-entropy method, and scores the best on tapes
that the search never saw.
"""

import argparse
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np

from mfsim.gym import evaluate
from tools.presets import SOURCES

NAME = "mfsim.gym:mfsim/MarketMaking-v1"
CANDIDATES, KEPT, ROUNDS, EPISODES, TEST_EPISODES = 24, 6, 10, 64, 2048


def linear(weights: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Time and the spread set both quotes' distance. Position, imbalances and the last move skew them."""
    distance, skew = weights[0] + seen[:, [0, 2]] @ weights[1:3], seen[:, [1, 3, 4, 5]] @ weights[3:]
    return np.column_stack([distance + skew, distance - skew])


def search(keys: dict[str, object], rng: np.random.Generator) -> np.ndarray:
    envs, mean, scatter = gymnasium.make_vec(NAME, EPISODES, **keys), np.zeros(7), np.ones(7)
    for turn in range(ROUNDS):
        candidates = rng.normal(mean, scatter, (CANDIDATES, 7))
        seeds = range(turn * EPISODES, (turn + 1) * EPISODES)
        rewards = [evaluate(envs, partial(linear, weights), seeds).mean() for weights in candidates]
        best = candidates[np.argsort(rewards)[-KEPT:]]
        mean, scatter = best.mean(axis=0), best.std(axis=0) + 0.1  # the floor keeps it from stopping early
    return mean


def score(weights: np.ndarray, keys: dict[str, object]) -> str:
    envs = gymnasium.make_vec(NAME, 256, **keys)
    rewards = evaluate(envs, partial(linear, weights), range(TEST_EPISODES))
    error = rewards.std() * np.sqrt(1 / TEST_EPISODES + 1 / envs.pool.disjoint_episodes)  # episodes overlap
    return f"{rewards.mean():7.2f} ± {error:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stock", nargs="+", choices=list(SOURCES), default=list(SOURCES))
    parser.add_argument("--sizes", nargs="+", type=int, default=[1, 10, 100], help="of a quote, in usual transactions")
    parser.add_argument("--data", type=Path, help="the folder that holds each preset's real file, to score on too")
    parser.add_argument("--maker-fee", type=float, default=0, help="a rebate, below 0, plants a gain to be found")
    arguments = parser.parse_args()
    for stock in arguments.stock:
        usual = gymnasium.make_vec(NAME, 1, stock=stock)  # it also keeps the pool, which the searches share
        for size in arguments.sizes:
            task = {"quantity": size * usual.quantity, "penalty": 0, "maker_fee": arguments.maker_fee}
            weights = search(task | {"stock": stock}, np.random.default_rng(0))
            line = f"{stock:16}{size:4}  test tapes {score(weights, task | {'stock': stock, 'split': 'test'})}"
            if arguments.data:
                pattern, symbol, _ = SOURCES[stock]
                day = {"replay": next(arguments.data.rglob(pattern)), "data": {"symbol": symbol}, "split": "all"}
                line += f"  real day {score(weights, task | day)}"
            print(line, " weights", weights.round(2), flush=True)


if __name__ == "__main__":
    main()
