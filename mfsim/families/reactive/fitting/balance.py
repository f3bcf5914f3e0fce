"""Makes a simulated session as deep as the real one, as busy, and as rich in transactions.

The likelihood judges one step at a time. Over a session its small errors add up: a book that is a little too deep
holds the price still, and grows deeper for it. So six constants are corrected by trial sessions. With no hidden value
they are matched to counts of orders and to the depth of the book, and never to returns or spreads.

A hidden value brings two more: how strongly the flow leans toward it, and its step. Those are matched to what passive
orders earn and to the moves of the price, so the scorecard marks these rows as fitted.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard

from mfsim.calibration.observed.sessions import as_fit
from mfsim.calibration.observed.traders_view import Stretches, View, traders_view
from mfsim.config.resolution import resolve
from mfsim.engine.book.state import ENDED, RAN
from mfsim.engine.cancellation.zones import FAR
from mfsim.engine.flow import Flow
from mfsim.engine.model import Model
from mfsim.engine.view.record import MARKET
from mfsim.families.reactive.components import clock, kinds
from mfsim.families.reactive.components.features import NAMES
from mfsim.families.reactive.fitting.survey import Survey
from mfsim.run.records import Records
from mfsim.run.simulation import new_flow
from mfsim.threads import in_parallel

# The shifts are of the log hazard in the three zones, of the log odds of a partial and of a clearing transaction, and
# of the logs of the value's strength and step.
SHIFTS = ("best", "near", "far", "partial", "clearing", "strength", "step")
STEPS = (0.15, 0.1, 0.1)  # by which each round of eight trials varies them. With a value, the last round is repeated
RIDGE = 0.05
NOISE = 0.1  # of a measure between seeds, from which it loses weight
MOST_ORDERS = 250_000  # of a trial
LOOK_EVERY = 32  # orders
FIRST_SEED = 10**6  # far from those of the scorecard
FITTED = ("markout", "makers", "move", "long_move")  # of the trader's view
_DEPTHS = ("volume", "orders", "near_volume", "near_orders")
_WEIGHTS = np.array([0.7, 0.7, 1, 1, 1, 2, 2, 4, 4, 2, 1.5])
_LARGEST = np.array([1, 1, 1, 1, 1, 1.6, 1.0])
_STRIDES = np.array([1, 1, 1, 1, 1, 2.0, 1.5])  # the value's measures are noisier, so its shifts vary more
_PATTERNS = hadamard(8)[:, [1, 2, 4, 7, 3, 5, 6]]


class ValueTargets(NamedTuple):
    view: View  # of the real data
    wait: float
    parts: dict[str, np.ndarray]  # of the coefficients of `orders` and `cancellation`, which the strength multiplies


def balanced(tables: dict[str, Any], real: Survey, targets: ValueTargets | None = None) -> dict[str, Any]:
    count = len(SHIFTS) if targets else SHIFTS.index("strength")
    shifts, tried, misses = np.zeros(count), list[np.ndarray](), []
    times = real.met[:, NAMES.index("time")]
    fitted = np.bincount(_part(times), minlength=clock.TIMES) > 0  # the parts of the session that the fit has seen

    def trial(run: tuple[np.ndarray, int]) -> tuple[np.ndarray, float, float]:
        return _trial(
            _shifted(tables, run[0], slower, targets), FIRST_SEED + run[1], fitted, tables["clock"]["pace"], targets
        )

    slower = 1.0
    _, slower, reached = trial((shifts, -1))
    wanted = np.append(_measures(real, times <= reached), _of_view(targets.view, targets) if targets else [])
    for step in STEPS + STEPS[-1:] * bool(targets):
        steps = step * _STRIDES[:count]
        trials = shifts + steps * _PATTERNS[:, :count]
        found = in_parallel(trial, [(one, len(tried) + i) for i, one in enumerate(trials)])
        tried += list(trials)
        misses += [measures - wanted for measures, _, _ in found]
        slower *= float(np.mean([busy for _, busy, _ in found]))
        best = _solved(np.array(tried), np.array(misses))
        shifts = np.clip(best, shifts - 3 * steps, shifts + 3 * steps).clip(-_LARGEST[:count], _LARGEST[:count])
    return _shifted(tables, shifts, slower, targets) | {"shifts": dict(zip(SHIFTS, shifts, strict=False))}


def _solved(tried: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """Where a plane through the rounds after the first says that the misses vanish. A noisy measure counts for less."""
    first = 8 * (len(tried) > 16)
    x, misses = np.column_stack([np.ones(len(tried)), tried])[first:], misses[first:]
    misses = np.where(np.isfinite(misses).all(axis=0), misses, 0)  # a measure that short data cannot give
    plane = np.linalg.lstsq(x, misses, rcond=None)[0]
    noise = np.sum((misses - x @ plane) ** 2, axis=0) / max(len(x) - x.shape[1], 1)
    at_zero, *slopes = plane * _WEIGHTS[: misses.shape[1]] / np.sqrt(1 + noise / NOISE**2)
    return np.linalg.solve(np.inner(slopes, slopes) + RIDGE * np.eye(len(slopes)), -np.dot(slopes, at_zero))


def _part(elapsed: np.ndarray) -> np.ndarray:
    return np.minimum(elapsed * clock.TIMES, clock.TIMES - 1).astype(int)


def _shifted(tables: dict[str, Any], shifts: np.ndarray, slower: float, targets: ValueTargets | None) -> dict[str, Any]:
    changed = {part: copy.copy(table) for part, table in tables.items()}
    changed["cancellation"]["classes"] = tables["cancellation"]["classes"] * np.exp(shifts[:3])[:, None, None]
    coefficients = changed["orders"]["coefficients"] = tables["orders"]["coefficients"].copy()
    coefficients[kinds.PARTIAL, 0] += shifts[3]
    coefficients[kinds.PARTIAL + 1 : kinds.TRADES, 0] += shifts[4]
    changed["clock"]["pace"] = tables["clock"]["pace"] * slower
    if targets:
        for name, part in targets.parts.items():
            changed[name]["coefficients"] = changed[name]["coefficients"] + math.expm1(shifts[5]) * part
        changed["value"]["step"] *= math.exp(shifts[6])
    return changed


def _measures(real: Survey, used: np.ndarray) -> np.ndarray:
    depths = real.met[used][:, [NAMES.index(name) for name in _DEPTHS]].mean(axis=0, dtype=float) * math.log(2) / 2
    far = real.exposures["weight"][(real.exposures["zone"] == FAR) & used[real.exposures["step"]]].sum(dtype=float)
    kind = real.choices["kind"][used]
    shares = np.mean(kind == kinds.PARTIAL), np.mean((kind > kinds.PARTIAL) & (kind < kinds.TRADES))
    return _joined(depths, far / len(kind), shares)


def _joined(depths: np.ndarray, far: Any, shares: Any) -> np.ndarray:
    return np.concatenate([depths, np.log([far + 10]), np.log(np.add(shares, 0.002))])


def _of_view(view: View, targets: ValueTargets) -> np.ndarray:
    """Gains are in real spreads, and moves in logarithms."""
    markout, makers, *moves = (view.measures[name] for name in FITTED)
    return np.append(np.array([markout, makers]) / targets.view.spread, np.log(np.maximum(moves, 1e-3)))


class _Tape(Records):
    """It keeps the events as the engine writes them."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, False)
        self.parts: list[np.ndarray] = []

    def events(self, events: np.ndarray) -> None:
        events["flags"] = 0
        self.parts.append(events)


