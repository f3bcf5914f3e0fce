"""Events for things that can happen several times in one instant, such as fills."""

from collections.abc import Callable
from typing import Any

import simpy


class Notifications:
    """A listener that is woken by one item, and asks again in the same instant, gets the item after it.

    It is not told of what it caused itself while it was awake, or a process that trades on each fill would never rest.
    """

    def __init__(self, env: simpy.Environment, instant: Callable[[], object]) -> None:
        self.awaited: simpy.Event | None = None
        self._env = env
        self._instant = instant
        self._waiting: set[Any] = set()  # the processes behind `awaited`
        self._when: object = None
        # The items of that instant, each with who is not to be told of it.
        self._items: list[tuple[Any, tuple[Any, ...]]] = []
        # The index of each listener's latest item, and the event that bore it.
        self._told: dict[Any, tuple[int, simpy.Event]] = {}

    @property
    def has_listeners(self) -> bool:
        return bool(self.awaited or self._told)

    def next(self) -> simpy.Event:
        listener = self._env.active_process
        index, event = self._told.pop(listener, (0, None))
        if event and event.processed and self._when == self._instant():
            for later in range(index + 1, len(self._items)):
                item, aware = self._items[later]
                if listener not in aware:
                    event = self._env.event().succeed(item)
                    self._told[listener] = later, event
                    return event
        self._waiting.add(listener)
        self.awaited = self.awaited or self._env.event()
        return self.awaited

    def post(self, item: Any) -> None:
        instant = self._instant()
        if self._when != instant:
            self._when = instant
            self._items = []
            self._told = {}
        cause = self._env.active_process
        awake = cause in self._told and self._told[cause][1].processed
        self._items.append((item, (cause,) if awake else ()))
        if self.awaited:
            self.awaited.succeed(item)
            latest = len(self._items) - 1, self.awaited
            self._told |= dict.fromkeys(self._waiting, latest)
            self.awaited = None
            self._waiting = set()
