"""python -m mfsim -m: launches the jobs, then gathers whatever reached the disk."""

import math
import shlex
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from mfsim.cli import composition, job, resuming, terminal
from mfsim.cli.arguments import Arguments, key_of, quoted
from mfsim.cli.results import write_report
from mfsim.errors import MfsimError, one_line
from mfsim.files import claim, write_csv, write_json
from mfsim.report import sweeps, tables
from mfsim.run import simulation
from mfsim.studies.sweep import Sweep
from mfsim.version import FORMAT

MOST_JOBS = 100_000


def first_job(overrides: Sequence[str]) -> list[str]:
    """The overrides of the first job. A glob is left to Hydra."""
    first = []
    for override in composition.parsed(overrides):
        if not override.is_sweep_override():
            first.append(str(override.input_line))
        elif override.is_discrete_sweep() and "glob(" not in str(override.input_line):
            value = next(override.sweep_string_iterator(), None)
            if value is None:
                raise MfsimError(f"{override.input_line} has no values to sweep.")
            first.append(f"{override.get_key_element()}={value}")
    return first


def run(config: DictConfig, arguments: Arguments) -> int:
    folder = composition.folder_of(config, arguments, "sweep")
    report = composition.take_flag({"report": config.report}, "report")
    jobs, needed_bytes = _size(config, arguments.overrides)
    if composition.take_flag({"resume": config.resume}, "resume"):
        resuming.check(folder, config, arguments)
    else:
        if (folder / "sweep.json").exists():
            raise MfsimError(f"{folder} already holds results of a sweep. Choose another folder, or add resume=true.")
        claim(folder, needed_bytes)
        if Sweep.gather(folder).jobs:
            raise MfsimError(f"{folder} already holds runs. Choose another folder, or delete it.")
        plan = {"command": arguments.command(), "settings": resuming.settings_of(config, arguments)}
        write_json(folder / "sweep.json", {"format": FORMAT, **plan})
    overrides = [override for override in arguments.overrides if key_of(override) != "hydra.sweep.dir"]
    code = terminal.OK
    try:
        composition.launch("config", ["-m", *overrides, f"hydra.sweep.dir={quoted(str(folder.resolve()))}"], job.run)
    except KeyboardInterrupt:
        again = shlex.join(["python", "-m", "mfsim", "resume=true", f"hydra.sweep.dir={folder}"])
        terminal.warn(f"Interrupted. The jobs so far are gathered below. To run the rest: {again}")
        code = terminal.INTERRUPTED
    except Exception as error:  # a launcher's, such as a lost worker or no scheduler
        problem = str(error) if isinstance(error, MfsimError) else f"The launcher failed: {one_line(error)}"
        if not (Sweep.gather(folder).jobs or config.resume):
            for name in ("sweep.json", "multirun.yaml"):
                (folder / name).unlink(missing_ok=True)  # frees the folder for the corrected command
            raise MfsimError(problem) from error
        terminal.warn(problem)
        code = terminal.FAILED
    sweep = gather(folder)
    if not code and len(sweep.jobs) < jobs:
        terminal.warn(f"Only {len(sweep.jobs)} of the {jobs} jobs left results. Each needs its own hydra.sweep.subdir.")
        code = terminal.FAILED
    if report and sweep.jobs:
        write_report(sweeps.document(sweep), folder)
    return code or (terminal.OK if all(one.summary["status"] == "ok" for one in sweep.jobs) else terminal.FAILED)


def gather(folder: Path) -> Sweep:
    sweep = Sweep.gather(folder)
    write_csv(folder / "sweep.csv", sweep.rows())
    print(f"{sweeps.table(sweep).as_text()}\n\n{tables.UNITS} {sweeps.about_errors(sweep)}")
    for failure in sweeps.failures(sweep):
        terminal.warn(failure)
    print(f"Results: {folder / 'sweep.csv'}", flush=True)
    return sweep


def _size(config: DictConfig, overrides: Sequence[str]) -> tuple[int, float]:
    """The count of jobs, at least, and the bytes that they write."""
    planned = [f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()]
    swept: dict[str, list[Any]] = {}
    for override in composition.parsed([*planned, *overrides]):
        discrete = override.is_discrete_sweep() and "glob(" not in str(override.input_line)
        values = override.sweep_iterator() if discrete else [override.value()]
        swept[override.key_or_group] = [value for value, _ in zip(values, range(MOST_JOBS + 1), strict=False)]
    jobs = math.prod(map(len, swept.values()))
    if jobs > MOST_JOBS:
        raise MfsimError(f"This sweep has over {MOST_JOBS:,} jobs. Split it.")
    # A job whose length is nonsense fails alone, and writes nothing.
    lengths = [n if isinstance(n, Real) and 0 < float(n) < 1e12 else 0 for n in swept.get("orders", [config.orders])]
    return jobs, jobs * simulation.bytes_on_disk(sum(map(float, lengths)) / len(lengths), config.record)
