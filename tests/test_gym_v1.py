"""The compiled environments, against the same tasks in SimPy and against Gymnasium's own vector."""

import copy
import pickle
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
import simpy
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from pyarrow import csv

import mfsim
from mfsim.gym import base, evaluate, skewed, twap

TASKS = ["Execution", "MarketMaking"]
pytestmark = pytest.mark.filterwarnings("ignore:.*v0 is out of date")
SMALL = {"orders": 6000, "tapes": 3, "steps": 12, "messages": 40}


def make(task, count=None, **keys):
    name, keys = (
        f"mfsim.gym:mfsim/{task}-v1",
        {"steps": 12, "messages": 40} | keys if "replay" in keys else SMALL | keys,
    )
    return gymnasium.make_vec(name, count, **keys) if count else gymnasium.make(name, **keys).unwrapped


def written(path, dates):
    """Simulated days, as a user's event file."""
    with path.open("wb") as file:
        for seed, date in enumerate(dates):
            events = mfsim.simulate(stock="aapl_2012", orders=6000, seed=seed, record="events").events
            nanoseconds = (events["time"].to_numpy().clip(0) * 1e9).astype("m8[ns]")
            events = events.replace_schema_metadata(None).set_column(0, "time", [np.datetime64(date) + nanoseconds])
            csv.write_csv(events, file, csv.WriteOptions(include_header=seed == 0))
    return path


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return written(tmp_path_factory.mktemp("day") / "day.csv", ["2024-03-04T10:00"])


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("task", TASKS)
def test_the_checker_passes(task):
    check_env(make(task, render_mode="rgb_array"))
    assert not gymnasium.spec(f"mfsim/{task}-v0").vector_entry_point


def in_simpy(task, env, info, market_keys, own, monkeypatch):
    """The v0 environment, on the same tape and from the same start."""
    if "replay" not in market_keys:
        market_keys = market_keys | {"orders": 6000, "seed": env.pool._simulated.seed(info["tape"], False)}
    market = mfsim.Market(simpy.Environment(), **market_keys)
    market.env.run(info["start"])
    monkeypatch.setattr(base, "starts_of", lambda *_: ([SimpleNamespace(copy=lambda *_: market)], env.pool.scales))
    return gymnasium.make(f"mfsim/{task}-v0", steps=12, render_mode="ansi", **own).unwrapped


