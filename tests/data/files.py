"""Small made-up order files."""

import numpy as np
import pyarrow as pa

from mfsim.data.formats import generic
from mfsim.data.options import Options
from mfsim.data.replay.order_flow import replayed

COLUMNS = ("time", "event", "order_id", "side", "price", "size", "aggressor_id")
BOOK = [
    (0, "add", 1, "buy", 9.99, 10),
    (0, "add", 2, "sell", 10.02, 10),
    (1, "add", 3, "buy", 9.98, 10),
    (1, "add", 4, "sell", 10.03, 10),
    (1, "add", 5, "sell", 10.05, 10),
]


def flow_of(rows, **options):
    table = pa.Table.from_pylist([dict(zip(COLUMNS, (*row, None), strict=False)) for row in rows])
    options = Options(**{"tick": 0.01} | options)
    return replayed(next(generic.from_tables([("rows", table)], options)), options, with_quotes=True)


def orders_of(flow):
    """Each effective order that counts: its side, then q or the levels that it cleared, and the spread that it met."""
    return [
        (
            "buy" if step["side"] == 0 else "sell",
            f"clears {step['cleared']}" if step["transaction"] else round(step["x"] / step["width"]),
        )
        for step in flow.steps[flow.steps["used"]]
    ]


def odd(flow):
    return {key: count for key, count in flow.counts.items() if count and key not in ("events", "while_one_sided")}


def event_rows(run_events, days=("",)):
    """A run as rows of the generic file, at a cent a tick."""
    rows = []
    for day in days:
        for row in run_events.to_pylist():
            seconds, price = (
                34200 + max(row["time"] + 1, 0) / 8,
                round(500 + np.clip(row["price"] / 0.03, -400, 400), 2),
            )
            time = f"{day} {seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}" if day else seconds
            rows.append(
                [time, row["event"], row["order_id"], row["side"], price, 100 * row["size"], row["aggressor_id"]]
            )
    return rows


def csv_text(rows, header=COLUMNS, delimiter=","):
    lines = [header] * bool(header) + list(rows)
    return "".join(delimiter.join("" if cell is None else str(cell) for cell in line) + "\n" for line in lines)
