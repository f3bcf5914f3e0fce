"""Train a policy with Stable-Baselines3's PPO, and score it against the baselines on tapes that it never saw.

    pip install ".[gym]" stable-baselines3
    python docs/examples/learn_policy.py
    python docs/examples/learn_policy.py --task MarketMaking --keys penalty=0 --replay YOUR_FILE

Training is on simulated days of AAPL, and takes a few minutes. With --replay, the policy is also scored on that real
day. To train on a market like your own file's, add --keys calibration=FOLDER family=reactive.
"""

import argparse

import gymnasium
import numpy as np
import torch
import yaml
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from mfsim.gym import evaluate, passive, skewed, twap

BASELINES = {
    "Execution": {"twap": twap, "passive": passive},
    "MarketMaking": {"skewed": skewed, "a spread behind": lambda seen: np.ones((len(seen), 2))},
}
MARKET_KEYS = ("stock", "calibration", "family", "orders", "tapes")  # a real day takes none of these

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--task", choices=BASELINES, default="Execution")
parser.add_argument("--keys", nargs="*", default=[], metavar="KEY=VALUE", help="of the environment")
parser.add_argument("--replay", nargs="+", metavar="FILE", help="a real day, to score the policy on")
parser.add_argument("--training", type=float, default=1.5e6, help="steps")
parser.add_argument("--episodes", type=int, default=4096, help="for each score")
parser.add_argument("--seed", type=int, default=0, help="of the training")
arguments = parser.parse_args()
name = f"mfsim.gym:mfsim/{arguments.task}-v1"
keys = {key: yaml.safe_load(value) for key, _, value in (word.partition("=") for word in arguments.keys)}
data_keys = {key: keys.pop(key) for key in list(keys) if key.startswith("data.")}  # how to read the real day


class Adapter(VecEnv):
    """Stable-Baselines3 has a vector interface of its own. This puts it on Gymnasium's."""

    def __init__(self, envs):
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self):
        return self.envs.reset(seed=arguments.seed * self.num_envs)[0]

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        # The policy sees the time that is left, so a truncated episode has no future to bootstrap from.
        observations, rewards, terminated, truncated, _ = self.envs.step(self.actions)
        return observations, rewards, terminated | truncated, [{} for _ in rewards]

    def get_attr(self, attr_name, indices=None):
        return [getattr(self.envs, attr_name)] * self.num_envs

    def close(self):
        self.envs.close()

    set_attr = env_method = env_is_wrapped = None  # PPO does not use these


# 1. Make the environments, all of them now, so that a file that cannot be read does not waste a training.
# After every 500 episodes a new tape replaces the oldest, so the policy cannot learn the pool by heart.
envs = gymnasium.make_vec(name, 256, autoreset_mode="SameStep", renew_every=500, **keys)
tests = {"Simulated days that it never saw": gymnasium.make_vec(name, 256, split="test", **keys)}
if arguments.replay:
    task_keys = {key: value for key, value in keys.items() if key not in MARKET_KEYS} | {"quantity": envs.quantity}
    tests["The real day"] = gymnasium.make_vec(
        name, 256, replay=arguments.replay, split="all", **task_keys, **data_keys
    )

# 2. Train.
torch.set_num_threads(1)
scaled = VecNormalize(Adapter(envs), norm_obs=False)
settings = {"n_steps": 40, "batch_size": 1024, "n_epochs": 4, "gamma": 0.99, "gae_lambda": 0.8}
model = PPO("MlpPolicy", scaled, seed=arguments.seed, policy_kwargs={"log_std_init": -1.0}, **settings)
model.learn(int(arguments.training))


def learnt(observations):
    return model.predict(observations, deterministic=True)[0]


# 3. Score. Every policy meets the same episodes, so the price's own move mostly cancels out of a difference.
for title, test in tests.items():
    seeds = range(arguments.episodes)
    rows = {"learnt": evaluate(test, learnt, seeds)}
    for label, baseline in BASELINES[arguments.task].items():
        rows[f"learnt − {label}"] = rows["learnt"] - evaluate(test, baseline, seeds)
    # Episodes overlap, so more of them than the pool can hold end to end add little evidence.
    error = np.sqrt(1 / len(seeds) + 1 / test.pool.disjoint_episodes)
    print(f"{title}, with room for {test.pool.disjoint_episodes} episodes end to end: mean reward ± standard error")
    for label, values in rows.items():
        print(f"  {label:26}{values.mean():8.2f} ± {values.std() * error:.2f}")
