"""Makes a simulated session as deep as the real one, as busy, and as rich in transactions.

The likelihood judges one step at a time. Over a session its small errors add up: a book that is a little too deep
holds the price still, and grows deeper for it. So a few constants are corrected by trial sessions. With no hidden
value they are matched to counts and sizes of orders and to the depth of the book, and never to returns or spreads.

A hidden value brings three more: how strongly the flow leans toward it, its step, and its pull toward the mid. Those
are matched to what passive orders earn and to the moves of the price, so the scorecard marks these rows as fitted.
"""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mfsim import Observed, OrderKind
from mfsim.calibration.observed.traders_view import View
from mfsim.codes import sign_of
from mfsim.families.reactive.components import kinds
from mfsim.families.reactive.components.cancellation import FAR
from mfsim.families.reactive.components.features import NAMES
from mfsim.families.reactive.fitting.layout import laid_out
from mfsim.families.reactive.fitting.plane import Plane, trial_patterns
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
    # of the power of a queue's volume by which the odds of clearing it fall,
    "clearing_slope": Shift(1.5, 2),
    # of the logs of the value's strength and step,
    "strength": Shift(1.6, 2),
    "step": Shift(1, 1.5),
    # and of its pull, as a share of the first estimate.
    "pull": Shift(1, 3),
}
OF_THE_VALUE = ("strength", "step", "pull")
# The measures that are matched, with their weights.
WEIGHTS = {
    "volume": 0.7,
    "orders": 0.7,
    "near_volume": 1,
    "near_orders": 1,
    "far_orders": 1,
    "partial": 2,
    "clearing": 2,
    "size": 4,
    # These need a hidden value.
    "markout": 4,
    "makers": 4,
    "move": 2,
    "middle_move": 3,
    "long_move": 1.5,
    "long_signal": 6,
    "abs_return": 6,
}
DEPTHS = ("volume", "orders", "near_volume", "near_orders")
STEPS = (0.18, 0.12, 0.1)  # by which each round of trials varies the shifts
LONGEST_MOVE = 3  # of a shift after a round, in that round's steps
ORDERS_IN_ALL = 1_500_000  # that the trials may place, unless those rounds alone need more
LEAST_SHARE = 0.002  # is added to a share of the orders, so that one near 0 does not count for much
MOST_ROUNDS = 6

# The parts of the coefficients of `orders` and of `cancellation` that the value's strength multiplies.
ValueParts = Mapping[str, np.ndarray]


class Result(NamedTuple):
    """Of one trial session."""

    measures: dict[str, float]
    busy: float  # its transactions, over those that the real pace gives
    elapsed: float  # the share of the session that it reached


def balanced(
    tables: dict[str, Any], observed: Observed, real: Survey, value_parts: ValueParts | None = None
) -> dict[str, Any]:
    names = [name for name in SHIFTS if value_parts or name not in OF_THE_VALUE]
    largest, strides = np.array([SHIFTS[name] for name in names]).T
    patterns = trial_patterns(len(names))
    usual_queue = _usual_cleared_queue(real)
    traded_share = float(np.mean(observed.orders["kind"].to_numpy() >= OrderKind.PARTIAL))
    shifts = np.zeros(len(names))
    slower = 1.0

    def shifted(values: np.ndarray) -> dict[str, Any]:
        return _shifted(tables, dict(zip(names, values, strict=True)), slower, usual_queue, value_parts)

    def trial(numbered: tuple[int, np.ndarray]) -> Result:
        number, values = numbered
        return _trial(observed, shifted(values), number, tables["clock"]["pace"], traded_share)

    first = trial((-1, shifts))
    slower = first.busy
    wanted = _real_measures(real, first.elapsed) | {"size": _mean_size(observed, first.elapsed)}
    if value_parts:
        wanted |= _passive_measures(observed.passive, observed.passive)
        wanted["abs_return"] = _log_of_move(_mean_abs_return(observed, first.elapsed))
    weights = np.array([WEIGHTS[name] for name in wanted])
    tried: list[np.ndarray] = []
    misses: list[list[float]] = []
    log_slowers: list[float] = []  # what each trial would have needed
    for step in _steps(observed, len(patterns), bool(value_parts)):
        steps = step * strides
        trials = shifts + steps * patterns
        results = in_parallel(trial, list(enumerate(trials, len(tried))))
        tried += list(trials)
        misses += [[result.measures[name] - wanted[name] for name in wanted] for result in results]
        log_slowers += [math.log(slower * result.busy) for result in results]
        low = np.maximum(shifts - LONGEST_MOVE * steps, -largest)
        high = np.minimum(shifts + LONGEST_MOVE * steps, largest)
        shifts = Plane(tried, misses, len(patterns)).nearest_to_zero(weights, low, high)
        slower = math.exp(Plane(tried, log_slowers, len(patterns)).at(shifts).item())
    return shifted(shifts) | {"shifts": dict(zip(names, shifts, strict=True))}


def _steps(observed: Observed, trials_a_round: int, has_value: bool) -> list[float]:
    """A short session is noisy and cheap, so it gets more rounds."""
    affordable = ORDERS_IN_ALL // (trials_a_round * observed.session["orders"])
    rounds = min(affordable, MOST_ROUNDS) if has_value else 0
    return [*STEPS, *[STEPS[-1]] * (rounds - len(STEPS))]


