"""Errors that a user can put right, and the words that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class MfsimError(ValueError):
    """Bad input. The message names the cause and the remedy."""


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
