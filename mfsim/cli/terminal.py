"""Messages, progress bars and exit codes."""

import io
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mfsim.errors import MfsimWarning

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def warn(message: str) -> None:
    with suppress(OSError):  # a terminal that has closed must not keep results from being saved
        print(f"mfsim: {message}", file=sys.stderr, flush=True)


def exit_code(status: str) -> int:
    return {"ok": OK, "interrupted": INTERRUPTED}.get(status, FAILED)


@contextmanager
def plain_output() -> Iterator[None]:
    """mfsim's warnings take one line, and a character that the terminal lacks is no error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            warn(str(message)) if issubclass(category, MfsimWarning) else usual(message, category, *rest, **named)

        warnings.showwarning = show
        yield


@contextmanager
def progress(total: int | None, unit: str, logged: bool = False) -> Iterator[Callable[[int], Any]]:
    """Takes the count so far. It shows once the work has proved long: on a terminal, or as lines if it is `logged`."""
    if not sys.stderr.isatty():
        quiet_until = time.monotonic() + 30

        def log(done: int) -> None:
            if logged and time.monotonic() > quiet_until:
                warn(f"{done} of {total} {unit} are done.")

        yield log
        return
    from tqdm import tqdm

    columns, lines = shutil.get_terminal_size()  # tqdm hides its bar on a terminal that reports no size
    style: dict[str, Any] = {"ncols": min(columns, 100) - 1, "nrows": lines, "delay": 1.5, "leave": False}
    with _compile_notice(), tqdm(total=total, unit=f" {unit}", unit_scale=unit == "orders", **style) as bar:
        yield lambda done: bar.update(done - bar.n)


@contextmanager
def reading_progress() -> Iterator[None]:
    """A bar for each file that takes long."""
    from mfsim.data.text.sources import on_progress

    with progress(100, "% of the file") as show:
        token = on_progress.set(lambda done, total: show(100 * done // max(total, 1)))
        try:
            yield
        finally:
            on_progress.reset(token)


def _compile_notice() -> Any:
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, started: Any) -> None:
            if not self.given and started.data["dispatcher"].py_func.__module__.startswith("mfsim."):
                self.given = True
                warn("Compiling. This happens once: 10 to 30 seconds for a run, and a minute for a calibration.")

        def on_end(self, ended: Any) -> None:
            pass

    return event.install_listener("numba:compile", Notice())
