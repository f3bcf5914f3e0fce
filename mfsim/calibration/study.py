"""A whole calibration: the fit, the paper's checks, and predictions in and out of sample."""

import dataclasses
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

from mfsim.calibration.fit import STATIONARY, Fit
from mfsim.calibration.observed.day import days_of, order_times
from mfsim.calibration.observed.sample import Sample
from mfsim.calibration.scorecard.advice import advice
from mfsim.calibration.scorecard.card import Card, even_blocks
from mfsim.config.dotted import nested
from mfsim.config.keys import BookLimits, Sampling
from mfsim.config.resolution import resolve
from mfsim.data.loading import soundness
from mfsim.data.loading.reading import read_flow
from mfsim.data.loading.soundness import FEWEST_TRANSACTIONS
from mfsim.data.options import Options
from mfsim.data.replay.order_flow import OrderFlow
from mfsim.errors import MfsimWarning
from mfsim.families.mike_farmer.cancellation_checks import check_cancellation
from mfsim.families.mike_farmer.hypotheses import hypotheses
from mfsim.families.mike_farmer.placement_checks import check_placement
from mfsim.families.reactive.fitting.response import with_totals
from mfsim.files import plain
from mfsim.interrupts import deferred_interrupt
from mfsim.parameters import build
from mfsim.run import summary
from mfsim.run.measures import Measures
from mfsim.threads import one_blas_thread, release_memory
from mfsim.version import FORMAT

STAGES = 8
PREDICTED_CURVES = ("abs_return", "spread", "acf_return", "acf_abs_return", "acf_sign", "lifetime")


@dataclass
class Request(Sampling):
    data: Options = field(default_factory=Options)

    def __post_init__(self) -> None:
        self.length()
        resolve(self.sampling())

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Request":
        """From nested or dotted keys."""
        return build(cls, nested(keys))


def read(paths: Sequence[Path], request: Request) -> tuple[OrderFlow, dict[str, Any]]:
    """The order flow, and the `data` of calibration.json."""
    flow, file_format = read_flow(paths, request.data)
    for warning in flow.warnings:
        soundness.warn(warning)
    files = [path.resolve().name for path in paths]
    about = {"files": files, "format": file_format, "symbol": flow.about.symbol, "tick": flow.tick}
    return flow, about | flow.totals() | {"notes": flow.notes}


@one_blas_thread()
def calibrated(
    reading: tuple[OrderFlow, dict[str, Any]], request: Request, progress: Callable[[int], None]
) -> tuple[dict, dict]:
    """The contents of calibration.json and diagnostics.json. This uses up the flow.

    Once there is a fit, Ctrl-C only skips the predictions.
    """
    flow, data = reading
    release_memory()
    progress(1)
    floor = flow.about.min_orders or request.book.min_orders
    if request.book.min_orders not in (floor, BookLimits.min_orders):
        warnings.warn(f"book.min_orders has no effect: the run was made with {floor}.", MfsimWarning, stacklevel=3)
    keys = request.sampling() | {"book.min_orders": floor}
    sample = Sample.of(flow)
    fit = Fit.of(sample, floor).balanced(floor)
    progress(2)
    with deferred_interrupt() as stop:
        measures = sample.measures(request.tail_fraction)
        diagnostics = _diagnostics(sample, measures, fit)
        comparison, runs = _compared(fit, measures, keys, stop)
        predicted_curves = {family: run.curves(PREDICTED_CURVES) for family, run in runs.items()}
        first, second = sample.halves()
        del sample, measures, runs  # they are large
        release_memory()
        progress(3)
        holdout, first_fit = _holdout(first, second, floor, keys, stop)
        first_half = (first_fit, first.orders) if first_fit else None
        del first, second
        release_memory()
        progress(4)
        card, tables = _scored(flow, fit, first_half, keys, stop, progress)
    for part, test in ((comparison, "in_sample"), (holdout, "forward")):
        if "predicted" in part:
            _add_reactive(part, card, test)
    tests = plain(dict.fromkeys(("in_sample", "blocks", "forward")) | card.tests)
    result = {
        "format": FORMAT,
        "status": "interrupted" if stop.is_set() else "ok",
        "data": data,
        "parameters": fit.parameters(),
        "errors": fit.errors(),
        **comparison,
        "holdout": holdout,
        "scorecard": advice(tests) | tests,
        "hypotheses": hypotheses(fit.parameters(), fit.errors(), diagnostics["figures"]),
        "config": dataclasses.asdict(request) | {"book": dataclasses.asdict(request.book) | {"min_orders": floor}},
        "versions": summary.versions(),
        "empirical": fit.tables,
        "reactive": tables,
    }
    return plain(result), diagnostics | {"predicted": predicted_curves, "pictures": plain(card.pictures())}


