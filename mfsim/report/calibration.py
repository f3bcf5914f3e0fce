"""The report of a calibration."""

from collections.abc import Mapping
from typing import Any

from mfsim.config.stocks import MOMENTS
from mfsim.report import checks, runs, scorecard, tables
from mfsim.report.document import Chart, Command, Document, Section, Table

FAMILIES = {"mike_farmer": "Paper's model", "empirical": "Empirical"}
PARAMETERS = {
    "hurst": "H, Hurst exponent of signs",
    "prefactor": "C, prefactor of their autocorrelation",
    "alpha": "α, tail exponent of placement",
    "sigma": "σ, scale of placement (log price)",
    "penetration": "Π, penetration rate",
    "A": "A, rate of cancellation",
    "B": "B, offset of the imbalance",
    "tick": "Tick (log price)",
}
SET_ASIDE = {
    "hidden_executions": "Hidden executions: not order flow",
    "auction_trades": "Auction trades: not order flow",
    "halts": "Halts",
    "not_continuous": "Events outside continuous trading, as in a snapshot, auction or halt: they only build the book",
    "outside_window": "Events outside data.start and data.end: they only build the book",
    "ignored_rows": "Rows with a code to ignore",
    "price_changes": "Changes of price: a cancellation and a new order",
    "removals_that_were_fills": "Removals that follow a fill: not cancellations",
    "partial_cancellations": "Partial cancellations: the order stays",
    "unknown_ids": "Events for unknown ids: the book is left as it is",
    "already_gone": "Events for an order already gone, such as duplicate deletes: skipped",
    "reused_ids": "Ids added again while resting: the older order is dropped",
    "zero_sizes": "Records of size 0: skipped",
    "absurd_prices": "Orders with a missing or absurd price: they do not rest",
    "off_tick_prices": "Orders off the tick: rounded to it",
    "finer_prices": "Bids far below the quotes, where the tick is finer: rounded down",
    "entered_from_the_cage": "Orders that waited outside the price cage: counted when they enter the book",
    "never_left_the_cage": "Orders that waited outside the price cage and never entered the book: not counted",
    "aggressors_listed_first": "Aggressors added before their fills: one transaction each",
    "stale_orders": "Orders that the price passed, with no row for their end: dropped",
    "crossing_orders": "Orders that crossed the book without trading: not order flow",
    "while_crossed": "Orders that met a crossed book: not order flow",
    "while_one_sided": "Orders that met an empty side: not fitted",
    "dropped_overnight": "Orders that expired overnight",
    "times_out_of_order": "Time stamps that step back: the file's order is kept",
    "cut_last_lines": "Last lines or messages cut short: skipped",
    "trades_behind_the_best": "Trades behind the best price: its orders may have gone unseen",
    "gaps": "Places where rows are missing: no return spans one",
    "not_orders": "Top-of-book and by-price records: not orders",
    "status_rows": "Rows of trading status: skipped",
    "repeated_rows": "Rows that stand twice: counted once",
    "after_a_table_ended": "Rows after one of the two tables ended: not used",
    "crossed_snapshots": "Snapshots or updates of a crossed book: skipped",
    "stale_levels": "Levels that stayed crossed, with no update: removed",
    "trades_without_levels": "Trades from before the first levels or after the last: not fitted",
    "broken_trades": "Trades that the exchange broke later: they stand",
}


def describe(fit: Mapping[str, Any]) -> str:
    data = fit["data"]
    files = ", ".join(data["files"][:3]) + (f" and {len(data['files']) - 3} more" if len(data["files"]) > 3 else "")
    details = [data["format"], data["symbol"], data["tick"] and f"tick {data['tick']:g}"]
    return f"{files} ({', '.join(filter(None, details))})"


def count_table(data: Mapping[str, Any]) -> Table:
    names = {"events": "Events", "orders": "Orders: limit orders and transactions", "transactions": "Transactions"}
    rows = [[name, f"{data[key]:,}"] for key, name in (names | {"cancellations": "Cancellations"}).items()]
    rows += [[SET_ASIDE.get(key, key), f"{count:,}"] for key, count in data["set_aside"].items()]
    return Table(["In the data", "Count"], rows)