def _shifted(
    tables: dict[str, Any],
    shifts: Mapping[str, float],
    slower: float,
    usual_queue: float,
    value_parts: ValueParts | None,
) -> dict[str, Any]:
    changed = {part: copy.copy(table) for part, table in tables.items()}
    by_zone = np.exp([shifts["best"], shifts["near"], shifts["far"]])
    changed["cancellation"]["classes"] = tables["cancellation"]["classes"] * by_zone[:, None, None]
    coefficients = tables["orders"]["coefficients"].copy()
    coefficients[kinds.PARTIAL, 0] += shifts["partial"]
    clearing = coefficients[kinds.PARTIAL + 1 : kinds.TRADES]
    clearing[:, 0] += shifts["clearing"]
    # The opposite queue is half the difference of these two features, which are logarithms to base 2.
    slope = shifts["clearing_slope"] * math.log(2)
    clearing[:, NAMES.index("volume")] -= slope / 2
    clearing[:, NAMES.index("signed_volume")] += slope / 2
    clearing[:, 0] += slope * usual_queue
    changed["orders"]["coefficients"] = coefficients
    changed["clock"]["pace"] = tables["clock"]["pace"] * slower
    if value_parts:
        for name, part in value_parts.items():
            changed[name]["coefficients"] = changed[name]["coefficients"] + math.expm1(shifts["strength"]) * part
        changed["value"]["step"] *= math.exp(shifts["step"])
        changed["value"]["pull"] = float(np.clip(changed["value"]["pull"] * (1 + shifts["pull"]), 0, 1))
    return changed


def _usual_cleared_queue(real: Survey) -> float:
    """The mean logarithm of the volume that the real transactions cleared at the best price."""
    kind = real.choices["kind"]
    clears = (kind > kinds.PARTIAL) & (kind < kinds.TRADES)
    if not clears.any():
        return 0.0
    both_sides = real.met[clears, NAMES.index("volume")]
    own_less_opposite = real.met[clears, NAMES.index("signed_volume")] * sign_of(real.choices["side"][clears])
    return float(np.mean(both_sides - own_less_opposite, dtype=float) / 2)


def _mean_size(observed: Observed, elapsed: float) -> float:
    """The logarithm of a real transaction's mean size, up to this share of the session."""
    kind, size, share = (observed.orders[name].to_numpy() for name in ("kind", "size", "elapsed"))
    sizes = size[(kind >= OrderKind.PARTIAL) & (share <= elapsed)]
    return math.log(max(sizes.mean(), 1)) if len(sizes) else math.nan


def _mean_abs_return(observed: Observed, elapsed: float) -> float:
    """The mid's mean move in ticks from one real transaction to the next, up to this share of the session."""
    kind, mid, stretch, share = (observed.orders[name].to_numpy() for name in ("kind", "mid", "stretch", "elapsed"))
    trades = (kind >= OrderKind.PARTIAL) & (share <= elapsed)
    moves = np.diff(mid[trades])[np.diff(stretch[trades]) == 0]
    return float(np.abs(moves).mean()) if len(moves) else math.nan


def _log_of_move(ticks: float) -> float:
    return float(np.log(np.maximum(ticks, 1e-3)))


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
        "partial": math.log(partial_share + LEAST_SHARE),
        "clearing": math.log(clearing_share + LEAST_SHARE),
    }


def _passive_measures(view: View, real: View) -> dict[str, float]:
    """Gains are in real spreads, and moves in logarithms."""
    gains = {name: view.measures[name] / real.spread for name in ("markout", "makers")}
    gains["long_signal"] = view.long_signal
    gains["middle_move"] = _log_of_move(view.middle_move)
    return gains | {name: _log_of_move(view.measures[name]) for name in ("move", "long_move")}


def _trial(
    observed: Observed, tables: dict[str, Any], number: int, real_pace: np.ndarray, traded_share: float
) -> Result:
    trial = observed.trial(laid_out(tables), number)
    measures = {name: _log(trial.records[name]).mean() for name in DEPTHS}
    far_orders = np.mean(trial.resting - trial.records["near_orders"].sum(axis=1))
    measures |= _counts(far_orders, trial.partial_share, trial.clearing_share)
    measures["size"] = math.log(trial.mean_size)
    parts = len(real_pace)
    usual_orders = np.append(0, np.cumsum(observed.session["duration"] / parts / real_pace))
    busy = trial.orders / max(np.interp(trial.elapsed * parts, np.arange(parts + 1), usual_orders), 1)
    busy *= (trial.partial_share + trial.clearing_share + LEAST_SHARE) / (traded_share + LEAST_SHARE)
    if "value" in tables:
        wait = observed.passive.wait / np.clip(busy, 0.5, 2)  # on the clock that the corrected pace will give it
        measures |= _passive_measures(trial.passive(wait), observed.passive)
        measures["abs_return"] = _log_of_move(trial.mean_abs_return)
    return Result(measures, float(np.clip(busy, 0.1, 10)), trial.elapsed)


def _log(values: np.ndarray) -> np.ndarray:
    """The logarithm as the features take it, in natural units."""
    fraction, exponent = np.frexp(np.maximum(values, 1))
    return (exponent + 2 * fraction - 2) * math.log(2)