def _scored(
    flow: OrderFlow,
    fit: Fit,
    first_half: tuple[Fit, int] | None,
    keys: dict[str, Any],
    stop: threading.Event,
    progress: Callable[[int], None],
) -> tuple[Card, dict[str, Any] | None]:
    """The scorecard and the reactive tables. `first_half` is its fit and its count of orders."""
    floor, one_sided = keys["book.min_orders"], flow.counts["while_one_sided"] / len(flow.steps)
    even = [even_blocks(times, times) for times in map(order_times, flow.days)]
    blocks = None if stop.is_set() else _fit_of(flow, np.concatenate(even), floor)
    flow.orders, flow.steps = (
        flow.orders[:0].copy(),
        repack_fields(flow.steps[["session", "used"]]),
    )  # the rest is large
    release_memory()
    card = Card(days_of(flow), keys, stop, one_sided)
    whole = card.with_reactive(fit.as_calibration(floor), card.masks(lambda day: np.ones(len(day.orders), bool)), True)
    progress(5)
    card.in_sample(whole)
    progress(6)
    if blocks and not stop.is_set():
        card.blocks(card.with_reactive(blocks.as_calibration(floor), even), even)
    progress(7)
    if first_half and not stop.is_set():
        ends = np.cumsum([len(day.orders) for day in card.days])
        masks = np.split(np.arange(ends[-1]) < first_half[1], ends[:-1])
        card.forward(card.with_reactive(first_half[0].as_calibration(floor), masks), masks)
    return card, whole["reactive"] and with_totals(whole["reactive"])


def _fit_of(flow: OrderFlow, chosen: np.ndarray, floor: int) -> Fit | None:
    """Of the chosen orders, if they and the others both have enough transactions."""
    used = np.flatnonzero(flow.steps["used"])
    trades = flow.steps["transaction"][used]
    if min(trades[chosen].sum(), trades[~chosen].sum()) < FEWEST_TRANSACTIONS // 5:
        return None
    flow.steps["used"][used[~chosen]] = False  # in place, since a copy would be large
    fit = Fit.of(Sample.of(flow), floor)
    flow.steps["used"][used] = True
    return fit.balanced(floor)


def _add_reactive(part: dict[str, Any], card: Card, test: str) -> None:
    """To what the other families predict: the median over its sessions, and their standard deviation."""
    sessions = card.sessions.get(test, {}).get("reactive", [])
    part["predicted"]["reactive"] = predicted = {}
    for key in part["observed"]:
        values = [value for one in sessions if (value := one.stats[key]["value"]) is not None]
        error = np.std(values, ddof=1) if len(values) > 1 else None
        predicted[key] = {"value": np.median(values) if values else None, "error": error}
    if not sessions:
        part["reasons"]["reactive"] = card.tests[test]["reasons"]["reactive"] if test in card.tests else "Interrupted."


def _diagnostics(sample: Sample, measures: Measures, fit: Fit) -> dict[str, Any]:
    found = fit.parameters()
    figures, curves = check_placement(sample, found["alpha"], found["sigma"])
    if found["A"] is not None:
        more_figures, more_curves = check_cancellation(sample, found["A"], found["B"])
        figures, curves = figures | more_figures, curves | more_curves
    return plain({"format": FORMAT, "figures": figures, "curves": measures.curves() | curves})


def _compared(fit: Fit, measures: Measures, keys: dict[str, Any], stop: threading.Event) -> tuple[dict, dict]:
    """What was measured beside what each family predicts, and the runs behind the predictions."""
    observed = measures.stats()
    predicted, runs, reasons = {}, {}, fit.reasons()
    for family in STATIONARY:
        result = fit.predict(family, keys, stop)
        if isinstance(result, str):
            predicted[family], reasons[family] = {key: {"value": None, "error": None} for key in observed}, result
        else:
            predicted[family], runs[family] = result.summary["stats"], result
    return {"observed": observed, "predicted": predicted, "reasons": reasons}, runs


def _holdout(
    first: Sample, second: Sample, floor: int, keys: dict[str, Any], stop: threading.Event
) -> tuple[dict[str, Any], Fit | None]:
    """Fit the first half of the orders, and compare with the second."""
    if stop.is_set():
        return {"reason": "Interrupted."}, None
    if min(len(first.trades), len(second.trades)) < FEWEST_TRANSACTIONS // 5:
        return {"reason": f"One half of the orders has fewer than {FEWEST_TRANSACTIONS // 5} transactions."}, None
    fit = Fit.of(first, floor).balanced(floor)
    counts = {"fitted_orders": first.orders, "held_out_orders": second.orders, "reason": None}
    compared = _compared(fit, second.measures(keys["tail_fraction"]), keys, stop)[0]
    return counts | {"parameters": fit.parameters()} | compared, fit
