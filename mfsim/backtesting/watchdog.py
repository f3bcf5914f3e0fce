"""Stops a strategy that keeps the simulation's clock from moving."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import simpy


class Stalled(BaseException):
    """Not an Exception, so that a strategy's own `except` does not swallow it."""


@contextmanager
def watched(env: simpy.Environment, patience: float) -> Iterator[None]:
    """Raise `Stalled` in this thread, once `env.now` has stood still for this many real seconds."""
    thread = ctypes.c_ulong(threading.get_ident())
    over = threading.Event()

    def watch() -> None:
        seen = env.now
        looks = 0
        while not over.wait(patience / 4):
            seen, looks = env.now, looks + 1 if env.now == seen else 0
            if looks == 4:
                # The one way into a loop that calls nothing. Unlike a signal, it works in any thread and on Windows.
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Stalled))
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