@pytest.mark.filterwarnings("ignore::mfsim.MfsimWarning")
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    ("task", "own"),
    [
        ("Execution", {}),
        ("Execution", {"side": "sell", "quantity": 60_000, "taker_fee": 1e-4, "maker_fee": -2e-5}),
        ("Execution", {"latency": 2.5, "quantity": 3000}),
        ("Execution", {"latency": 60.0, "side": "sell"}),
        ("Execution", {"quantity": 9000, "taker_fee_per_unit": 0.003, "maker_fee_per_unit": -0.002}),
        ("MarketMaking", {}),
        ("MarketMaking", {"quantity": 20_000, "limit": 1, "maker_fee": -2e-5}),
        ("MarketMaking", {"latency": 0.3, "limit": 50}),
        ("MarketMaking", {"latency": 14.0, "limit": 50, "taker_fee": 1e-4}),
    ],
)
def test_an_episode_is_the_one_that_a_trader_has_in_simpy(task, own, real, day, monkeypatch):
    keys = {"replay": day} if real else {"stock": "aapl_2012"}
    if "maker_fee" in own:
        keys |= {"response": {"Y": 2, "decay": [3, 900], "weights": [0.6, 0.4]}, "inverse": real, "multiplier": 20}
    env, rng, fills = make(task, render_mode="ansi", **keys, **own), np.random.default_rng(0), 0
    for seed in range(6):
        observation, info = env.reset(seed=seed)
        plain, over = in_simpy(task, env, info, keys, own, monkeypatch), False
        assert observation == pytest.approx(plain.reset()[0])
        while not over:
            action = rng.choice([0, 0, rng.uniform(-1.2, 1.2), 1], 2) * (1 if task == "Execution" else -1)
            ours, theirs = env.step(action), plain.step(action)
            assert ours[0] == pytest.approx(theirs[0]) and ours[1] == pytest.approx(theirs[1], abs=1e-9)
            assert ours[2:4] == theirs[2:4] and {name: ours[4][name] for name in theirs[4]} == pytest.approx(theirs[4])
            assert env.render() == plain.render()
            over = ours[2] or ours[3]
        fills += len(plain.trader.fills)
    assert fills > 10
    assert len(env._episodes.batch.exchange.returns) > 64 or own.get("quantity") != 60_000  # it stopped for room


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("limit", [{}, {"max_episode_steps": 2}, {"max_episode_steps": 12}], ids=str)
def test_the_vector_is_its_single_environments_side_by_side(task, mode, limit):
    envs = make(task, 5, autoreset_mode=mode, **limit)
    singles = make(task, 5, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **limit)
    assert type(envs).__name__ == "TapeVectorEnv" and envs.metadata["autoreset_mode"] is mode
    assert data_equivalence(envs.reset(seed=7), singles.reset(seed=7), exact=True)
    envs.action_space.seed(0)
    ends = 0
    for _ in range(40):
        actions = envs.action_space.sample()
        ours = envs.step(actions)
        assert data_equivalence(ours, singles.step(actions), exact=True) and ours[0] in envs.observation_space
        over = ours[2] | ours[3]
        ends += over.sum()
        if mode is AutoresetMode.DISABLED and over.any():
            with pytest.raises(mfsim.MfsimError, match="Call reset"):
                envs.step(actions)
            assert data_equivalence(*(one.reset(options={"reset_mask": over}) for one in (envs, singles)), exact=True)
    assert ends >= 15


def test_a_tape_and_a_start_name_an_episode():
    envs, env = make("MarketMaking", 4), make("MarketMaking")
    assert envs.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    observations, infos = envs.reset(seed=0)
    assert len(set(infos["start"])) == 4
    assert (env.reset(options={name: infos[name][2] for name in ("tape", "start")})[0] == observations[2]).all()
    again = envs.reset(options={"tape": infos["tape"][::-1], "start": infos["start"][::-1]})[0]
    assert (again == observations[::-1]).all()
    assert (evaluate(envs, skewed, range(6)) == evaluate(env, skewed, range(6))).all()


def test_tapes_for_testing_are_others_in_the_same_units():
    pools = [make("Execution", **keys).pool for keys in ({}, {"split": "test"}, {"tapes": 1}, {"seed": 1})]
    tapes = [{span.tape.tape.rows.tobytes() for span in pool._spans} for pool in pools]
    assert list(map(len, tapes)) == [3, 3, 1, 3] and len(set.union(*tapes)) == 9
    assert pools[0].scales == pools[1].scales == pools[2].scales and pools[0].nbytes > 2 * pools[2].nbytes


def test_renewal_replaces_the_oldest_tape_in_this_environment_alone():
    env, other = make("Execution", renew_every=10), make("Execution")
    assert env.pool._spans[0].tape is other.pool._spans[0].tape
    env.reset(seed=0)
    tapes = np.array([env.reset()[1]["tape"] for _ in range(49)])
    oldest = np.arange(1, 50) // 10
    assert np.all((oldest <= tapes) & (tapes < oldest + 3)) and tapes.max() == 6 and len(env.pool) == 3
    assert {other.reset(seed=seed)[1]["tape"] for seed in range(20)} == {0, 1, 2}


