import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mfsim
from mfsim.gym import evaluate, passive, skewed, twap

pytestmark = pytest.mark.filterwarnings("ignore:.*v0 is out of date")
NAMES = ["mfsim.gym:mfsim/Execution-v0", "mfsim.gym:mfsim/MarketMaking-v0"]


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("name", NAMES)
def test_the_checker_passes_and_a_seed_repeats(name):
    env = gymnasium.make(name, render_mode="rgb_array")
    check_env(env.unwrapped)
    policy = twap if "Execution" in name else skewed
    first = evaluate(env, policy, [1, 2])
    assert first[0] != first[1] and evaluate(gymnasium.make(name), policy, [2]) == first[1]
    assert env.unwrapped.market.result().summary["config"]["response"]["name"] == "square_root"
    assert env.render().shape == (240, 320, 3) and len(np.unique(env.render().reshape(-1, 3), axis=0)) >= 3


@pytest.mark.parametrize("name", NAMES)
def test_vector_environments(name):
    envs = gymnasium.make_vec(name, 3)
    envs.action_space.seed(0)
    assert len(np.unique(envs.reset(seed=0)[0], axis=0)) > 1
    ends = sum(np.sum(np.logical_or(*envs.step(envs.action_space.sample())[2:4])) for _ in range(105))
    assert ends >= 3


@pytest.mark.parametrize("side", ["buy", "sell"])
@pytest.mark.parametrize("account", [{}, {"latency": 5.0, "taker_fee": 1e-4}])
@pytest.mark.parametrize("policy", [twap, passive, lambda _: (0.2, 0.9)])
def test_the_rewards_add_up_to_minus_the_shortfall(side, account, policy):
    env = gymnasium.make(NAMES[0], side=side, quantity=500, **account).unwrapped
    env.reset(seed=4)
    first, sign = env.market.to_price(env.market.mid), 1 if side == "buy" else -1
    (total,) = evaluate(env, policy, [4])
    assert env.trader.position == sign * 500 and not env.trader.orders
    assert total == pytest.approx(1e4 * (env.trader.cash + sign * 500 * first) / (500 * first))


def test_twap_trades_evenly_and_passive_rests():
    env = gymnasium.make(NAMES[0], quantity=400, render_mode="ansi").unwrapped
    observation = env.reset(seed=0)[0]
    assert [env.step(twap(observation))[4]["left"] for _ in range(3)] == [390, 380, 370]
    taken = len(env.trader.fills)
    env.step(passive(observation))
    assert all(fill.passive for fill in env.trader.fills[taken:])
    assert env.trader.position > 30 or "yours" in env.render()
    assert {len(line.split()[1]) for line in env.render().splitlines()[:-1]} == {len("585.00")}


def test_market_making_pays_wealth_less_the_penalty_and_keeps_its_limit():
    totals = []
    for penalty in (0, 0.5):
        env, inventories = gymnasium.make(NAMES[1], penalty=penalty, quantity=50, limit=2).unwrapped, []
        env.reset(seed=1)
        steps = [env.step((-0.2, 0.2)) for _ in range(100)]
        inventories = np.array([step[4]["position"] for step in steps]) / 50
        totals.append(sum(step[1] for step in steps))
    assert steps[-1][3] and np.abs(inventories).max() == 2 and all(fill.passive for fill in env.trader.fills)
    assert totals[0] - totals[1] == pytest.approx(0.5 * np.sum(inventories**2))
    spread = env.unwrapped._scales.spread * env.unwrapped.market.currency_tick
    assert totals[0] == pytest.approx(steps[-1][4]["wealth"] / (50 * spread)) != 0


def test_the_papers_model_works_too():
    assert np.isfinite(evaluate(gymnasium.make(NAMES[0], stock="azn", steps=5), twap, range(2))).all()


def test_bad_requests():
    with pytest.raises(mfsim.MfsimError, match="outlast"):
        gymnasium.make(NAMES[0], steps=10**5)
    env = gymnasium.make(NAMES[0]).unwrapped
    env.reset(seed=0)
    with pytest.raises(mfsim.MfsimError, match="two numbers"):
        env.step([np.nan, 0])


def test_episodes_start_in_several_sessions():
    env, sessions = gymnasium.make(NAMES[0]).unwrapped, set()
    for seed in range(40):
        env.reset(seed=seed)
        sessions.add(tuple(env.market.result().trades["time"].to_pylist()[:5]))
    assert len(sessions) == 8


@pytest.mark.parametrize("quantity", [5, 30])
def test_twap_is_even_for_a_small_quantity(quantity):
    env = gymnasium.make(NAMES[0], quantity=quantity)
    observation = env.reset(seed=0)[0]
    left = [env.step(twap(observation))[4]["left"] for _ in range(32)]
    assert left == pytest.approx(quantity * (1 - np.arange(1, 33) / 40), abs=0.501)


def test_the_limit_on_inventory_holds_under_latency():
    env, positions = gymnasium.make(NAMES[1], quantity=100, limit=2, latency=10), []
    for seed in range(5):
        env.reset(seed=seed)
        positions += [env.step([-1, -1])[4]["position"] for _ in range(100)]
    assert 100 < np.abs(positions).max() <= 200
