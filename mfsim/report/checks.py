"""The paper's checks on a calibration, as figures and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfsim.config.stocks import UNIT
from mfsim.report import runs, tables
from mfsim.report.document import Chart, Line, Table, numbers


def of_placement(fit: Mapping[str, Any], diagnostics: Mapping[str, Any], shown: Sequence[runs.Shown]) -> list[Any]:
    curves = diagnostics["curves"]
    figures = diagnostics["figures"]
    found = fit["parameters"]
    signs = runs.chart("acf_sign", shown[:2])
    if found["prefactor"]:
        lags = numbers(curves["acf_sign"]["x"])
        signs.lines.append(Line(lags, found["prefactor"] * lags ** (2 * found["hurst"] - 2), "C τ^(2H − 2)", "guide"))

    placement = runs.chart("placement", shown[:1])
    shares = runs.chart("transaction_share", shown[:1])
    reach = placement.lines[0].x.min(initial=0)
    wide = f"s > {figures['wide_spread'] / UNIT:.3g} bp"
    kinds = {"buy": "Buys", "sell": "Sells", "buy_wide": f"Buys, {wide}", "sell_wide": f"Sells, {wide}"}
    placement.lines = [
        Line.of(curves[f"placement_{key}"], UNIT, 1 / UNIT, label=label, style="points", colour=colour)
        for colour, (key, label) in enumerate(kinds.items())
    ]
    shares.lines[0].label = "Observed"
    shares.lines[0].style = "points"
    if "placement_student" in curves:
        placement.lines.append(Line.of(curves["placement_student"], UNIT, 1 / UNIT, label="Student", style="guide"))
        shares.lines.append(Line.of(curves["transaction_share_student"], UNIT, label="Student tail", style="guide"))
    for line in placement.lines:
        line.x, line.y = line.x[line.x >= reach], line.y[line.x >= reach]
    caption = "The rank autocorrelation of limit orders' distances from the best price. The model assumes none."
    lines = [Line.of(curves["acf_abs_x"], colour=0)]
    memory = Chart(
        "acf_abs_x", "Memory of placement", caption, "Lag (limit orders)", "Autocorrelation of |x|", lines, "x"
    )

    blocks: list[Any] = [signs, placement, shares, memory]
    if rows := figures.get("ks_by_spread"):
        cells = [
            ["{:g} to {:g}".format(*row["spreads"]), f"{row['orders']:,}", f"{row['distance']:.3f}", f"{row['p']:.3f}"]
            for row in rows
        ]
        blocks.append(
            "Kolmogorov-Smirnov tests of the Student form. Their p assumes independent orders, so it is too low."
        )
        blocks.append(Table(["Spread, over its mean", "Orders", "Distance", "p"], cells))
    return blocks


def of_cancellation(diagnostics: Mapping[str, Any], shown: Sequence[runs.Shown]) -> list[Any]:
    curves = diagnostics["curves"]
    figures = diagnostics["figures"]
    if "cancel_y" not in curves:
        return ["There are too few cancellations to check."]
    lifetime = runs.chart(
        "lifetime", [shown[0], runs.Shown("The rule, over the real book", {}, {"lifetime": curves["lifetime_rule"]})]
    )
    ages = np.geomspace(1, 9 * figures["mean_lifetime"], 40)
    lifetime.lines.append(Line(ages, np.exp(-(ages - 1) / figures["mean_lifetime"]), "A constant rate", "guide"))

    k1, k2, offset, k3 = numbers([figures[key] for key in ("K1", "K2", "K2_offset", "K3")])
    forms = {
        "y": ("y = Δ(t) / Δ(0)", "distance", "K₁ (1 − exp(−y))", lambda y: k1 * -np.expm1(-y)),
        "n_imb": ("n_imb, the share of orders on its side", "imbalance", "K₂ (n_imb + B)", lambda n: k2 * n + offset),
        "n_tot": ("n_tot, the orders in the book", "the size of the book", "K₃ / n_tot", lambda n: k3 / n),
    }
    charts = [lifetime]
    for key, (axis, subject, formula, form) in forms.items():
        observed = Line.of(curves[f"cancel_{key}"], label="Observed", style="points", colour=0)
        lines = [observed, Line(observed.x, form(observed.x), formula, "guide")]
        log = "xy" if key == "n_tot" else ""
        caption = "The chance that an order is cancelled in one step."
        charts.append(Chart(f"cancel_{key}", f"Cancellation by {subject}", caption, axis, f"P(C | {key})", lines, log))  # type: ignore[arg-type]

    edges = [f"{edge / UNIT:.3g}" for edge in figures["delta_quartiles"]]
    labels = [f"Δ(0) up to {edges[0]} bp", f"to {edges[1]} bp", f"to {edges[2]} bp", "farther"]
    lines = [Line.of(curves[f"cancel_y_{i}"], label=label, style="both", colour=i) for i, label in enumerate(labels)]
    caption = "Each curve is for orders placed at some first distance Δ(0). The model assumes that they coincide."
    charts.append(
        Chart("cancel_y_by_delta", "Cancellation by first distance", caption, forms["y"][0], "P(C | y)", lines, "y")
    )
    blocks = Line.of(curves["cancellations_by_block"], label="Mean of similar blocks", style="points", colour=0)
    lines = [blocks, Line(blocks.x, blocks.x, "Equal", "guide")]
    caption = "Real cancellations against those that the rule expects, in blocks of about 50 events of the real book."
    charts.append(
        Chart(
            "cancellations_by_block",
            "The rule, replayed",
            caption,
            "Cancellations that the rule expects",
            "Real cancellations",
            lines,
        )
    )

    buys, sells = figures["opposite_move_correlation"]
    values = {
        "Mean lifetime (orders)": figures["mean_lifetime"],
        "Tail exponent of lifetimes, on the longest 5%": figures["lifetime_tail"],
        "K₁": k1,
        "K₂": k2,
        "K₃": k3,
        "Slope of log P(C | n_tot) on log n_tot": figures["n_tot_slope"],
        "Correlation of lifetime with Δ(0)": figures["lifetime_delta_correlation"],
        "Correlation of buy cancellations with a rising ask, by block": buys,
        "Correlation of sell cancellations with a falling bid, by block": sells,
        "Correlation of real with expected cancellations, by block": figures["block_correlation"],
    }
    return [*charts, Table(["Figure", "Value"], [[name, tables.number(value)] for name, value in values.items()])]
