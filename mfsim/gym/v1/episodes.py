"""Some environments' episodes, side by side: it draws their starts, and drives the compiled steps."""

import inspect
import math
from collections import Counter
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from mfsim import jit
from mfsim.api.market import Market
from mfsim.codes import BUY, SELL, sign_of
from mfsim.config.dotted import top
from mfsim.engine.compiler.arrays import view_of
from mfsim.errors import MfsimError, unknown
from mfsim.gym import rendering, tasks
from mfsim.gym.v1 import steps
from mfsim.gym.v1.account import wealth_at
from mfsim.gym.v1.pool import Pool, Span
from mfsim.gym.v1.state import EPISODE, OWN_ORDER, REQUEST, TASK, Batch
from mfsim.gym.v1.tapes import RESTING
from mfsim.parameters import whole
from mfsim.trading.account import Account
from mfsim.trading.contract import ContractKeys, tick_value, to_price
from mfsim.trading.exchange import venue
from mfsim.trading.exchange.state import ExchangeState, empty_state, make_room
from mfsim.trading.order import LARGEST_ORDER
from mfsim.trading.trader import side_index

# Each task's own keys, with their defaults.
TASKS: dict[str, dict[str, Any]] = {
    "execution": {"side": "buy", "quantity": None, "steps": 40, "messages": 100},
    "market_making": {"quantity": None, "limit": 5, "penalty": 0.01, "steps": 100, "messages": 100},
}
MARKET_KEYS = tuple(inspect.signature(Market).parameters)[1:-1]  # without env and **keys
MOST_ENVIRONMENTS = 2**16
LONGEST_LATENCY = 100  # steps. Each holds memory for the orders on their way
MOST_STEPS = 10**9
MOST_MESSAGES = 10**9
ORDERS_A_STEP = 2  # the most that a step sends
REQUESTS_A_STEP = 5
SPARE_ORDERS = 4


class Episodes:
    def __init__(self, task: str, count: int, keys: Mapping[str, Any]) -> None:
        if task not in TASKS:
            raise unknown("task", task, TASKS)
        self.count = whole("num_envs", count, 1, MOST_ENVIRONMENTS)
        self.executes = task == "execution"
        keys = dict(keys)
        contract_keys = ContractKeys.taken_from(keys)
        self._task, self.pool = _task_and_pool(TASKS[task], keys, contract_keys)
        self._contract = self.pool.first.contract.overruled(contract_keys)
        self.quantity = int(self._task["quantity"])
        self.lowest_action = 0 if self.executes else -1
        self.action_space = Box(self.lowest_action, 1, (2,), np.float32)
        features = tasks.EXECUTION_FEATURES if self.executes else tasks.MAKING_FEATURES
        self.observation_space = Box(-tasks.LARGEST, tasks.LARGEST, (features,), np.float32)
        self._exchanges = [empty_state(1) for _ in range(self.count)]
        for exchange in self._exchanges:
            exchange.terms = venue.terms_of(self.pool.first.rules)
        self._spans: list[Span | None] = [None] * self.count  # they keep the tapes alive
        self._tapes = np.zeros(self.count, np.int64)
        self._starts = np.zeros(self.count)
        self._depth = np.zeros((2, 2, tasks.DEPTH), np.int64)
        self.batch = Batch(
            task=self._task,
            episodes=np.zeros(self.count, EPISODE),
            orders=np.zeros((self.count, self._task["orders"]), OWN_ORDER),
            requests=np.zeros((self.count, self._task["requests"]), REQUEST),
            actions=np.zeros((self.count, 2)),
            observations=np.zeros((self.count, features), np.float32),
            rewards=np.zeros(self.count),
            exchange=self._exchanges[0],
        )
        self._link()

    def __getstate__(self) -> dict[str, Any]:
        return {name: one for name, one in vars(self).items() if name not in ("_begin", "_step_all")}

    def __setstate__(self, kept: dict[str, Any]) -> None:
        vars(self).update(kept)
        self._link()

    def _link(self) -> None:
        """Addresses hold for one copy, in one process."""
        for name, address in _exchange_kernels().items():
            self._task[name] = address
        self.batch.episodes["exchange"] = [exchange.address for exchange in self._exchanges]
        self.batch.episodes["tape"] = [span.tape.tape.at_hand.address if span else 0 for span in self._spans]
        self._begin = jit.entry_point(steps.begin, self.batch, 0, 0, np.zeros(0, RESTING), 0.0, self._depth)
        self._step_all = jit.entry_point(steps.step_all, self.batch, 0, self._depth)

    @property
    def over(self) -> np.ndarray:
        return self.batch.episodes["steps_left"] == 0

    def named(self, options: Mapping[str, Any]) -> tuple[Span, float] | None:
        """The episode that the options `tape` and `start` name, if there are any."""
        for name in options.keys() - {"tape", "start"}:
            raise unknown("option", name, ("tape", "start"))
        return self.pool.find(options.get("tape"), options.get("start")) if options else None

    def reset(self, i: int, rng: np.random.Generator, named: tuple[Span, float] | None = None) -> None:
        span, start = named or self.pool.draw(rng)
        exchange = self._exchanges[i]
        tape = span.tape.tape
        checkpoint = span.tape.before(start)
        if len(exchange.orders) < tape.slots:
            make_room(exchange, tape.slots)
        # Whole words are copied at once, where a record would go field by field.
        exchange.scalars.reshape(1).view(np.int64)[:] = checkpoint.scalars
        self._spans[i] = span
        self._tapes[i] = span.number
        self._starts[i] = start
        self.batch.episodes["tape"][i] = tape.at_hand.address
        self.batch.episodes["tick_value"][i] = self._tick_value(span, exchange)
        self._begin(self.batch, i, exchange.own.shape[1], checkpoint.resting, start, self._depth)

    def _tick_value(self, span: Span, exchange: ExchangeState) -> float:
        return tick_value(view_of(exchange.scalars), self._contract, span.tape.opening_mid)

    def step(self) -> None:
        """Step with `batch.actions`, which must be in range.

        An episode that is over stays as it is, with no reward.
        """
        self.batch.rewards[:] = 0
        row = 0
        while (row := self._step_all(self.batch, row, self._depth)) >= 0:
            make_room(self._exchanges[row], 0)

    def end_after(self, most_steps: int) -> np.ndarray:
        """End the episodes that have taken this many steps, and say which they are."""
        reached = self.batch.episodes["steps_taken"] >= most_steps
        self.batch.episodes["steps_left"][reached] = 0
        return reached

    def infos(self) -> dict[str, np.ndarray]:
        wealth = self.batch.episodes["wealth"].copy()
        position = self.batch.episodes["position"].copy()
        where = {"tape": self._tapes.copy(), "start": self._starts.copy()}
        if self.executes:
            return {"shortfall": -wealth, "left": self.quantity - np.abs(position)} | where
        return {"wealth": wealth, "position": position} | where

    def frame(self, i: int) -> rendering.Frame:
        if not self._spans[i]:
            raise MfsimError("There is no episode to render. Call reset().")
        exchange = self._exchanges[i]
        episode = self.batch.episodes[i]
        own = Counter[int]()
        for order in self.batch.orders[i]:
            if order["rests"]:
                own[int(order["price"])] += int(order["remaining"])
        scalars = view_of(exchange.scalars)
        mid = to_price(scalars, (scalars.tape[SELL] - scalars.tape[BUY]) / 2)
        wealth = wealth_at(self.batch.episodes.view(np.recarray)[i], mid)
        depth = venue.depth_of(exchange, rendering.LEVELS)
        return rendering.Frame(depth, own, partial(to_price, scalars), int(episode["position"]), wealth)


