"""python -m mfsim impact"""

from mfsim.cli import composition, groups, job, replays, terminal
from mfsim.cli.arguments import Arguments
from mfsim.cli.results import write_report
from mfsim.config.response import IMPOSED
from mfsim.files import check_free, claim, plain, write_csv, write_json
from mfsim.interrupts import deferred_interrupt
from mfsim.parameters import build, settable
from mfsim.report import impact as impact_report
from mfsim.report import tables
from mfsim.run.real_days import ReplayKeys
from mfsim.studies import impact


def run(arguments: Arguments) -> int:
    groups.register_options(arguments.overrides)
    arguments.overrides = composition.with_options_by_name(arguments.overrides)
    keys, folder = composition.settings("impact", arguments)
    report = composition.take_flag(keys, "report")
    plan = build(impact.Plan, {name: keys.pop(name) for name in settable(impact.Plan)})
    check_free(folder)
    if replay := replays.take_keys(keys, arguments, simulates=False):
        with terminal.reading_progress():
            market = impact.real_market(ReplayKeys.of(replay))
    else:
        market = impact.simulated_market(job.config_of(keys, arguments.overrides))
    total = sum(plan.counts(market))
    with deferred_interrupt() as stop, terminal.progress(total, "metaorders") as progress:
        study = plain(impact.measure(market, plan, stop, progress)) | {"command": arguments.command()}
    claim(folder)
    write_csv(folder / "impact.csv", [{key: row[key] for key in row if key != "path"} for row in study["sizes"]])
    write_json(folder / "impact.json", study)
    print(f"{tables.describe(study)}\n\n{impact_report.table(study).as_text()}\n")
    print("\n".join([*impact_report.findings(study), *[IMPOSED] * study["imposed"]]))
    print(f"\nResults: {folder / 'impact.csv'}", flush=True)
    if report and study["sizes"]:
        write_report(impact_report.document(study), folder)
    return terminal.exit_code(study["status"])