def test_the_test_of_real_data_comes_after_its_training(day, tmp_path):
    def drawn(path, split):
        return make("Execution", 200, replay=path, split=split).reset(seed=0)[1]

    train, test, whole = (drawn(day, split)["start"] for split in ("train", "test", "all"))
    assert train.max() + 12 * make("Execution", replay=day).pool.scales.interval <= test.min()
    assert whole.min() < train.mean() and whole.max() > test.mean()
    days = written(tmp_path / "days.csv", [f"2024-03-0{date}T10:00" for date in (4, 5, 6)])
    assert [set(drawn(days, split)["tape"]) for split in ("train", "test", "all")] == [{0, 1}, {2}, {0, 1, 2}]


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_goes_on_by_itself(copied):
    envs = make("Execution", 2)
    actions = twap(envs.reset(seed=0)[0])
    envs.step(actions)
    other, expected = copied(envs), [envs.step(actions) for _ in range(15)]
    del envs
    assert data_equivalence([other.step(actions) for _ in range(15)], expected, exact=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stock": "azn"}, "use the v0"),
        ({"response": "fitted"}, "use the v0"),
        ({"steps": 10**5}, "outlast"),
        ({"tapes": 0}, "tapes must be"),
        ({"tapes": 10**9}, "Ask for fewer"),
        ({"split": "tests"}, "Did you mean test"),
        ({"split": "all"}, "for real days"),
        ({"replay": "day.csv", "tapes": 3}, "neither tapes"),
        ({"replay": "absent.csv"}, "absent.csv"),
        ({"latency": -1}, "latency must be"),
        ({"penalty": 1}, "Unknown key"),
        ({"autoreset_mode": "never"}, "Unknown autoreset_mode"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        make("Execution", 2, **keys)


def test_bad_calls():
    envs, env = make("Execution", 2), make("Execution")
    for act, message in [
        (lambda: envs.step(np.zeros((2, 2))), "Call reset"),
        (lambda: env.step((0, 0)), "Call reset"),
        (lambda: env.reset(options={"tape": 3, "start": 50}), "from 0 to 2"),
        (lambda: env.reset(options={"tape": 0, "start": 1e6}), "start must be"),
        (lambda: envs.reset(seed=[1, 2, 3]), "one for each"),
        (lambda: (envs.reset(), envs.step(np.zeros(2))), r"shape \(2, 2\)"),
        (lambda: envs.step(np.full((2, 2), np.nan)), "no NaN"),
    ]:
        with pytest.raises(mfsim.MfsimError, match=message):
            act()


@pytest.mark.parametrize(
    ("task", "keys", "message"),
    [
        ("MarketMaking", {"penalty": float("inf")}, "penalty must be a number"),
        ("MarketMaking", {"latency": 1e4}, "100 steps at most"),
        ("Execution", {"latency": 1e4}, "would outlast"),
        ("Execution", {"quantiy": 3}, "Did you mean quantity"),
        ("Execution", {"quantity": 10**12}, r"from 1 to 1e\+09"),
    ],
)
def test_keys_past_their_limits(task, keys, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        make(task, **keys)


def test_latency_does_not_carry_an_episode_into_the_test_data(day):
    env = make("Execution", replay=iter([day]), latency=20)
    span = env.pool._spans[0]
    env.reset(options={"tape": 0, "start": span.end - env.pool._length})
    while not env.step([0, 0.01])[2]:
        pass
    assert span.end - 21 < env._episodes.batch.episodes["now"][0] <= span.end + 1e-6


def test_a_bad_call_leaves_every_episode_as_it_was():
    envs, same = make("Execution", 2), make("Execution", 2)
    envs.reset(seed=[np.int64(1), np.int64(2)])
    start = same.reset(seed=1)[1]["start"][1]
    for options in ({"tape": [0, 9], "start": start}, {"strat": start}, {"reset_mask": None}):
        with pytest.raises(mfsim.MfsimError, match=next(iter(options))):
            envs.reset(options=options)
    for actions in ("ab", {}, [[0], [0, 1]]):
        with pytest.raises(mfsim.MfsimError, match="The actions must be numbers"):
            envs.step(actions)
    assert data_equivalence(envs.step(np.ones((2, 2))), same.step(np.ones((2, 2))), exact=True)
