"""The moments of a market that v0 episodes start from, and its usual scales."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import simpy

from mfsim.api.market import Market
from mfsim.config.resolution import resolve
from mfsim.errors import MfsimError
from mfsim.gym.tasks import MARGIN, OUTLASTS, Scales, stride_of, usual_move, with_default_stock
from mfsim.trading.contract import ContractKeys

COUNT = 32  # of starts
SESSIONS = 8
MOST_ORDERS = 2_000_000  # in all the sessions, unless one alone has more
TRIAL = 20_000  # orders, for a market that has no session
TRIAL_EPISODES = 4  # a trial is at least this many episodes long


Starts = tuple[list[Market], Scales]


def starts_of(keys: Mapping[str, Any], messages: int, steps: int) -> Starts:
    """The environments of one process share them, if their keys are plain values."""
    keys = with_default_stock(keys)
    are_plain = all(isinstance(value, str | int | float) for value in keys.values())
    if are_plain and keys.get("calibration") is None:
        return _shared(json.dumps(keys, sort_keys=True), messages, steps)
    return _measured(keys, messages, steps)


@lru_cache(4)
def _shared(keys: str, messages: int, steps: int) -> Starts:
    return _measured(json.loads(keys), messages, steps)


def _measured(keys: dict[str, Any], messages: int, steps: int) -> Starts:
    model_keys = dict(keys)
    ContractKeys.taken_from(model_keys)
    has_end = resolve(model_keys).session or keys.get("orders")
    limited = keys if has_end else keys | {"orders": max(TRIAL, TRIAL_EPISODES * steps * messages)}
    env = simpy.Environment()
    trial = Market(env, **limited)
    env.run(trial.done)
    run = trial.result()
    flow = run.summary["flow"]
    sizes = run.trades["size"].to_numpy()
    duration = env.now
    interval = messages * duration / max(flow["orders"] + flow["cancellations"], 1)
    if not sizes.any() or steps * interval > (1 - 2 * MARGIN) * duration:
        raise MfsimError(OUTLASTS)
    # A session keeps its depth from start to end, so a policy that knew only one would not know the market.
    sessions = min(max(MOST_ORDERS // flow["orders"], 1), SESSIONS)
    end = (1 - MARGIN) * duration
    starts = np.linspace(MARGIN * duration, end - steps * interval, COUNT).tolist()
    stride = stride_of(interval, duration)
    times = np.arange(interval, end, stride).tolist()
    markets = []
    moves = []
    spreads = []
    first_seed = run.summary["config"]["seed"] * SESSIONS
    for session in range(sessions):
        env = simpy.Environment()
        market = Market(env, **keys | {"seed": first_seed + session})
        own = starts[session::sessions]
        mids = []
        for time in times:
            env.run(time)
            mids.append(market.mid)
            spreads.append(market.spread)
            while own and time >= own[0]:
                markets.append(market.copy(simpy.Environment()))
                own.pop(0)
        moves += np.diff(mids).tolist()
    move = usual_move(moves, interval, stride)
    volume = sizes.sum() * interval / duration
    trade_size = sizes[sizes > 0].mean()
    return markets, Scales(interval, float(np.mean(spreads)), move, volume, trade_size)
