"""What a worker process does. Work and results are files, since a process that is killed can jam a pipe for good.

This module imports little, so that a worker is tied to its parent before it spends seconds on loading mfsim.
"""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from mfsim.errors import one_line
from mfsim.files import atomic

_SIGNAL_AT_PARENTS_DEATH = 1  # Linux's PR_SET_PDEATHSIG


def start(parent: Connection) -> None:
    """The parent holds the other end of this pipe, and never writes to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops the work, and keeps the finished days
    if sys.platform == "linux":  # this works even while a strategy holds the interpreter
        ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: Connection) -> None:
    with suppress(EOFError, OSError):
        parent.recv_bytes()
    os._exit(1)


def play(player_file: Path, day_file: Path, result_files: dict[int, Path]) -> str | None:
    """`result_files` has a file for each strategy to play. Returns None, or why the work could not be loaded here."""
    try:
        player = _player(player_file)
        day = pickle.loads(day_file.read_bytes())
    except Exception as error:
        return one_line(error)
    for played, file in zip(player.play(day, list(result_files)), result_files.values(), strict=False):
        for stream in (sys.stdout, sys.stderr):  # the parent ends a worker by killing it
            with suppress(OSError, ValueError):
                stream.flush()
        with atomic(file) as partial:
            partial.write_bytes(pickle.dumps(played))
    return None


@cache
def _player(file: Path) -> Any:
    gc.disable()  # this imports mfsim, and collecting among those objects would take a quarter of the time
    try:
        return pickle.loads(file.read_bytes())
    finally:
        gc.freeze()
        gc.enable()
