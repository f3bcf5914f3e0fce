"""All that mfsim needs from SimPy beyond its public interface. `tests/engine/test_scheduling.py` guards each use."""

import math
from collections.abc import Callable
from heapq import heappush
from operator import attrgetter
from types import MethodType

import simpy
from simpy.events import NORMAL, EventPriority

LAST = EventPriority(NORMAL + 1)
time_of = attrgetter("_now")  # as `env.now`, at a third of the cost


def after_all_at(env: simpy.Environment, time: float, action: Callable[[simpy.Event], None]) -> simpy.Event:
    """A timeout that comes after the other events of its time. SimPy's own timeouts have one priority only."""
    event = simpy.Event(env)
    event._ok = True
    event._value = None
    event.callbacks = [action]
    schedule_last(env, event, time)
    return event


def next_event_time(env: simpy.Environment) -> float:
    """Do as `env.peek()` does, without its cost of an exception when nothing is scheduled."""
    return env._queue[0][0] if env._queue else math.inf


def schedule_last(env: simpy.Environment, event: simpy.Event, time: float) -> None:
    """Schedule an event after all others of its time. `env.schedule` would take a delay."""
    heappush(env._queue, (time if time > env._now else env._now, LAST, next(env._eid), event))


def succeed_now(event: simpy.Event) -> None:
    """Trigger an event that would be next in SimPy's queue.

    If one process waits for it, that process resumes at once, which spares a turn in the queue.

    Any other callback may stop the run, as that of `env.run(until=event)` does, and only SimPy can handle that.
    """
    callbacks = event.callbacks
    if (
        len(callbacks) == 1  # tested in place, since a call would cost as much as is spared
        and type(callbacks[0]) is MethodType
        and type(callbacks[0].__self__) is simpy.Process
    ):
        event._ok = True
        event._value = None
        event.callbacks = None  # type: ignore[assignment]
        callbacks[0](event)
    else:
        event.succeed()


def drop_events(env: simpy.Environment) -> None:
    """Forget all that is scheduled."""
    env._queue.clear()


def replace_failure(process: simpy.Event, error: BaseException) -> None:
    """Change the exception of a process that has failed, before SimPy passes it on."""
    process._value = error
