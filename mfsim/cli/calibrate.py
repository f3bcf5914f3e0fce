"""python -m mfsim calibrate FILE..."""

import shlex
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mfsim.api.calibration import Calibration
from mfsim.calibration.request import Request
from mfsim.calibration.scorecard.advice import later_days_verdict, passive_verdict
from mfsim.calibration.study import calibrated, read, stage_count
from mfsim.cli import composition, terminal
from mfsim.cli.arguments import Arguments
from mfsim.cli.results import write_report
from mfsim.files import check_free
from mfsim.report import calibration as calibration_report
from mfsim.report import scorecard

WIDTH = 100  # columns


def run(arguments: Arguments) -> int:
    keys, folder = composition.settings("calibrate", arguments)
    report = composition.take_flag(keys, "report")
    request = Request.of(keys)
    check_free(folder)
    with terminal.reading_progress():
        reading = read(arguments.paths, request)
    with terminal.stages(stage_count(request)) as begin:
        result = Calibration(*calibrated(reading, request, begin))
    result.save(folder)
    fit = result.summary
    print("\n\n".join([*_paragraphs(fit), f"Results: {folder}"]), flush=True)
    if report:
        write_report(calibration_report.document(fit, result.diagnostics), folder)
    if fit["families"]:
        print(f"To simulate it:\n  {_next_command(fit, folder)}")
    return terminal.exit_code(fit["status"])


def _paragraphs(fit: Mapping[str, Any]) -> list[str]:
    card = fit["scorecard"]
    counts = ", ".join(f"{fit['data'][key]:,} {key}" for key in ("orders", "transactions", "cancellations"))
    found = [textwrap.fill(f"{calibration_report.describe(fit)}: {counts}", WIDTH, break_on_hyphens=False)]
    if card["best"]:
        verdicts = [card["advice"][0], passive_verdict(card, card["best"]), later_days_verdict(card, card["best"])]
        found.append(textwrap.fill(" ".join(filter(None, verdicts)), WIDTH))
        found.append(f"{scorecard.summary_table(card).as_text()}\n{textwrap.fill(scorecard.SUMMARY_TERMS, WIDTH)}")
    else:
        found.append(f"Fitted: {', '.join(fit['families']) or 'no family'}. {card['advice'][0]}")
    if failures := _failures(fit):
        found.append("\n".join(textwrap.fill(f"family={name}: {reason}", WIDTH) for name, reason in failures.items()))
    return found


def _failures(fit: Mapping[str, Any]) -> dict[str, str]:
    """The first reason of each family that has one."""
    tests = [fit["scorecard"][test] or {} for test in ("in_sample", "blocks", "forward")]
    failures: dict[str, str] = {}
    for part in (fit, *tests):
        for name, reason in part.get("reasons", {}).items():
            if name in fit["config"]["families"]:
                failures.setdefault(name, reason)
    return failures


def _next_command(fit: Mapping[str, Any], folder: Path) -> str:
    family = fit["scorecard"]["best"] or next(iter(fit["families"]))
    return shlex.join(["python", "-m", "mfsim", f"calibration={folder}", f"family={family}"])
