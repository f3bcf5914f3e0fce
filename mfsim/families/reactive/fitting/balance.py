"""Makes a simulated session as deep as the real one, as busy, and as rich in transactions.

The likelihood judges one step at a time. Over a session its small errors add up: a book that is a little too deep
holds the price still, and grows deeper for it. So six constants are corrected by trial sessions. With no hidden value
they are matched to counts of orders and to the depth of the book, and never to returns or spreads.

A hidden value brings two more: how strongly the flow leans toward it, and its step. Those are matched to what passive
orders earn and to the moves of the price, so the scorecard marks these rows as fitted.
"""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard

from mfsim import Observed
from mfsim.calibration.observed.traders_view import View
from mfsim.families.reactive.components import kinds
from mfsim.families.reactive.components.cancellation import FAR
from mfsim.families.reactive.components.features import NAMES
from mfsim.families.reactive.fitting.layout import as_stored
from mfsim.families.reactive.fitting.survey import Survey
from mfsim.threads import in_parallel


class Shift(NamedTuple):
    largest: float  # either way
    stride: float  # how much more than the others it varies between trials. The value's measures are noisier


SHIFTS = {
    # These are of the log hazard in the three zones,
    "best": Shift(1, 1),
    "near": Shift(1, 1),
    "far": Shift(1, 1),
    # of the log odds of the two kinds of transaction,
    "partial": Shift(1, 1),
    "clearing": Shift(1, 1),
    # and of the logs of the value's strength and step.
    "strength": Shift(1.6, 2),
    "step": Shift(1, 1.5),
}
OF_THE_VALUE = ("strength", "step")
# The measures that are matched, with their weights. The last four need a hidden value.
WEIGHTS = {
    "volume": 0.7,
    "orders": 0.7,
    "near_volume": 1,
    "near_orders": 1,
    "far_orders": 1,
    "partial": 2,
    "clearing": 2,
    "markout": 4,
    "makers": 4,
    "move": 2,
    "long_move": 1.5,
}
DEPTHS = ("volume", "orders", "near_volume", "near_orders")
STEPS = (0.15, 0.1, 0.1)  # by which each round of trials varies the shifts. With a value, the last round is repeated
LONGEST_MOVE = 3  # of a shift after a round, in that round's steps
TRIALS_A_ROUND = 8
RIDGE = 0.05
NOISE = 0.1  # of a measure between seeds, from which it loses weight
_PATTERNS = hadamard(TRIALS_A_ROUND)[:, [1, 2, 4, 7, 3, 5, 6]]  # each shift's sign in each trial

# The parts of the coefficients of `orders` and of `cancellation` that the value's strength multiplies.
ValueParts = Mapping[str, np.ndarray]


class Result(NamedTuple):
    """Of one trial session."""

    measures: dict[str, float]
    busy: float  # its orders, over those that the real pace gives
    elapsed: float  # the share of the session that it reached


def balanced(
    tables: dict[str, Any], observed: Observed, real: Survey, value_parts: ValueParts | None = None
) -> dict[str, Any]:
    names = [name for name in SHIFTS if value_parts or name not in OF_THE_VALUE]
    largest, strides = np.array([SHIFTS[name] for name in names]).T
    shifts = np.zeros(len(names))
    slower = 1.0

    def shifted(values: np.ndarray) -> dict[str, Any]:
        return _shifted(tables, dict(zip(names, values, strict=True)), slower, value_parts)

    def trial(numbered: tuple[int, np.ndarray]) -> Result:
        number, values = numbered
        return _trial(observed, shifted(values), number, tables["clock"]["pace"])

    first = trial((-1, shifts))
    slower = first.busy
    wanted = _real_measures(real, first.elapsed)
    if value_parts:
        wanted |= _passive_measures(observed.passive, observed.passive)
    weights = np.array([WEIGHTS[name] for name in wanted])
    tried: list[np.ndarray] = []
    misses: list[list[float]] = []
    for step in (*STEPS, STEPS[-1]) if value_parts else STEPS:
        steps = step * strides
        trials = shifts + steps * _PATTERNS[:, : len(names)]
        results = in_parallel(trial, list(enumerate(trials, len(tried))))
        tried += list(trials)
        misses += [[result.measures[name] - wanted[name] for name in wanted] for result in results]
        slower *= float(np.mean([result.busy for result in results]))
        best = _solved(np.array(tried), np.array(misses), weights)
        shifts = np.clip(best, shifts - LONGEST_MOVE * steps, shifts + LONGEST_MOVE * steps).clip(-largest, largest)
    return shifted(shifts) | {"shifts": dict(zip(names, shifts, strict=True))}


