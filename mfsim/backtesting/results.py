"""backtest, and its result."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from mfsim.api.run import figures_of
from mfsim.backtesting import planning
from mfsim.backtesting.accounting import HORIZONS, PARTS
from mfsim.backtesting.choosing import Strategy
from mfsim.backtesting.jobs import Job
from mfsim.backtesting.running import Work, run_all
from mfsim.config.dotted import leaves, nested, top
from mfsim.config.resolution import Config
from mfsim.errors import MfsimError, MfsimWarning
from mfsim.files import atomic, claim, plain, write_csv, write_json
from mfsim.interrupts import Stop, deferred_interrupt, terminations_as_interrupts
from mfsim.parameters import whole
from mfsim.report import backtest as backtest_report
from mfsim.report import page
from mfsim.run import summary
from mfsim.version import FORMAT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INTERRUPTED = "Interrupted. The finished days are kept."
_MEASURES = ("pnl", "volume", "fees", "fill_rate", "markout_bp", "shortfall_bp", "max_position", "max_drawdown")
DAYS = pa.schema(
    [("day", pa.string()), ("real", pa.bool_())]
    + [(name, pa.int64() if name in ("volume", "max_position") else pa.float64()) for name in _MEASURES]
)
FILLS = pa.schema(
    {"day": pa.string(), "real": pa.bool_(), "time": pa.float64(), "order_id": pa.int64(), "side": pa.string()}
    | {"price": pa.float64(), "size": pa.int64(), "passive": pa.bool_(), "position": pa.int64()}
    | dict.fromkeys(("cash", "markout_bp", *PARTS), pa.float64())
)


class Backtest:
    """The result of `backtest`. A notebook shows it as a table.

    Attributes:
        days: a pyarrow table with a row for each day, real ones first: day, real, pnl, volume, fees, fill_rate,
            markout_bp, shortfall_bp, max_position and max_drawdown. Money is in currency. If one size is not one of
            the data's units, both tables have the further column `lot`.
        fills: a pyarrow table with a row for each of the strategy's fills, and the parts of what it earned.
    """

    def __init__(self, days: pa.Table, fills: pa.Table, study: dict[str, Any]) -> None:
        self.days = days
        self.fills = fills
        self._study = study

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures, by name."""
        return figures_of(backtest_report.document(self._study))

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write backtest.csv, fills.parquet, backtest.json and report.html to a folder that holds no results yet."""
        import pyarrow.parquet as pq

        path = Path(folder).expanduser()
        claim(path)
        write_csv(path / "backtest.csv", self.days.to_pylist())
        with atomic(path / "fills.parquet") as partial, partial.open("wb") as file:
            pq.write_table(self.fills, file)
        write_json(path / "backtest.json", self._study)
        if report:
            page.write(backtest_report.document(self._study), path / "report.html")

    def __str__(self) -> str:
        return backtest_report.as_text(self._study)

    def __repr__(self) -> str:
        return f"<Backtest of {backtest_report.describe(self._study)}>"

    def _repr_html_(self) -> str:
        study = self._study
        blocks = backtest_report.table(study), *backtest_report.findings(study), *backtest_report.other_laws(study)
        return page.fragment(repr(self)[1:-1], *blocks)


def backtest(strategy: object, days: int = 20, **keys: Any) -> Backtest:
    """Run a strategy on real days, on simulated days, or on both. It uses all cores, and writes nothing.

    >>> def buy_and_hold(market, trader):
    ...     trader.market_order("buy", 100)
    ...     yield market.done
    >>> print(backtest(buy_and_hold, days=4, stock="aapl_2012"))  # doctest: +SKIP

    `replay` alone gives the real days of those files. A `stock` or a `calibration` gives simulated days, whose seeds
    count up from `seed`. Both together give both, and with neither the stock is "aapl_2012".

    Args:
        strategy: a generator function of `(market, trader)`, or an object or a class whose method `run` is one. It may
            also be a name such as "twap", "market_maker" or "FILE.py:Name", or a mapping of `name` and keys.
        days: how many days to simulate.
        **keys: those of `Market` and of `Market.trader`. Also `workers`, the count of processes, and `patience`, the
            real seconds (20) for which a strategy may compute without letting the market's time pass.

    Raises:
        MfsimError: for bad input, or the strategy's own exception. Its attribute `backtest` holds the finished days.
        KeyboardInterrupt: at Ctrl-C, SIGTERM or SIGHUP, with the same attribute.
    """
    own = {key: keys.pop(key) for key in list(keys) if top(key) == "strategy"}
    given = nested({"strategy": strategy} | own, ("strategy",))["strategy"]
    keys["days"] = days
    plan = planning.Plan.taken_from(keys)
    chosen = Strategy(given.pop("name", None), given, whole("seed", keys.get("seed") or 0, 0))
    real, simulated = planning.split_keys(keys)
    config = planning.simulated_config(simulated) if simulated else None
    if config:
        config.key_warnings.warn(leaves(config.given))
    work = Work([chosen], *planning.days_of(real, config, plan), plan)
    with terminations_as_interrupts(), deferred_interrupt() as stop:
        result = run_backtest(work, config, (), stop, lambda _: None)
    status = result._study["status"]
    if status != "ok" or stop.is_set():
        reason = result._study["reason"] or INTERRUPTED
        error = MfsimError(reason) if status == "failed" else KeyboardInterrupt(reason)
        vars(error)["backtest"] = result
        raise error
    return result


def run_backtest(
    work: Work, simulated: Config | None, swept: Sequence[str], stop: Stop, progress: Callable[[int], object]
) -> Backtest:
    """`swept` names the keys in which the strategies differ. Each becomes a column of both tables."""
    found = run_all(work, stop, progress)
    played = [found[job] for job in sorted(found)]
    for message in dict.fromkeys(message for one in played for message in one.warnings):
        warnings.warn(message, MfsimWarning, stacklevel=3)
    settings = []
    rows = []
    fills = []
    for index, strategy in enumerate(work.strategies):
        values = {f"strategy.{key}": strategy.keys[key] for key in swept}
        finished = []
        for number, day in enumerate(work.days):
            job = Job(number, index)
            if job in found and (outcome := found[job].outcome):
                row = plain({"day": day.name, "real": day.real} | outcome.row)
                finished.append(row | outcome.details | ({"book": None} if index else {}))
                rows.append((values, pa.Table.from_pylist([row], DAYS)))
                same = {name: [row[name]] * len(outcome.fills["time"]) for name in ("day", "real")}
                fills.append((values, pa.table(same | outcome.fills, FILLS)))
        settings.append({"swept": values, "keys": strategy.keys, "days": finished})
    failure = next((one.failure for one in played if one.failure), None)
    interrupted = stop.is_set() and len(found) < len(work.jobs())
    study = {
        "format": FORMAT,
        "status": "failed" if failure else "interrupted" if interrupted else "ok",
        "reason": failure or (INTERRUPTED if interrupted else None),
        "strategy": work.strategies[0].name,
        "account": work.plan.account._asdict(),
        "contract": work.contract._asdict(),
        "replay": next((day.keys["replay"].symbol for day in work.days if day.real), None),
        "config": simulated and simulated.resolved,
        "overrides": simulated and simulated.overrides,
        "horizons": HORIZONS,
        "settings": settings,
        "command": None,
        "versions": summary.versions(),
    }
    lot = work.contract.lot
    return Backtest(_joined(rows, DAYS, lot), _joined(fills, FILLS, lot), plain(study))


def _joined(parts: Sequence[tuple[Mapping[str, object], pa.Table]], schema: pa.Schema, lot: float) -> pa.Table:
    """One table, with a first column for each swept key."""
    table = pa.concat_tables([schema.empty_table(), *(part for _, part in parts)]).combine_chunks()
    part_of_row = np.repeat(np.arange(len(parts)), [len(part) for _, part in parts])
    for place, key in enumerate(parts[0][0] if parts else ()):
        column = _column([keys[key] for keys, _ in parts])
        table = table.add_column(place, key, column.take(part_of_row))
    return table if lot == 1 else table.append_column("lot", pa.repeat(lot, len(table)))


def _column(values: list[object]) -> pa.Array:
    """Values that are all of one simple kind keep it. Any others become text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds in ({bool}, {int}, {float}, {int, float}, {str}):
        with suppress(OverflowError, pa.ArrowException):  # a whole number may be too large
            return pa.array(values)
    return pa.array([str(value) for value in values])
