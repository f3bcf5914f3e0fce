"""Everything that the compiled episodes read and write. An array with a row for each environment has that row first."""

from typing import Any

import numpy as np

from mfsim.engine.compiler.arrays import Arrays, record_dtype
from mfsim.engine.view.record import Ints
from mfsim.trading.exchange.state import ExchangeState

# Where an episode stands within a step. One that stopped for lack of room goes on from there.
READY, WAITING, WITHDRAWING, COMPLETING = range(4)
PLACE_LIMIT, PLACE_MARKET, REDUCE = range(3)


class Task:
    """What is the same in every episode."""

    sign: int  # of an execution, or 0 for market making
    steps: int
    quantity: int
    most: int  # a market maker's inventory
    penalty: float
    interval: float  # this and the next two are as in `Scales`
    spread: float
    move: float
    latency: float
    maker_fee: float
    taker_fee: float
    maker_fee_per_size: float
    taker_fee_per_size: float
    units: float  # this and the next are as in `Contract`
    inverse: int
    orders: int  # the lengths of a row of `Batch.orders`, and of `Batch.requests`
    requests: int
    play: int  # the addresses of the exchange's kernels
    submit: int
    retract: int


class Episode:
    exchange: int  # the address of its ExchangeState
    tape: int  # and of its Rows
    stage: int
    steps_left: int  # 0 once it is over
    steps_taken: int
    now: float
    until: float  # the end of this step
    first_mid: float
    mid: float
    move: float  # of the mid, in the last step
    position: int
    currency: float  # received, less paid
    underlying: float  # bought, less sold
    tick_value: float  # of one size, at its tape's opening
    wealth: float  # as of the last reward
    owed: float
    quotes: Ints  # the id of each side's latest limit order, or 0
    next_id: int  # orders arrive in turn, so each will get this id from the exchange
    first_request: int
    requests: int


class OwnOrder:
    id: int
    side: int
    price: int
    remaining: int  # 0 in a free slot
    filled: int
    rests: int


class Request:
    time: float  # of its arrival
    action: int
    id: int
    side: int
    price: int
    size: int  # for REDUCE, the most that the order may fill in all


TASK, EPISODE, OWN_ORDER, REQUEST = map(record_dtype, (Task, Episode, OwnOrder, Request))


class Batch(Arrays):
    task: Any  # one TASK
    episodes: np.ndarray  # EPISODE
    orders: np.ndarray  # OWN_ORDER: those that rest or are on their way. The last slot stays free
    requests: np.ndarray  # REQUEST: a ring of those that are on their way
    actions: np.ndarray
    observations: np.ndarray
    rewards: np.ndarray
    exchange: ExchangeState  # an example, which gives `at_address` its type
