"""python -m mfsim calibrate FILE..."""

import shlex

from mfsim.api.calibration import Calibration
from mfsim.calibration.study import STAGES, Request, calibrated, read
from mfsim.cli import composition, terminal
from mfsim.cli.arguments import Arguments
from mfsim.cli.results import write_report
from mfsim.files import check_free
from mfsim.report import calibration as calibration_report
from mfsim.report import tables


def run(arguments: Arguments) -> int:
    keys, folder = composition.settings("calibrate", arguments)
    report = composition.take_flag(keys, "report")
    request = Request.of(keys)
    check_free(folder)
    with terminal.reading_progress():
        reading = read(arguments.paths, request)
    with terminal.progress(STAGES, "stages") as progress:
        result = Calibration(*calibrated(reading, request, progress))
    result.save(folder)
    fit = result.summary
    print(f"{calibration_report.describe(fit)}\n")
    for table in (
        lambda fit: calibration_report.count_table(fit["data"]),
        calibration_report.parameter_table,
        calibration_report.prediction_table,
        calibration_report.ratio_table,
    ):
        print(f"{table(fit).as_text()}\n")
    print("\n".join([tables.UNITS, *calibration_report.remarks(fit)]))
    print(f"\nResults: {folder}", flush=True)
    if report:
        write_report(calibration_report.document(fit, result.diagnostics), folder)
    command = shlex.join(["python", "-m", "mfsim", f"calibration={folder}"])
    print(f"\nTo simulate it, with the paper's forms or with the empirical family:\n  {command}")
    print(f"  {command} placement=empirical cancel=empirical")
    return terminal.exit_code(fit["status"])
