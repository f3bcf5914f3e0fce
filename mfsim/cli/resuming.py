"""resume=true: a sweep goes on only with the settings that it began with."""

import shlex
import zlib
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from mfsim.cli import composition
from mfsim.cli.arguments import Arguments, key_of, parse
from mfsim.config.dotted import leaves, top
from mfsim.errors import MfsimError
from mfsim.files import plain, read_json
from mfsim.version import __version__


def _changes_results(key: str) -> bool:
    """The launcher and the folder may differ. Where each job goes may not."""
    return key == "hydra.sweep.subdir" or not (key in ("resume", "report") or key.startswith("hydra"))


def completed(arguments: Arguments) -> Arguments:
    """Given only the folder, it takes the rest of the command from there."""
    if any(map(_changes_results, arguments.keys())) or not arguments.names_folder():
        return arguments
    config = composition.compose("config", arguments.overrides)
    if config.resume is not True:
        return arguments
    earlier = shlex.split(_plan(composition.folder_of(config, arguments, "sweep"))["command"])[3:]
    whole = parse([*(word for word in earlier if key_of(word) not in arguments.keys()), *arguments.words])  # noqa: SIM118
    whole.overrides = composition.with_options_by_name(whole.overrides)
    return whole


def settings_of(config: DictConfig, arguments: Arguments) -> dict[str, Any]:
    """All that decides the jobs and their results. `config` is the first job's, with what its files gave it."""
    keys = {key: value for key, value in leaves(composition.keys_of(config)).items() if _changes_results(key)}
    keys |= {f"the sweep of {key}": values for key, values in _swept(config, arguments).items()}
    # The order of the swept keys numbers the jobs.
    keys |= {"the order of the keys": list(_swept(config, arguments)), "mfsim's version": __version__}
    keys["hydra.sweep.subdir"] = OmegaConf.to_container(config.hydra.sweep)["subdir"]  # type: ignore[call-overload,index]
    fit = Path(str(config.calibration)).expanduser() / "calibration.json"
    keys["the calibration's contents"] = zlib.crc32(fit.read_bytes()) if fit.is_file() else None
    return plain(keys)


def _swept(config: DictConfig, arguments: Arguments) -> dict[str, Any]:
    planned = [f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()]
    latest = {one.key_or_group: one for one in composition.parsed([*planned, *arguments.overrides])}
    return {key: str(one.input_line).partition("=")[2] for key, one in latest.items() if one.is_sweep_override()}


def check(folder: Path, config: DictConfig, arguments: Arguments) -> None:
    plan = _plan(folder)
    now = settings_of(config, arguments)
    then = plan.get("settings")
    if then is None:  # format 1 kept only the command
        given = (parse(shlex.split(plan["command"])[3:]), arguments)
        then, now = ({"the command": [o for o in one.overrides if _changes_results(key_of(o))]} for one in given)
    for key in sorted(then | now, key=lambda key: (top(key), not key.endswith(".name"))):
        if then.get(key) != now.get(key):
            raise MfsimError(
                f"{folder} was begun with other settings: {key.removesuffix('.name')} was {then.get(key)}, and is now "
                f"{now.get(key)}. Its command was: {plan['command']}"
            )


def _plan(folder: Path) -> dict[str, Any]:
    if not (folder / "sweep.json").exists():
        raise MfsimError(f"{folder} holds no sweep to resume. Name the sweep's folder with hydra.sweep.dir=PATH.")
    return read_json(folder / "sweep.json", ("command",))
