"""Ctrl-C, and the signals that a scheduler or a closed terminal sends, without the loss of finished work."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

TERMINATIONS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name))


class Stop(threading.Event):
    """It is set once an interrupt has come."""

    raises = False

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Around work that never looks at this event, and can be thrown away. There the interrupt raises."""
        self.raises = True
        try:
            if self.is_set():
                raise KeyboardInterrupt
            yield
        finally:
            self.raises = False


def terminations_as_interrupts() -> AbstractContextManager[None]:
    """SIGTERM and SIGHUP act as Ctrl-C does, unless the program handles or ignores them itself."""
    unhandled = [number for number in TERMINATIONS if signal.getsignal(number) is signal.SIG_DFL]
    return _handling(unhandled, signal.default_int_handler)


@contextmanager
def deferred_interrupt() -> Iterator[Stop]:
    """Ctrl-C sets the event, so that work can stop between batches with its records whole. A second one raises.

    A second termination does not raise, since a closed terminal sends two.
    """
    stop = Stop()

    def handle(number: int, _: FrameType | None) -> None:
        insists = stop.is_set() and number == signal.SIGINT
        stop.set()
        if stop.raises or insists:
            stop.raises = False
            raise KeyboardInterrupt

    numbers = [number for number in TERMINATIONS if signal.getsignal(number) is signal.default_int_handler]
    if callable(signal.getsignal(signal.SIGINT)):
        numbers.append(signal.SIGINT)
    with _handling(numbers, handle):
        yield stop


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # no other thread may set a handler
        numbers = ()
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
