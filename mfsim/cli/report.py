"""python -m mfsim report DIR..."""

from pathlib import Path

from mfsim import saved
from mfsim.cli import composition, multirun, terminal
from mfsim.cli.arguments import Arguments
from mfsim.cli.results import write_report
from mfsim.config.calibrations import read_calibration
from mfsim.errors import unknown
from mfsim.files import claim, read_json, reporting
from mfsim.report import backtest, impact, page, reproduction, runs, sweeps, tables
from mfsim.report.document import Document

SUFFIXES = ("pdf", "svg", "png")


@reporting()
def run(arguments: Arguments) -> int:
    keys, folder = composition.settings("report", arguments)
    if keys["figures"] not in (None, *SUFFIXES):
        raise unknown("figures", keys["figures"], SUFFIXES)
    document = _of_folder(arguments.paths[0]) if len(arguments.paths) == 1 else _of_runs(arguments.paths)
    if len(arguments.paths) == 1 and (not arguments.names_folder() or folder.resolve() == arguments.paths[0].resolve()):
        folder = arguments.paths[0]  # a folder's own report is redrawn in place
    else:
        claim(folder)
    write_report(document, folder)
    if keys["figures"]:
        page.write_figures(document, folder / "figures", keys["figures"])
        print(f"Figures: {folder / 'figures'}")
    return terminal.OK


def _of_folder(folder: Path) -> Document:
    if (folder / "calibration.json").exists():
        from mfsim.report import calibration

        return calibration.document(read_calibration(folder)[0], read_json(folder / "diagnostics.json"))
    if (folder / "reproduction.json").exists():
        return reproduction.document(read_json(folder / "reproduction.json", ("presets", "claims", "curves")))
    if (folder / "impact.json").exists():
        return impact.document(read_json(folder / "impact.json", ("sizes", "exponent", "prefactor")))
    if (folder / "backtest.json").exists():
        return backtest.document(read_json(folder / "backtest.json", ("settings", "strategy")))
    if (folder / "sweep.json").exists():
        return sweeps.document(multirun.gather(folder))
    return _of_runs([folder])


def _of_runs(folders: list[Path]) -> Document:
    shown = []
    for folder in folders:
        summary, diagnostics = saved.read_run(folder)
        shown.append(runs.Shown.of(folder.resolve().name, summary, diagnostics))
    shown = runs.labelled(shown)
    print(tables.statistics_table({one.label: one.summary["stats"] for one in shown}).as_text())
    return runs.document(shown)
