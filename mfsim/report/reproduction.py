"""The report of `reproduce`."""

from collections.abc import Mapping
from typing import Any

from mfsim.config.stocks import TABLE
from mfsim.report import runs, tables
from mfsim.report.document import Chart, Command, Document, Section, Table, Warn
from mfsim.studies.claims import agrees
from mfsim.studies.reproduction import IID, STOCKS


def table(result: Mapping[str, Any], presets: list[str]) -> Table:
    rows = []
    for name in presets:
        preset = result["presets"][name]
        for key in TABLE:
            real, paper = (preset[kind].get(key) for kind in ("real", "paper"))
            ours = preset["simulated"].get(key)
            cells = [tables.estimate(cell, tables.unit(key)) for cell in (real, paper, ours)]
            ratio = f"{ours['value'] / paper['value']:.2f}" if paper and ours and ours["value"] else tables.NOTHING
            verdict = {True: "hit", False: "MISS", None: tables.NOTHING}[agrees(ours, paper)]
            rows.append([name, tables.heading(key), *cells, ratio, verdict])
    return Table(["Preset", "Statistic", "Real", "Paper", "mfsim", "mfsim/paper", "Verdict"], rows, 2)


def claims_table(result: Mapping[str, Any]) -> Table:
    rows = [[claim["claim"], claim["verdict"], claim["evidence"], claim["test"]] for claim in result["claims"]]
    return Table(["The paper's claim", "Verdict", "Evidence", "Test"], rows, 4)


def document(result: Mapping[str, Any]) -> Document:
    presets = result["presets"]
    families = {
        "The 2005 table, with A from 2008": list(STOCKS),
        "The 2005 table as printed": [name for name in presets if name.endswith("_printed")],
        "The 2008 table": [name for name in presets if name.endswith("_2008")],
    }
    method = (
        f"Each of our figures is the mean of {result['config']['replicates']} replicates, with their standard "
        f"deviation. {tables.UNITS} A hit is within 15% of the paper's prediction, or within two combined errors."
    )
    notes: list[Any] = [*map(Warn, result["problems"]), method]
    sections = [Section("Method", notes), Section("Claims about the simulation", [claims_table(result)])]
    for title, names in families.items():
        cells = table(result, names)
        hits, misses = (sum(row[-1] == word for row in cells.rows) for word in ("hit", "MISS"))
        sections.append(Section(title, [f"{hits} hits and {misses} misses.", cells]))
    memory = [
        [name, tables.heading(key), *(tables.estimate(presets[name][kind].get(key)) for kind in ("real", "simulated"))]
        for name in STOCKS
        for key in ("hurst_abs_return", "hurst_spread")
    ]
    sections.append(Section("Long memory", [Table(["Preset", "Statistic", "Real", "mfsim"], memory, 2)]))
    distributions = [
        _bands(result, curve, stock.upper(), {name: name for name in (stock, f"{stock}_printed", f"{stock}_2008")})
        for curve in ("abs_return", "spread")
        for stock in STOCKS
    ]
    signs = {"Long-memory signs": "azn", "IID signs": IID}
    ablation = [_bands(result, curve, "ablation", signs) for curve in ("abs_return", "spread", "acf_return")]
    sections += [Section("Distributions", distributions), Section("Long-memory against IID signs, on AZN", ablation)]
    return Document(
        "Mike and Farmer (2005), reproduced", [*sections, Section("To repeat it", [Command(result["command"])])]
    )


def _bands(result: Mapping[str, Any], curve: str, subject: str, cases: Mapping[str, str]) -> Chart:
    chart = runs.chart(curve, [runs.Shown(label, {}, result["curves"].get(case, {})) for label, case in cases.items()])
    chart.name = f"{curve}_{subject.lower()}"
    chart.title = f"{chart.title}: {subject}"
    chart.caption = "The median of the replicates, in a band that holds 90% of them."
    return chart