def _task_and_pool(
    defaults: Mapping[str, Any], keys: dict[str, Any], contract_keys: ContractKeys
) -> tuple[np.ndarray, Pool]:
    """What can be refused quickly comes before the pool is made."""
    known = (*defaults, *Account._fields, "tapes", "renew_every", "split", *MARKET_KEYS)
    for key in keys:
        if top(key) not in known:
            raise unknown("key", key, known)
    given = {name: keys.pop(name, default) for name, default in defaults.items()}
    task = np.zeros((), TASK)
    account = Account.taken_from(keys)
    count = whole("steps", given["steps"], 1, MOST_STEPS)
    executes = "side" in given
    task["steps"] = count
    task["sign"] = sign_of(side_index(given["side"])) if executes else 0
    task["penalty"] = tasks.checked_penalty(given.get("penalty", 0))
    limit = whole("limit", given.get("limit", 1), 1, LARGEST_ORDER)
    messages = whole("messages", given["messages"], 1, MOST_MESSAGES)
    # At its deadline an execution waits for its orders to come back, and then for its last order to arrive.
    overrun = 2 * account.latency if executes else 0
    pool = Pool(keys, count, messages, overrun)
    contract = pool.first.contract.overruled(contract_keys)
    task["units"] = contract.units
    task["inverse"] = contract.inverse
    task["latency"] = account.latency
    task["maker_fee"] = account.maker_fee
    task["taker_fee"] = account.taker_fee
    task["maker_fee_per_size"] = account.maker_fee_per_unit * contract.lot
    task["taker_fee_per_size"] = account.taker_fee_per_unit * contract.lot
    scales = pool.scales
    longest = LONGEST_LATENCY * scales.interval
    if account.latency > longest:
        raise MfsimError(f"latency is in seconds, and may be {LONGEST_LATENCY} steps at most, which is {longest:.3g}.")
    task["interval"] = scales.interval
    task["spread"] = scales.spread
    task["move"] = scales.move
    if executes:
        task["quantity"] = tasks.execution_quantity(given["quantity"], scales, count)
    else:
        task["quantity"] = tasks.quote_quantity(given["quantity"], scales)
    task["most"] = limit * task["quantity"]
    steps_in_flight = min(math.ceil(account.latency / scales.interval) + 1, count)
    task["orders"] = ORDERS_A_STEP * steps_in_flight + SPARE_ORDERS
    # At the deadline each order is withdrawn, and one is sent.
    task["requests"] = REQUESTS_A_STEP * steps_in_flight + task["orders"]
    return task, pool


@cache
def _exchange_kernels() -> dict[str, int]:
    return {name: venue.kernel_address(name) for name in ("play", "submit", "retract")}
