"""Splits the command line into a verb, paths, flags and Hydra's overrides."""

import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from mfsim.errors import MfsimError, unknown

VERBS = ("simulate", "reproduce", "impact", "backtest", "inspect", "calibrate", "report", "export", "plugins")
_TAKES_PATHS = {"inspect": "FILE...", "calibrate": "FILE...", "report": "DIR...", "export": "DIR"}
_MAY_TAKE_PATHS = ("backtest", "impact")  # as `replay`
# Hydra's own flags, with the values that each may take.
_INSPECTING = {
    "--cfg": ("job", "hydra", "all"),
    "-c": ("job", "hydra", "all"),
    "--info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
    "--resolve": (),
    "--hydra-help": (),
}
_QUOTES = " '\""
_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
_FLAGS = ("--help", "--multirun", "--config-dir", "--version", *_INSPECTING)
# Their values are text, whatever Hydra's grammar would make of them.
_TEXT_KEYS = re.compile(
    r"calibration|replay|out|hydra\.(run|sweep)\.dir|data\.(symbol|venue|date|start|end|timezone|(columns|codes)\.\w+)"
)


@dataclass
class Arguments:
    words: list[str]
    verb: str = "simulate"
    help: bool = False
    multirun: bool = False
    inspecting: list[str] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)

    def keys(self) -> list[str]:
        return [key_of(override) for override in self.overrides]

    def names_folder(self) -> bool:
        return any(key in _FOLDER_KEYS for key in self.keys())

    def command(self) -> str:
        """Without the folder, which is taken by then."""
        words = (word for word in self.words if key_of(word) not in (*_FOLDER_KEYS, "resume"))
        return shlex.join(["python", "-m", "mfsim", *words])


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def parse(words: list[str]) -> Arguments:
    arguments = Arguments(words)
    positional = []
    rest = list(words)
    while rest:
        word = rest.pop(0)
        flag, _, value = word.partition("=")
        if word in ("-h", "--help"):
            arguments.help = True
        elif word in ("-m", "--multirun"):
            arguments.multirun = True
        elif flag in ("--config-dir", "-cd"):
            folder = Path(value or (rest.pop(0) if rest else "?"))
            if not folder.is_dir():
                raise MfsimError(f"--config-dir needs a folder, and {folder} is not one.")
            arguments.overrides.append(f"hydra.searchpath=[{quoted(f'file://{folder.resolve()}')}]")
        elif flag in _INSPECTING:
            choices = _INSPECTING[flag]
            value = value or (rest.pop(0) if rest and rest[0] in choices else "".join(choices[:1]))
            arguments.inspecting += [flag, value] if value else [flag]
        elif word.startswith("-"):
            hint = " Settings take no dashes, as in orders=1e6."
            raise MfsimError(f"{unknown('flag', flag, _FLAGS)}{hint}")
        else:
            positional.append(word)
    if positional and "=" not in positional[0] and not positional[0].startswith("~"):
        verb = positional.pop(0)
        if verb not in (*VERBS, "help"):
            raise MfsimError(f"{unknown('verb', verb, VERBS)} Settings are written key=value.")
        arguments.verb, arguments.help = verb, arguments.help or verb == "help"
    if not arguments.help:
        _sort(positional, arguments)
    return arguments


def _sort(positional: list[str], arguments: Arguments) -> None:
    wanted = _TAKES_PATHS.get(arguments.verb)
    for word in positional:
        if (wanted or (arguments.verb in _MAY_TAKE_PATHS and _exists(word))) and not (
            re.match(r"[+~]*[A-Za-z_][\w./]*=", word) and not _exists(word)
        ):
            arguments.paths.append(Path(word).expanduser())
        elif "=" in word or word.startswith("~"):
            arguments.overrides.append(_protected(word))
        else:
            raise MfsimError(f"{word!r} is not a setting. Write key=value, with no spaces, and put a verb first.")
    if wanted and not arguments.paths:
        raise MfsimError(f"Usage: python -m mfsim {arguments.verb} {wanted} [key=value ...]")
    if arguments.multirun and arguments.verb not in ("simulate", "backtest"):
        raise MfsimError(f"-m sweeps simulations and backtests, and cannot be used with {arguments.verb}.")


def _exists(text: str) -> bool:
    try:
        return Path(text).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _protected(override: str) -> str:
    key = key_of(override)
    value = override.partition("=")[2]
    if key in ("experiment", "execution", "calibration", "family"):
        override = override.lstrip("+")  # a habit from Hydra applications that do not list these
    if key == "replay" and value[:1] + value[-1:] == "[]":  # a list of paths, which Hydra's grammar may not take
        return f"{key}=[{','.join(quoted(one.strip(_QUOTES)) for one in value[1:-1].split(','))}]"
    if key == "hydra.launcher":
        raise MfsimError(f"A launcher is chosen with a slash: hydra/launcher={value}.")
    if key == "hydra.run.dir" and not value:
        raise MfsimError("hydra.run.dir needs a folder.")
    if not _TEXT_KEYS.fullmatch(key) or value in ("null", "") or value[0] + value[-1] in ("''", '""', "[]"):
        return override
    if key.startswith("hydra."):
        return f"{key}={quoted(value, literal=False)}"
    if key.startswith("data.codes."):
        return f"{key}=[{','.join(map(quoted, value.split(',')))}]"
    values = value.split(",") if key == "calibration" and not _exists(value) else [value]
    return f"{key}={','.join(map(quoted, values))}"


def quoted(text: str, literal: bool = True) -> str:
    """As a string in Hydra's grammar. In a literal one, ${...} is not interpolated."""
    text = text.replace("${", "\\${") if literal else text
    return "'" + re.sub(r"(\\*)('|$)", lambda found: 2 * found[1] + ("\\'" if found[2] else ""), text) + "'"
