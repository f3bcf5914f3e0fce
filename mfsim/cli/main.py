"""The `mfsim` command: picks the verb, and turns errors into a line and an exit code."""

import gc
import importlib
import os
import sys
from collections.abc import Sequence

from mfsim.cli import terminal
from mfsim.cli.arguments import parse
from mfsim.errors import MfsimError
from mfsim.interrupts import terminations_as_interrupts
from mfsim.version import __version__


def command() -> int:
    """The whole process. Most of its objects come from imports, and collecting among them takes a quarter of a run."""
    if sys.flags.optimize:
        _restart_with_asserts()
    gc.set_threshold(200_000)
    code = main(sys.argv[1:])
    gc.freeze()
    return code


def _restart_with_asserts() -> None:
    """Hydra's parser does real work inside assert statements, so it fails under -O and PYTHONOPTIMIZE."""
    import subprocess

    words = [sys.executable, "-m", "mfsim", *sys.argv[1:]]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONOPTIMIZE"}
    if os.name == "posix":
        os.execve(sys.executable, words, environment)
    raise SystemExit(subprocess.call(words, env=environment))


def main(words: Sequence[str]) -> int:
    try:
        with terminal.plain_output(), terminations_as_interrupts():
            code = _dispatch(list(words))
            sys.stdout.flush()
            return code
    except BrokenPipeError:  # as in `mfsim plugins | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return terminal.FAILED
    except MfsimError as error:
        terminal.warn(str(error))
        return terminal.BAD_INPUT
    except MemoryError:
        terminal.warn("Out of memory. Ask for fewer orders or workers, or give fewer files.")
        return terminal.FAILED
    except KeyboardInterrupt:
        terminal.warn("Interrupted.")
        return terminal.INTERRUPTED


def _dispatch(words: list[str]) -> int:
    if "--version" in words:
        print(f"mfsim {__version__}")
        return terminal.OK
    arguments = parse(words)
    # Each verb imports only what it needs.
    return importlib.import_module(f"mfsim.cli.{'help' if arguments.help else arguments.verb}").run(arguments)
