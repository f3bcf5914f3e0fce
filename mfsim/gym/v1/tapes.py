"""Tapes that an episode can enter at any time, simulated or real."""

import hashlib
import math
import pickle
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from mfsim.config.dotted import leaves, top
from mfsim.config.resolution import resolve
from mfsim.engine.flow import UNLIMITED_STEPS
from mfsim.errors import MfsimError
from mfsim.run.real_days import ReplayKeys, paths_of
from mfsim.run.recording import recorded_tape
from mfsim.trading.contract import Contract
from mfsim.trading.exchange.rules import Rules
from mfsim.trading.exchange.tapes import RecordedTape
from mfsim.trading.exchange.venue import Exchange

RESTING = np.dtype([("key", "i8"), ("size", "i8"), ("slot", "i4"), ("side", "i4")])
CLOSEST = 256  # rows between two checkpoints
NUMBER_BITS = 40  # of a tape's seed, which hold the tape's number

# Environments with the same market share its tapes, for as long as any of them holds one.
_shared: WeakValueDictionary[object, Any] = WeakValueDictionary()


class Checkpoint(NamedTuple):
    """An exchange with no trader, between two of the tape's rows."""

    scalars: np.ndarray  # the exchange's, as whole words
    resting: np.ndarray  # RESTING: the worst price first, and the oldest first at each price


class IndexedTape:
    """A tape with checkpoints. They are as many rows apart as the book has orders, so they take less memory than it."""

    def __init__(self, tape: RecordedTape, rules: Rules, contract: Contract) -> None:
        self.tape = tape
        self.rules = rules
        self.contract = contract
        exchange = self.exchange()
        self.opening_mid = exchange.background_mid()
        times = [0.0]
        self._checkpoints = [_checkpoint(exchange)]
        while (row := _next_checkpoint_row(exchange)) < len(tape.rows):
            times.append(math.nextafter(tape.rows["time"][row], math.inf))
            exchange.advance(times[-1], UNLIMITED_STEPS)
            self._checkpoints.append(_checkpoint(exchange))
        self._times = np.array(times)
        checkpoint_bytes = sum(one.scalars.nbytes + one.resting.nbytes for one in self._checkpoints)
        self.nbytes = tape.rows.nbytes + checkpoint_bytes

    def exchange(self) -> Exchange:
        return Exchange(self.tape, self.rules)

    def before(self, time: float) -> Checkpoint:
        return self._checkpoints[self._times.searchsorted(time, "right") - 1]

    def __deepcopy__(self, _: object) -> "IndexedTape":
        return self


def _next_checkpoint_row(exchange: Exchange) -> int:
    return exchange.scalars.row + max(exchange.scalars.tape_orders, CLOSEST)


def _checkpoint(exchange: Exchange) -> Checkpoint:
    orders = exchange.state.orders
    slots = np.flatnonzero(orders["size"])
    slots = slots[np.lexsort((orders["since"][slots], -orders["key"][slots]))]
    resting = np.empty(len(slots), RESTING)
    resting["slot"] = slots
    for name in ("key", "size", "side"):
        resting[name] = orders[name][slots]
    scalars = exchange.state.scalars.copy()
    scalars["trades"] = 0
    # Adding the orders counts them again.
    scalars["untaken"] = 0
    scalars["tape_orders"] = 0
    return Checkpoint(scalars.reshape(1).view(np.int64), resting)


class SimulatedTapes:
    """The sessions of one market. Each number gives another."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        config = resolve({"orders": None} | dict(keys))
        if config.session and not any(top(key) == "response" for key in keys):
            keys = {**keys, "response": "square_root"}  # also where a user's component reads the market
            config = resolve({"orders": None} | keys)
        if not config.exchange:
            raise MfsimError(
                "The v1 environments trade over the tape of a session or a real day, with response=square_root. Use a "
                "stock such as aapl_2012, a calibration and a family with a clock, or replay. For any other market, "
                "use the v0 environment."
            )
        config.key_warnings.warn(leaves(config.given))
        self._config = config
        # A user's own object may be changed between two environments, or may not pickle.
        settings = config.model, config.exchange, config.contract, config.keys.orders, config.resolved["conditions"]
        self._identity = hashlib.sha256(pickle.dumps(settings)).digest() if config.repeatable else object()

    def seed(self, number: int, is_test: bool) -> int:
        """No tape for training has the seed of one for testing, or of a backtest's day, whatever the key `seed`."""
        series = 2 * (self._config.keys.seed + 1) + int(is_test)
        return (series << NUMBER_BITS) + number

    def tape(self, number: int, is_test: bool) -> IndexedTape:
        seed = self.seed(number, is_test)
        key = self._identity, seed
        return _shared.get(key) or _shared.setdefault(key, self._simulated(seed))

    def _simulated(self, seed: int) -> IndexedTape:
        config = self._config.with_seed(seed)
        assert config.exchange
        return IndexedTape(recorded_tape(config), config.exchange, config.contract)


class RealTapes(list[IndexedTape]):
    """The days of some files, in order. Unlike a plain list, it can be held weakly."""


def real_tapes(keys: Mapping[str, Any]) -> RealTapes:
    given = ReplayKeys.of(keys)
    named = paths_of(given.replay, "replay")
    given.replay = named  # it may have been an iterator
    paths = [path.resolve() for path in named]
    files: list[Path] = []
    for path in paths:
        files += sorted(path.rglob("*")) if path.is_dir() else [path]
    changed = [file.stat().st_mtime_ns for file in files if file.exists()]
    key = repr((paths, changed, asdict(given.data), given.chosen_response().law, given.book))
    found = _shared.get(key)
    if found is None:
        tapes = (IndexedTape(day.tape, given.rules(day), day.contract) for day in given.days())
        found = RealTapes(tapes)
        _shared[key] = found
    return found
