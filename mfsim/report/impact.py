"""The report of an impact study."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfsim.config.response import IMPOSED
from mfsim.config.stocks import UNIT
from mfsim.report import tables
from mfsim.report.document import Chart, Command, Document, Line, Section, Table, Warn, numbers


def table(study: Mapping[str, Any]) -> Table:
    rows = [
        [
            tables.number(round(row["size"])),
            f"{100 * row['share_of_volume']:.2g}%",
            *(
                tables.estimate({"value": row[f"impact{when}"], "error": row[f"error{when}"]}, UNIT)
                for when in ("", "_after")
            ),
            tables.estimate({"value": row.get("cost"), "error": row.get("cost_error")}, UNIT),
            f"{row['replicates']:,}",
        ]
        for row in study["sizes"]
    ]
    return Table(["Size", "Of the volume", "Impact (bp)", "Two durations later", "Cost (bp)", "Replicates"], rows, 0)


def findings(study: Mapping[str, Any]) -> list[str]:
    exponent = tables.estimate(study["exponent"]) if study["exponent"]["value"] is not None else "not determined"
    return [
        f"Exponent: {exponent}. Y in I = Y σ √(Q/V): {tables.estimate(study['prefactor'])}.",
        f"A session of {study['orders']:,} orders has σ = {tables.number(study['volatility'] / UNIT)} bp and "
        f"V = {tables.number(round(study['volume']))}. The participation is {study['participation']:.3g}.",
        "The errors take σ and V as known. Real markets show exponents of 0.4 to 0.7, and Y from 0.3 to 1.5.",
    ]


def document(study: Mapping[str, Any]) -> Document:
    x, y, error = (numbers([row[key] for row in study["sizes"]]) for key in ("share_of_volume", "impact", "error"))
    law = (study["prefactor"]["value"] or 0) * study["volatility"] * np.sqrt(x)
    lines = [
        Line(100 * x, y / UNIT, "Measured", "points", 0, error / UNIT),
        Line(100 * x, law / UNIT, "Square root", "guide"),
    ]
    caption = (
        "The price's move at the end of the metaorder, with one standard error. The square root has the measured Y."
    )
    log: Any = "xy" if np.all(y > error) else "x"
    charts = [
        Chart("impact", "Impact against size", caption, "Size (% of a session's volume)", "Impact (bp)", lines, log)
    ]
    paths = []
    for colour, row in enumerate(study["sizes"]):
        mean = numbers(row["path"]["y"]) / UNIT
        band = numbers(row["path"]["error"]) / UNIT
        label = f"{100 * row['share_of_volume']:.2g}%"
        paths.append(Line(row["path"]["x"], mean, label, colour=colour, band=(mean - band, mean + band)))
    caption = "The metaorder runs from 0 to 1. Bands are one standard error."
    charts.append(Chart("impact_path", "During and after", caption, "Time (durations)", "Impact (bp)", paths))
    notes = [Warn(IMPOSED)] * study["imposed"] + [Warn("The study was interrupted.")] * (study["status"] != "ok")
    sections = [Section("Impact", [*notes, *findings(study), table(study), *charts])]
    return Document(
        f"Impact in {tables.describe(study)}", [*sections, Section("To repeat it", [Command(study["command"])])]
    )
