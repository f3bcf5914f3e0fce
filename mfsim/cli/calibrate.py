"""python -m mfsim calibrate FILE..."""

import shlex

from mfsim.api.calibration import Calibration
from mfsim.calibration.study import STAGES, Request, calibrated, read
from mfsim.cli import composition, terminal
from mfsim.cli.arguments import Arguments
from mfsim.cli.results import write_report
from mfsim.files import check_free
from mfsim.report import calibration as calibration_report
from mfsim.report import scorecard, tables


def run(arguments: Arguments) -> int:
    keys, folder = composition.settings("calibrate", arguments)
    report = composition.take_flag(keys, "report")
    request = Request.of(keys)
    check_free(folder)
    with terminal.reading_progress():
        reading = read(arguments.paths, request)
    with terminal.progress(STAGES, "stages", logged=True) as progress:
        result = Calibration(*calibrated(reading, request, progress))
    result.save(folder)
    fit = result.summary
    card, data = fit["scorecard"], fit["data"]
    counts = ", ".join(f"{data[key]:,} {key}" for key in ("orders", "transactions", "cancellations"))
    print("\n".join([f"{calibration_report.describe(fit)}: {counts}", "", *card["advice"], ""]))
    if card["in_sample"]:
        print(scorecard.table(card["in_sample"], card["blocks"], (card["best"],)).as_text())
        print(scorecard.TERMS)
        if (view := card["in_sample"]["traders_view"])["gap"] is not None:
            print(f"\n{scorecard.view_table(view).as_text()}\n{scorecard.about_view(view)}")
    found = ((key, tables.number(value)) for key, value in fit["parameters"].items())
    print(
        "\nThe paper's parameters, which only family=mike_farmer uses (tick and sigma are in log price):",
        " ".join(f"{key}={value}" for key, value in found),
    )
    print("\n".join(calibration_report.reasons(fit)), end="\n" * bool(fit["reasons"]))
    print(f"\n{calibration_report.count_table(data).as_text()}")
    print("\n".join([*data["notes"], "", f"Results: {folder}"]), flush=True)
    if report:
        write_report(calibration_report.document(fit, result.diagnostics), folder)
    words = ["python", "-m", "mfsim", f"calibration={folder}", f"family={card['best'] or 'mike_farmer'}"]
    print(f"To simulate it:\n  {shlex.join(words)}")
    return terminal.exit_code(fit["status"])
