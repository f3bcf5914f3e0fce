"""Errors that a user can put right, and the words that they share."""

import os
import sysconfig
import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<string>", "<frozen")


class MfsimError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class MissingParameter(MfsimError):
    """A key has no value. The remedy is only for whoever can set that key, so `cause` gives the rest alone."""

    cause = ""


class MfsimWarning(UserWarning):
    """Something that the user should know, and that does not stop the work."""


def unknown(what: str, name: object, choices: Iterable[str]) -> MfsimError:
    """An error for a mistyped name, with the nearest choices."""
    folded = {choice.lower(): choice for choice in choices}
    near = [folded[match] for match in get_close_matches(str(name).lower(), folded, n=3)]
    hint = f"Did you mean {' or '.join(near)}?" if near else f"Choose from: {', '.join(folded.values())}."
    return MfsimError(f"Unknown {what} {name!r}. {hint}" if folded else f"Unknown {what} {name!r}. There are none.")


def missing_extra(feature: str, extra: str) -> MfsimError:
    """An error for an optional dependency that is not installed."""
    return MfsimError(f'{feature} needs the {extra} extra. In a checkout of mfsim, run: pip install ".[{extra}]"')


def one_line(error: BaseException) -> str:
    """The gist of someone else's exception."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0]}" if lines else type(error).__name__


def users_frame(error: BaseException, *passed_over: str) -> traceback.FrameSummary | None:
    """The last line of the user's own code that an exception passed. `passed_over` are the starts of other paths."""
    ours = (str(Path(__file__).resolve().parent) + os.sep, *passed_over)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    # A plugin lies among the libraries, and then the first of these frames is its own.
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)] or frames[:1]
    return own[-1] if own else None
