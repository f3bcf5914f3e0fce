"""The SimPy process that drives order arrivals.

One order arrives in every market at each whole time, after everything else scheduled for that time. The process runs
all arrivals up to the next event of anyone else's in one go, so other processes cannot tell that they were batched.
All markets in an environment share the process: with one each, they would cut each other's batches to one order.
"""

import math
from collections.abc import Generator
from typing import Protocol

import simpy
from simpy.events import NORMAL, EventPriority

BATCH = 2**16  # orders between two returns to SimPy, at most
_LAST = EventPriority(NORMAL + 1)


class Driven(Protocol):
    def _quota(self) -> float:
        """How many orders it can place before someone is sure to need telling."""

    def _watched(self) -> bool:
        """Whether any order might wake another process."""

    def _advance(self, orders: int) -> int:
        """Place up to this many orders, and return how many were placed."""

    def _has_news(self) -> bool: ...

    def _announce(self) -> None:
        """Trigger the events that the last order caused. The clock stands at that order's time."""

    def _abandon(self, error: BaseException) -> None:
        """End the flow, because of an error in it or in another market's."""


def drive(env: simpy.Environment, market: Driven) -> None:
    markets: list[Driven] = vars(env).setdefault("_mfsim_markets", [])
    if not markets:
        env.process(_arrivals(env, markets))
    markets.append(market)


def _arrivals(env: simpy.Environment, markets: list[Driven]) -> Generator[simpy.Event, None, None]:
    try:
        yield from _batches(env, markets)
    except (Exception, KeyboardInterrupt) as error:
        # A batch cut short cannot be resumed. Say so, and leave the environment fit for new markets.
        while markets:
            markets.pop()._abandon(error)
        raise


def _batches(env: simpy.Environment, markets: list[Driven]) -> Generator[simpy.Event, None, None]:
    time = math.ceil(env.now)
    while markets:
        yield _LastAt(env, time)
        count = max(math.ceil(min(env.peek() - time, BATCH, *(market._quota() for market in markets))), 1)
        watched = [market for market in markets if market._watched()]
        if len(watched) > 1:
            count = 1  # either might wake a process that looks at the other
        elif watched:
            count = watched[0]._advance(count)
        # A runaway book places fewer than it was asked to.
        placed = {market: count if watched == [market] else market._advance(count) for market in markets}
        news = [market for market in markets if market._has_news()]
        for last in sorted({placed[market] for market in news}):
            yield _LastAt(env, time + last - 1)
            for market in news:
                if placed[market] == last:
                    market._announce()
        if news:
            markets[:] = [market for market in markets if market._quota()]
        time += max(placed.values())


class _LastAt(simpy.Event):
    """A timeout that comes after the other events of its time."""

    def __init__(self, env: simpy.Environment, time: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, _LAST, time - env.now)
