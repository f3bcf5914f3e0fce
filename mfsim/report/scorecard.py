"""The scorecard of a calibration, as tables and figures."""

from collections.abc import Mapping
from typing import Any

from mfsim.calibration.scorecard.advice import WORDS
from mfsim.calibration.scorecard.profile import DISTRIBUTIONS, STATISTICS
from mfsim.config.stocks import UNIT
from mfsim.report import pictures
from mfsim.report.document import Chart, Line, Section, Table, numbers
from mfsim.report.tables import NOTHING, number

FAMILIES = {"mike_farmer": "Paper's model", "empirical": "Empirical", "reactive": "Reactive"}
IN_BP = STATISTICS[: STATISTICS.index("response") + 1]
TERMS = (
    "A figure is the median over simulated sessions, and brackets hold the lowest and the highest. The column Real is "
    "in the row's own unit. Above the miss, the other figures are simulated ÷ real, so 1 is perfect. For the miss and "
    "the distances, 0 is perfect. A distance is the share of a distribution that is in the wrong place. The column "
    "Naive is no model: it sets alternate blocks of the real data against the others, so an error as large as Naive's "
    "may be chance. "
    "A move is the root mean square change of the mid. The miss is the root mean square of log(simulated ÷ real), over "
    "the mean |return|, the mean spread, and the moves over 10 and 100 trades. So the miss counts in trades, and does "
    "not see how fast they come."
)
VIEW = {
    "fill_rate": "Fill rate within a wait",
    "markout": "Markout of a filled order",
    "saving": "Saving against crossing",
    "makers": "Makers' gain",
    "signal": "Signal in the imbalance",
    "move": "Move over 1 wait",
    "long_move": "Move over 10 waits",
}
_PROBES = (
    "An order of one lot joins the back of a best price, and rests for one wait. Its markout is its gain against the "
    "mid one wait after its fill. Its saving is against crossing the spread at once, if it crosses at the end when "
    "unfilled. Makers' gain is the markout of all passive volume. The signal is the correlation of the imbalance at "
    "the best prices with the next move. A row marked fitted was used in the fit: for a test, see the blocks below."
)
_TESTS = {
    "blocks": "Fitted on alternate twentieths of the session, and compared on the others.",
    "forward": "Fitted on the first half of the orders, run from the real book at its end, and compared on the rest.",
}


def _ratio(value: float | None, real: float | None) -> str:
    if value is None or not real:
        return NOTHING
    return f"{value / real:.2f}" if abs(value / real) < 100 else f"{value / real:.3g}"


def _cell(band: Mapping[str, Any], real: float | None, with_band: bool) -> str:
    value, low, high = (_ratio(band[key], real) for key in ("value", "low", "high"))
    return f"{value} ({low} to {high})" if with_band and low != high else value


def table(test: Mapping[str, Any], yardstick: Mapping[str, Any] | None, banded: tuple[str, ...]) -> Table:
    """Ratios and distances. The last column is the test's naive forecast, or else the `yardstick`, another test's."""
    other = test if "naive" in test else yardstick
    columns = [(test["families"][family], test["observed"], family in banded) for family in FAMILIES]
    columns.append((other["naive"], other["observed"], False) if other else (None, {}, False))
    rows = []
    for name in STATISTICS:
        real, label = test["observed"][name], WORDS[name].capitalize() + " (bp)" * (name in IN_BP)
        cells = [_cell(one["statistics"][name], own[name], band) if one else NOTHING for one, own, band in columns]
        label += " (fitted in reactive)" * bool(name.startswith("move") and test.get("traders_view", {}).get("fitted"))
        rows.append([label, number(real and real / (UNIT if name in IN_BP else 1)), *cells])
    rows.append(["Miss", "", *(_ratio(one and one["miss"], 1) for one, _, _ in columns)])
    for name in DISTRIBUTIONS:
        cells = [_cell(one["distances"][name], 1, band) if one else NOTHING for one, _, band in columns]
        rows.append([f"Distance: {WORDS[name]}", "", *cells])
    return Table(["Simulated over real", "Real", *FAMILIES.values(), "Naive"], rows)


def view_table(view: Mapping[str, Any]) -> Table:
    rows = []
    for name, words in VIEW.items():
        cells = [_ratio(view["observed"][name], 1), _cell(view["simulated"][name], 1, True)]
        naive = [_ratio(view["naive"][name], 1)] if view["naive"] else []
        rows.append([words + " (fitted)" * (name in view["fitted"]), *cells, *naive])
    rows.append(["Gap", "", _ratio(view["gap"], 1), *[_ratio(view["naive_gap"], 1)] * bool(view["naive"])])
    return Table(["A passive trader's view", "Real", "Reactive", *["Naive"] * bool(view["naive"])], rows)


def about_view(view: Mapping[str, Any]) -> str:
    return (
        f"A wait is {number(view['wait'])} seconds, the mean time for 10 trades. Gains and moves are in real mean "
        f"spreads, of {number(view['spread'])} ticks. The gap is the root mean square error of the three gains. "
        "The markout is that of an order at the back of the queue. Makers' gain covers all resting orders, and those "
        "at the front do better."
    )


def _markouts(view: Mapping[str, Any]) -> Chart:
    curves = view["markouts"]
    middle, low, high = (numbers([band[key] for band in curves["simulated"]]) for key in ("value", "low", "high"))
    lines = [
        Line(curves["seconds"], curves["observed"], "Real", "both"),
        Line(curves["seconds"], middle, "Reactive", "both", 0, band=(low, high)),
    ]
    caption = "What a filled order at the best price has gained against the mid. The band holds all the sessions."
    return Chart(
        "markouts", "Markouts by horizon", caption, "Time after the fill (seconds)", "Markout (spreads)", lines, "x"
    )


def reasons(test: Mapping[str, Any]) -> list[str]:
    return [f"No sessions of family={family}. {reason}" for family, reason in test["reasons"].items()]


def sections(card: Mapping[str, Any], drawn: Mapping[str, Any]) -> list[Section]:
    """`drawn` is the `pictures` of diagnostics.json."""
    method = f"{TERMS} The paper's model and the empirical family have no clock, and get the real mean rate of orders."
    about_books = (
        "The simulated price takes a random path of its own. Compare how thick the book is around the price, and how "
        "far the price ranges."
    )
    books = {"Real": drawn["book"]["observed"], "Reactive family": drawn["book"]["reactive"]}
    curves = {FAMILIES.get(key, "Real"): curve for key, curve in drawn["signature"].items()}
    found = [
        Section("Which family to use", card["advice"]),
        Section(
            "The book through time",
            [about_books, *pictures.heat_maps(books, "seconds"), pictures.signature(curves, "second")],
        ),
    ]
    if test := card["in_sample"]:
        found.append(Section("Scorecard", [table(test, card["blocks"], (*FAMILIES,)), method, *reasons(test)]))
        if (view := test.get("traders_view")) and view["gap"] is not None:  # formats 1 and 2 have none
            found.append(
                Section("What a passive order earns", [view_table(view), about_view(view), _PROBES, _markouts(view)])
            )
    for name, words in _TESTS.items():
        if test := card[name]:
            about = f"{words} The column Naive takes the fitted part's own real figures as the forecast."
            view = [view_table(test["traders_view"])] if test.get("traders_view") else []
            found.append(
                Section(f"Out of sample: {name}", [about, table(test, None, (*FAMILIES,)), *view, *reasons(test)])
            )
    return found
