"""python -m mfsim backtest"""

import itertools
from collections.abc import Sequence

from mfsim import registry
from mfsim.backtesting import running
from mfsim.backtesting.choosing import Strategy
from mfsim.backtesting.results import run_backtest
from mfsim.cli import composition, job, replays, terminal
from mfsim.cli.arguments import Arguments, key_of
from mfsim.cli.results import write_report
from mfsim.config.dotted import top
from mfsim.errors import MfsimError
from mfsim.files import check_free
from mfsim.report import backtest as backtest_report

MOST_SETTINGS = 1000


def run(arguments: Arguments) -> int:
    composition.register_components()
    own = [override for override in arguments.overrides if top(key_of(override)) == "strategy"]
    others = composition.with_options_by_name([override for override in arguments.overrides if override not in own])
    for override in composition.parsed(others) if arguments.multirun else ():
        if override.is_sweep_override():
            raise MfsimError(
                f"backtest sweeps only the strategy's keys. For {override.input_line}, run it once for each value."
            )
    simulates = bool({"stock", "calibration"} & {top(key_of(override)) for override in others})
    if not (simulates or arguments.paths or "replay" in map(key_of, others)):
        simulates, others = True, [f"stock={running.DEFAULT_STOCK}", *others]
    arguments.overrides = others
    keys, folder = composition.settings("backtest", arguments)
    if keys["calibration"] and "family" not in map(key_of, others) and running.has_reactive(keys["calibration"]):
        arguments.overrides = ["family=reactive", *others]
        keys, folder = composition.settings("backtest", arguments)
    strategies, swept = _strategies(own, arguments.multirun)
    report, plan = composition.take_flag(keys, "report"), running.Plan.taken_from(keys)
    check_free(folder)
    real = replays.take_keys(keys, arguments, simulates)
    days = running.simulated_days(job.config_of(keys, arguments.overrides).given, plan.days) if simulates else []
    if real:
        with terminal.reading_progress():
            days = running.real_days(real) + days
    with terminal.progress(len(days) * len(strategies), "days") as progress:
        result = run_backtest(running.Work(strategies, days, plan), swept, progress)
    study = result._study
    study["command"] = arguments.command()
    if len(result.days):
        result.save(folder, report=False)
        print(f"{result}\n\nResults: {folder / 'backtest.csv'}", flush=True)
    if study["reason"]:
        terminal.warn(study["reason"])
    if report and len(result.days):
        write_report(backtest_report.document(study), folder)
    return terminal.exit_code(study["status"])


def _strategies(overrides: Sequence[str], sweeping: bool) -> tuple[list[Strategy], list[str]]:
    """One for each combination of the swept keys, and those keys. A file's name need not suit Hydra's grammar."""
    names = [one.partition("=")[2].strip("'\"") for one in overrides if key_of(one) in ("strategy", "strategy.name")]
    if not names:
        options = ", ".join(f"strategy={name}" for name in registry.catalog(registry.STRATEGIES).options)
        raise MfsimError(f"backtest needs a strategy: {options}, or your own as strategy=FILE.py:Name.")
    values, swept = {}, []
    for override in composition.parsed([one for one in overrides if key_of(one) not in ("strategy", "strategy.name")]):
        key = override.key_or_group.removeprefix("strategy.")
        values[key] = [override.value()]
        if override.is_sweep_override():
            if not (sweeping and override.is_discrete_sweep() and "glob(" not in str(override.input_line)):
                raise MfsimError(f"{override.input_line} has several values. To sweep them, list them and add -m.")
            listed = itertools.islice(override.sweep_iterator(), MOST_SETTINGS + 1)
            values[key] = list({repr(one): one for one in (job.plain_value(key, value) for value in listed)}.values())
            swept.append(key)
    combinations = list(itertools.islice(itertools.product(*values.values()), MOST_SETTINGS + 1))
    if not 0 < len(combinations) <= MOST_SETTINGS:
        raise MfsimError(f"A sweep must have from 1 to {MOST_SETTINGS:,} settings of the strategy.")
    return [Strategy(names[-1], dict(zip(values, one, strict=True))) for one in combinations], list(
        dict.fromkeys(swept)
    )
