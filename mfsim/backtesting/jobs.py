"""The jobs of a backtest. A job is one strategy on one day."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from mfsim.api.backgrounds import Recording, SimulationNeeded
from mfsim.backtesting.choosing import Strategy
from mfsim.backtesting.day import Day, Played, play
from mfsim.backtesting.planning import Plan
from mfsim.backtesting.seeding import seeded
from mfsim.backtesting.shared_state import Place, SharedState
from mfsim.config.resolution import Config, resolve
from mfsim.errors import MfsimWarning
from mfsim.run.recording import recorded_tape
from mfsim.trading.contract import ContractKeys
from mfsim.trading.exchange.tapes import RecordedTape


class Job(NamedTuple):
    """Jobs run in their order, so that a backtest that stops early has the same days for each strategy."""

    day: int
    strategy: int


def batches_of(jobs: Sequence[Job], workers: int = 1) -> list[list[Job]]:
    """The jobs of one day share its tape, so they stay together unless that would leave a worker idle."""
    days = [list(of_day) for _, of_day in itertools.groupby(jobs, lambda job: job.day)]
    batches = []
    for of_day in days:
        size = math.ceil(len(of_day) / math.ceil(workers / len(days)))
        batches += [of_day[start : start + size] for start in range(0, len(of_day), size)]
    return batches


class Player:
    """Plays the jobs that fall to one process."""

    def __init__(self, strategies: Sequence[Strategy], plan: Plan, several_days: bool, in_worker: bool) -> None:
        self._strategies = strategies
        self._plan = plan
        self._several_days = several_days
        self._in_worker = in_worker
        self._states: dict[int, SharedState] = {}
        self._need_simulation: set[int] = set()  # the strategies that have shocked or copied their market

    def play(self, day: Day, indices: Sequence[int]) -> Iterator[Played]:
        """Play these strategies in turn, up to the first that fails."""
        shared = _SharedDay(day) if len(indices) > 1 and not day.real else None
        for index in indices:
            strategy = self._strategies[index]
            if index not in self._states:
                self._states[index] = SharedState(strategy.made)
            played = self._play_one(index, day._replace(drawn=day.drawn and index == 0), shared)
            for place in self._states[index].changed_by_day():
                # In the user's own process, a global list that collects results does what its author expects.
                if self._in_worker or (place.on_class and self._several_days):
                    played.warnings.append(_shared_warning(place))
            yield played
            if played.failure:
                return

    def _play_one(self, index: int, day: Day, shared: "_SharedDay | None") -> Played:
        arguments = self._strategies[index], day, self._plan.account, self._plan.patience
        if shared and not day.drawn and index not in self._need_simulation:
            try:
                return play(*arguments, shared.recording())
            except SimulationNeeded:
                self._need_simulation.add(index)
        return play(*arguments)


class _SharedDay:
    """A simulated day, whose tape is made when the first strategy needs it."""

    def __init__(self, day: Day) -> None:
        self._keys = dict(day.keys)
        self._contract_keys = ContractKeys.taken_from(self._keys)

    def recording(self) -> Recording | None:
        """None for a day that each strategy must simulate for itself."""
        if not self._recorded:
            return None
        config, tape = self._recorded
        return Recording(config, tape, config.contract.overruled(self._contract_keys))

    @cached_property
    def _recorded(self) -> tuple[Config, RecordedTape] | None:
        # A simulation of the day then gives the failure, the warnings or the early end, as it does for one strategy.
        with suppress(Exception), warnings.catch_warnings(record=True) as given, seeded(self._keys["seed"]):
            warnings.simplefilter("always", MfsimWarning)
            config = resolve({"orders": None} | self._keys)
            if config.exchange and config.session and config.model.timed and not config.keys.orders:
                tape = recorded_tape(config)
                if tape.duration == config.model.duration and not given:
                    return config, tape
        return None


def _shared_warning(place: Place) -> str:
    return (
        f"The strategy changes {place.name}, which the days of one process share, so the result may depend on workers. "
        "A worker's changes never reach your own process. Keep state on self, set in __init__ or in run."
    )
