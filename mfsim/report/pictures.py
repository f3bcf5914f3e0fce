"""The heat map of the book and the signature plot, as charts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim.config.stocks import UNIT
from mfsim.report.document import Chart, Image, Line, numbers


def heat_maps(books: Mapping[str, Any], time_unit: str, dots: str = "a sample of the trades") -> list[Chart]:
    """By title. They share their colours, and the height of their price axes."""
    shown = {title: book for title, book in books.items() if book}
    volumes = np.concatenate([[1], *(np.ravel(book["volume"]) for book in shown.values())])
    low, high = np.quantile(volumes[volumes > 0], [0.05, 0.995])
    height = max((np.ptp(book["price"]) for book in shown.values()), default=0)
    charts = []
    for title, book in shown.items():
        times = np.linspace(book["time"][0], book["time"][1], len(book["bid"]), endpoint=False)
        lines = [Line(times, book[side], style="steps") for side in ("bid", "ask")]
        time, price, sign = (numbers(book["trades"][name]) for name in ("time", "price", "sign"))
        lines += [
            Line(time[sign == s], price[sign == s], n, "dots", c) for s, n, c in ((1, "Buys", 2), (-1, "Sells", 1))
        ]
        image = Image(book["volume"], (*book["time"], *book["price"]), (low, max(high, 2 * low)), height)
        name = "book" if len(books) == 1 else f"book_{title.split()[0].lower()}"
        caption = f"The volume at each side's best 64 prices. Black lines are the bid and ask. Marks are {dots}."
        unit = "Price" if book["currency"] else "Log price"
        charts.append(Chart(name, title, caption, f"Time ({time_unit})", unit, lines, image=image))
    return charts


def signature(curves: Mapping[str, Any], time_unit: str) -> Chart:
    lines = [
        Line.of(curve, 1, UNIT, label=label if len(curves) > 1 else None, colour=None if label == "Real" else i)
        for i, (label, curve) in enumerate(curves.items(), -("Real" in curves))
    ]
    caption = "The curve is flat for a random walk, rises where prices trend, and falls where they revert."
    caption += " The shading covers the middle half of the simulated days." * any(line.band for line in lines)
    y_label = f"Volatility (bp per √{time_unit})"
    return Chart("signature", "Signature plot", caption, f"Sampling interval ({time_unit}s)", y_label, lines, "xy")