def _solved(tried: np.ndarray, misses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The shifts at which a plane through the trials says that the misses vanish. A noisy measure counts for less."""
    rounds = len(tried) // TRIALS_A_ROUND
    skipped = TRIALS_A_ROUND if rounds > 2 else 0  # the first round may lie far from the answer
    x = np.column_stack([np.ones(len(tried)), tried])[skipped:]
    misses = misses[skipped:]
    misses = np.where(np.isfinite(misses).all(axis=0), misses, 0)  # a measure that short data cannot give
    plane = np.linalg.lstsq(x, misses, rcond=None)[0]
    noise = np.sum((misses - x @ plane) ** 2, axis=0) / max(len(x) - x.shape[1], 1)
    at_zero, *slopes = plane * weights / np.sqrt(1 + noise / NOISE**2)
    return np.linalg.solve(np.inner(slopes, slopes) + RIDGE * np.eye(len(slopes)), -np.dot(slopes, at_zero))


def _shifted(
    tables: dict[str, Any], shifts: Mapping[str, float], slower: float, value_parts: ValueParts | None
) -> dict[str, Any]:
    changed = {part: copy.copy(table) for part, table in tables.items()}
    by_zone = np.exp([shifts["best"], shifts["near"], shifts["far"]])
    changed["cancellation"]["classes"] = tables["cancellation"]["classes"] * by_zone[:, None, None]
    coefficients = tables["orders"]["coefficients"].copy()
    coefficients[kinds.PARTIAL, 0] += shifts["partial"]
    coefficients[kinds.PARTIAL + 1 : kinds.TRADES, 0] += shifts["clearing"]
    changed["orders"]["coefficients"] = coefficients
    changed["clock"]["pace"] = tables["clock"]["pace"] * slower
    if value_parts:
        for name, part in value_parts.items():
            changed[name]["coefficients"] = changed[name]["coefficients"] + math.expm1(shifts["strength"]) * part
        changed["value"]["step"] *= math.exp(shifts["step"])
    return changed


def _real_measures(real: Survey, elapsed: float) -> dict[str, float]:
    """Up to this share of the session."""
    used = real.met[:, NAMES.index("time")] <= elapsed
    # A feature is the sum of the two sides' logarithms to base 2.
    depths = {name: real.met[used, NAMES.index(name)].mean(dtype=float) * math.log(2) / 2 for name in DEPTHS}
    is_far = (real.exposures["zone"] == FAR) & used[real.exposures["step"]]
    kind = real.choices["kind"][used]
    far_orders = real.exposures["weight"][is_far].sum(dtype=float) / len(kind)
    clears = (kind > kinds.PARTIAL) & (kind < kinds.TRADES)
    return depths | _counts(far_orders, float(np.mean(kind == kinds.PARTIAL)), float(np.mean(clears)))


def _counts(far_orders: float, partial_share: float, clearing_share: float) -> dict[str, float]:
    """In logarithms. A little is added to each, so that one near 0 does not count for much."""
    return {
        "far_orders": math.log(far_orders + 10),
        "partial": math.log(partial_share + 0.002),
        "clearing": math.log(clearing_share + 0.002),
    }


def _passive_measures(view: View, real: View) -> dict[str, float]:
    """Gains are in real spreads, and moves in logarithms."""
    gains = {name: view.measures[name] / real.spread for name in ("markout", "makers")}
    return gains | {name: np.log(np.maximum(view.measures[name], 1e-3)) for name in ("move", "long_move")}


def _trial(observed: Observed, tables: dict[str, Any], number: int, real_pace: np.ndarray) -> Result:
    trial = observed.trial(as_stored(tables), number)
    measures = {name: _log(trial.records[name]).mean() for name in DEPTHS}
    far_orders = np.mean(trial.resting - trial.records["near_orders"].sum(axis=1))
    measures |= _counts(far_orders, trial.partial_share, trial.clearing_share)
    parts = len(real_pace)
    usual_orders = np.append(0, np.cumsum(observed.session["duration"] / parts / real_pace))
    busy = trial.orders / max(np.interp(trial.elapsed * parts, np.arange(parts + 1), usual_orders), 1)
    if "value" in tables:
        wait = observed.passive.wait / np.clip(busy, 0.5, 2)  # on the clock that the corrected pace will give it
        measures |= _passive_measures(trial.passive(wait), observed.passive)
    return Result(measures, float(np.clip(busy, 0.1, 10)), trial.elapsed)


def _log(values: np.ndarray) -> np.ndarray:
    """The logarithm as the features take it, in natural units."""
    fraction, exponent = np.frexp(np.maximum(values, 1))
    return (exponent + 2 * fraction - 2) * math.log(2)
