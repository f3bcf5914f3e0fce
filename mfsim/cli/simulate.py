"""python -m mfsim: one run, or a sweep."""

from pathlib import Path

from hydra.types import RunMode
from omegaconf import DictConfig

from mfsim.cli import composition, groups, job, terminal
from mfsim.cli.arguments import Arguments
from mfsim.cli.results import write_report
from mfsim.errors import MfsimError
from mfsim.files import claim
from mfsim.interrupts import deferred_interrupt
from mfsim.report import runs, tables
from mfsim.run import simulation


def run(arguments: Arguments) -> int:
    groups.register_options(arguments.overrides)
    arguments.overrides = composition.with_options_by_name(arguments.overrides)
    if "resume" in arguments.keys():  # noqa: SIM118
        from mfsim.cli import resuming

        arguments = resuming.completed(arguments)
    if arguments.inspecting:
        composition.settings("config", arguments)
    if not (arguments.multirun or "experiment" in arguments.keys() or "hydra.mode" in arguments.keys()):  # noqa: SIM118
        return _single(composition.compose("config", arguments.overrides), arguments)
    from mfsim.cli import multirun

    config = composition.compose("config", multirun.first_job(arguments.overrides))
    if arguments.multirun or config.hydra.mode == RunMode.MULTIRUN:
        return multirun.run(config, arguments)
    return _single(composition.compose("config", arguments.overrides), arguments)


def _single(composed: DictConfig, arguments: Arguments) -> int:
    keys = composition.keys_of(composed)
    folder = composition.folder_of(composed, arguments)
    report = composition.take_flag(keys, "report")
    if composition.take_flag(keys, "resume"):
        raise MfsimError("resume=true finishes a sweep. Repeat the sweep's command, with hydra.sweep.dir=ITS_FOLDER.")
    config = job.config_of(keys, arguments.overrides)
    claim(folder, simulation.bytes_on_disk(config.length, config.keys.record))
    with deferred_interrupt() as stop, terminal.progress(config.length, "orders") as progress:
        summary, diagnostics = simulation.into_folder(config, folder, stop, progress, {})
    if summary["status"] != "failed":
        _print(summary, folder)
    if summary["reason"]:
        terminal.warn(f"{summary['reason']} What was computed is in {folder}")
    if report and not stop.is_set() and summary["status"] != "failed":
        write_report(runs.document([runs.Shown.of("This run", summary, diagnostics)]), folder)
    return terminal.exit_code(summary["status"])


def _print(summary: dict, folder: Path) -> None:
    flow = summary["flow"]
    seconds = f", {flow['seconds']:,.0f} seconds" if "seconds" in flow else ""
    print(f"{tables.describe(summary)}\n{flow['orders']:,} orders, {flow['transactions']:,} transactions{seconds}\n")
    print(f"{tables.run_table(summary).as_text()}\n")
    print(
        f"{tables.UNITS} Tail exponents use the largest {100 * summary['tail_cutoffs']['fraction']:g}% of the values."
    )
    print(tables.ERRORS)
    if summary["paper"]:
        print(tables.PAPER)
    if summary["note"]:
        print(summary["note"])
    print(f"\nResults: {folder}", flush=True)
