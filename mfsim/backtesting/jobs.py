"""The jobs of a backtest. A job is one strategy on one day."""

from collections.abc import Sequence
from typing import NamedTuple

from mfsim.backtesting.choosing import Strategy
from mfsim.backtesting.day import Day, Played, play
from mfsim.backtesting.planning import Plan
from mfsim.backtesting.shared_state import Place, SharedState


class Job(NamedTuple):
    """Jobs run in their order, so that a backtest that stops early has the same days for each strategy."""

    day: int
    strategy: int


class Player:
    """Plays the jobs that fall to one process."""

    def __init__(self, strategies: Sequence[Strategy], plan: Plan, several_days: bool, in_worker: bool) -> None:
        self._strategies = strategies
        self._plan = plan
        self._several_days = several_days
        self._in_worker = in_worker
        self._states: dict[int, SharedState] = {}

    def play(self, index: int, day: Day) -> Played:
        strategy = self._strategies[index]
        if index not in self._states:
            self._states[index] = SharedState(strategy.made)
        played = play(strategy, day, self._plan.account, self._plan.patience)
        for place in self._states[index].changed_by_day():
            # In the user's own process, a global list that collects results does what its author expects.
            if self._in_worker or (place.on_class and self._several_days):
                played.warnings.append(_shared_warning(place))
        return played


def _shared_warning(place: Place) -> str:
    return (
        f"The strategy changes {place.name}, which the days of one process share, so the result may depend on workers. "
        "A worker's changes never reach your own process. Keep state on self, set in __init__ or in run."
    )