def _trial(
    tables: dict[str, Any], seed: int, fitted: np.ndarray, pace: np.ndarray, targets: ValueTargets | None
) -> tuple[np.ndarray, float, float]:
    """The measures of one session, its orders over those of the real `pace`, and the share of it that was run."""
    flow = new_flow(resolve({"calibration": as_fit(tables), "family": "reactive", "seed": seed, "orders": MOST_ORDERS}))
    flow.begin(records := _Tape(flow.model), recording=bool(targets), snapshots=False)
    seen, resting = _watch(flow, flow.model.duration * (np.flatnonzero(fitted)[-1] + 1) / clock.TIMES)
    used = fitted[_part(seen["elapsed"])]
    used |= not used.any()
    depths = np.array([_log(seen[name][used]).mean() for name in _DEPTHS])
    far = np.mean((resting - seen["near_orders"].sum(axis=1))[used])
    flow.flush()
    shares = _transactions(records, flow.model, fitted) / (used.sum() * LOOK_EVERY)
    reached = float(seen["elapsed"][-1])
    usual = np.append(0, np.cumsum(tables["session"]["duration"] / len(pace) / pace))
    busy = flow.step / max(np.interp(reached * len(pace), np.arange(len(usual)), usual), 1)
    measures = _joined(depths, far, shares)
    if targets:
        edges = np.flatnonzero(np.diff(fitted, prepend=False, append=False)).reshape(-1, 2) / clock.TIMES
        spans = np.minimum(edges, reached) * flow.model.duration
        # On the clock that the correction of the pace will give it.
        view = traders_view([Stretches(np.concatenate(records.parts), spans)], targets.wait / np.clip(busy, 0.5, 2))
        measures = np.append(measures, _of_view(view, targets))
    return measures, float(np.clip(busy, 0.1, 10)), reached


def _watch(flow: Flow, end: float) -> tuple[np.ndarray, np.ndarray]:
    """The record and the count of resting orders, at every few orders up to this time."""
    assert flow.state.optional
    market, records, resting = flow.state.optional.queues.market, bytearray(), list[int]()
    while flow.advance(end, LOOK_EVERY) not in (RAN, ENDED) or not resting:
        records += market.tobytes()
        resting.append(sum(flow.state.book.counts[:2].tolist()))
    return np.frombuffer(records, MARKET), np.array(resting)


def _transactions(records: Records, model: Model, fitted: np.ndarray) -> np.ndarray:
    """How many left the opposite best, and how many cleared it."""
    trades = records.tables()["trades"]
    time, price, sign, spread, mid = (trades[name].to_numpy() for name in ("time", "price", "sign", "spread", "mid"))
    before = (np.log(price) if model.lattice.currency_tick else price) - sign * spread / 2
    return np.bincount((np.abs(mid - before) > 1e-12)[fitted[_part(time / model.duration)]], minlength=2)


def _log(values: np.ndarray) -> np.ndarray:
    """As the features take it, in natural units."""
    fraction, exponent = np.frexp(np.maximum(values, 1))
    return (exponent + 2 * fraction - 2) * math.log(2)
