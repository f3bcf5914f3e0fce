"""From a strategy's exception to its own message, and to the line of the user's that raised it."""

import re
import traceback
from collections.abc import Generator
from pathlib import Path

import simpy

from mfsim.engine.scheduling import replace_failure
from mfsim.errors import MfsimError, one_line, users_frame

_INVALID_YIELD = re.compile(r'(?s)File "(.*)", line (\d+).*Invalid yield value (.*)')  # SimPy's text


class _UncopyableError(Exception):
    """It stands in for its cause, which SimPy cannot copy."""


def keep_exceptions(env: simpy.Environment) -> None:
    """SimPy passes on a copy of a process's exception, and loses one whose constructor does not take its `args`."""
    start = env.process

    def process(generator: Generator[simpy.Event, object, object]) -> simpy.Process:
        started = start(generator)
        started.callbacks.append(_make_copyable)
        return started

    vars(env)["process"] = process


def _make_copyable(process: simpy.Event) -> None:
    if process.ok:
        return
    error = process.value
    assert isinstance(error, BaseException)
    try:
        type(error)(*error.args)
    except Exception:
        stand_in = _UncopyableError()
        stand_in.__cause__ = error
        replace_failure(process, stand_in)


def original(error: BaseException) -> BaseException:
    """The exception that the strategy raised, from SimPy's copy of it."""
    if found := _INVALID_YIELD.search(str(error)):
        file, line, value = found.groups()
        return MfsimError(f"line {line} of {file} yields {value}. Yield an event, such as market.env.timeout(5).")
    while error.__cause__ and _is_copy(error):
        error = error.__cause__
    return error


def _is_copy(error: BaseException) -> bool:
    if isinstance(error, _UncopyableError) or type(error.__cause__) is type(error):
        return True
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return bool(frames) and frames[-1].f_globals.get("__name__") == "simpy.core"


def located(error: BaseException, what: str | None = None) -> str:
    """The last line of the user's own code that the exception passed, and the exception, to follow a verb."""
    frame = users_frame(error, str(Path(simpy.__file__).parent))
    what = what or (str(error) if isinstance(error, MfsimError) else one_line(error))
    if not frame:
        return f": {what}"
    line = f"\n    {frame.line}" if frame.line else ""
    return f" at line {frame.lineno} of {frame.filename}: {what}{line}"