def parameter_table(fit: Mapping[str, Any]) -> Table:
    cells = {key: {"value": value, "error": fit["errors"][key]} for key, value in fit["parameters"].items()}
    rows = [
        [name, "not determined" if cells[key]["value"] is None else tables.estimate(cells[key])]
        for key, name in PARAMETERS.items()
    ]
    return Table(["Parameter", "Estimate"], rows)


def prediction_table(part: Mapping[str, Any]) -> Table:
    """Of the whole calibration, or of its `holdout`."""
    predicted = {scorecard.FAMILIES[key]: stats for key, stats in part["predicted"].items()}
    return tables.statistics_table({"Observed": part["observed"]} | predicted)


def ratio_table(fit: Mapping[str, Any]) -> Table:
    parts = {"in sample": fit} | ({} if fit["holdout"]["reason"] else {"out of sample": fit["holdout"]})
    rows = []
    for family, name in FAMILIES.items():
        for where, part in parts.items():
            pairs = [(part["predicted"][family][key]["value"], part["observed"][key]["value"]) for key in MOMENTS]
            rows.append(
                [f"{name}, {where}", *(tables.number(a / b if a is not None and b else None) for a, b in pairs)]
            )
    return Table(["Predicted over observed", *(tables.STATISTICS[key] for key in MOMENTS)], rows)


def reasons(part: Mapping[str, Any]) -> list[str]:
    return [
        f"No prediction from family={key}. {reason}"
        if key in scorecard.FAMILIES
        else f"For family=mike_farmer, {key} is not determined. {reason}"
        for key, reason in part["reasons"].items()
    ]


def document(fit: Mapping[str, Any], diagnostics: Mapping[str, Any]) -> Document:
    verdicts = [
        [row["hypothesis"], {True: "holds", False: "FAILS", None: "unclear"}[row["holds"]], row["evidence"]]
        for row in fit["hypotheses"]
    ]
    shown = [runs.Shown("Observed", {}, diagnostics["curves"])]
    shown += [runs.Shown(name, {}, diagnostics["predicted"].get(key, {})) for key, name in FAMILIES.items()]
    compared: list[Chart] = [
        runs.chart(name, shown) for name in ("abs_return", "spread", "acf_return", "acf_abs_return")
    ]
    holdout, method = (
        fit["holdout"],
        "From long runs of the paper's model and the empirical family. Neither is fitted to prices. For the reactive "
        "family, see the scorecard above.",
    )
    out_of_sample: list[Any] = [holdout["reason"]]
    if not holdout["reason"]:
        split = f"Fitted on the first {holdout['fitted_orders']:,} orders, and compared with the rest."
        out_of_sample = [split, prediction_table(holdout), *reasons(holdout)]
    families = [*FAMILIES, *["reactive"] * bool(fit.get("reactive"))]
    command = "python -m mfsim calibration=FOLDER"
    sections = scorecard.sections(fit["scorecard"], diagnostics["pictures"]) if "scorecard" in fit else []
    sections += [
        Section("The paper's statistics", [method, ratio_table(fit), prediction_table(fit), tables.UNITS, *compared]),
        Section(
            "Parameters", [parameter_table(fit), "Errors allow for long memory.", *fit["data"]["notes"], *reasons(fit)]
        ),
        Section("The paper's hypotheses", [Table(["Hypothesis", "Here", "Evidence"], verdicts, 3)]),
        Section("Signs and placement", checks.of_placement(fit, diagnostics, shown)),
        Section("Cancellation", checks.of_cancellation(diagnostics, shown)),
        Section("The paper's statistics, out of sample", out_of_sample),
        Section(
            "The data",
            [
                describe(fit),
                count_table(fit["data"]),
                runs.chart("path", shown[:1]),
                runs.chart("book_size", shown[:1]),
            ],
        ),
        Section("To simulate it", [Command("\n".join(f"{command} family={family}" for family in families))]),
    ]
    return Document(f"Calibration of {fit['data']['symbol'] or fit['data']['files'][0]}", sections)
