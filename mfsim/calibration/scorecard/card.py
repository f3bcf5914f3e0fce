"""The scorecard: every family against the data, in sample, on alternate blocks, and forward."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mfsim.calibration.observed.day import Day
from mfsim.calibration.observed.traders_view import Stretches, View, traders_view, wait_of
from mfsim.calibration.scorecard.profile import profile
from mfsim.calibration.scorecard.trials import MOST_ORDERS, Session, Trial, everything, signature_of
from mfsim.calibration.scorecard.views import compared_views
from mfsim.config.keys import FAMILIES
from mfsim.families.reactive.fitting.fit import fit_reactive, obstacle, session_of
from mfsim.statistics.curves import Curve, stored

BLOCKS = 20
SESSIONS, SESSIONS_OUT_OF_SAMPLE = 9, 5
Masks = list[np.ndarray]


@dataclass
class Card:
    """A `fit` is a calibration's `parameters` and tables, and its `reasons` for a family that it lacks."""

    days: list[Day]
    keys: dict[str, Any]  # seed, warmup and tail_fraction
    stop: threading.Event
    one_sided: float = 0.0  # the share of the orders that met an empty side
    tests: dict[str, Any] = field(default_factory=dict)
    sessions: dict[str, dict[str, list[Session]]] = field(default_factory=dict)  # by test and family

    def masks(self, choose: Callable[[Day], np.ndarray]) -> Masks:
        return [choose(day) for day in self.days]

    def with_reactive(self, fit: dict[str, Any], fitted: Masks, flow_alone: bool = False) -> dict[str, Any]:
        """The other families' fit, joined by the reactive tables of these orders."""
        reason = "Interrupted." if self.stop.is_set() else obstacle(self.days, fitted, self.one_sided)
        if reason:
            return fit | {"reactive": None, "reasons": {"reactive": reason}}
        return fit | {"reactive": fit_reactive(self.days, fitted, flow_alone), "reasons": {}}

    def in_sample(self, fit: dict[str, Any]) -> None:
        self._test("in_sample", fit, self._trial(self.masks(everything)), None)

    def blocks(self, fit: dict[str, Any], even: Masks) -> None:
        """`fit` is of the even blocks. A whole session is simulated, and its odd blocks are compared."""
        busiest = self.days[int(np.argmax([mask.sum() for mask in even]))].orders["time"]

        def odd(day: Day) -> np.ndarray:
            return ~even_blocks(day.orders["time"], busiest) & everything(day)

        pairs = list(zip(even, self.masks(everything), strict=True))
        held_out, fitted = [~mask & scored for mask, scored in pairs], [mask & scored for mask, scored in pairs]
        if any(mask[1:].any() for mask in held_out):
            self._test("blocks", fit, self._trial(held_out, odd), fitted)

    def forward(self, fit: dict[str, Any], fitted: Masks) -> None:
        """`fit` is of the first orders. The session runs from the real book after them, to the end of that day."""
        left = [int(np.sum(~mask)) for mask in fitted]
        index = next(i for i, count in enumerate(left) if count >= max(left) / 4)
        day, step = self.days[index], len(fitted[index]) - left[index]
        held_out = [~mask & (np.arange(len(mask)) < step + MOST_ORDERS) & (i == index) for i, mask in enumerate(fitted)]
        if tables := fit["reactive"]:
            start, own = float(day.orders["time"][step] / day.duration), tables["with_value"]
            features = own["features"] | {"scales": [*own["features"]["scales"][:2], start]}
            changed = {"session": tables["session"] | session_of(day, step), "with_value": own | {"features": features}}
            fit = fit | {"reactive": tables | changed}
        latest = [mask & (np.cumsum(mask[::-1])[::-1] <= MOST_ORDERS) for mask in fitted]
        self._test("forward", fit, self._trial(held_out), latest)

    def _trial(self, compared: Masks, choose: Callable[[Day], np.ndarray] = everything) -> Trial:
        pairs = zip(self.days, compared, strict=True)
        gaps = np.concatenate([np.diff(day.orders["time"])[mask[1:]] for day, mask in pairs])
        orders, wait = max(int(mask.sum()) for mask in compared), wait_of(self.days, compared)
        return Trial(profile(self.days, compared), orders, float(gaps.mean()), self._view(compared, wait), wait, choose)

    def _test(self, name: str, fit: dict[str, Any], trial: Trial, naive: Masks | None) -> None:
        """`naive` marks the orders whose own figures are the naive forecast."""
        count = SESSIONS_OUT_OF_SAMPLE if naive else SESSIONS
        families, reasons, self.sessions[name] = dict.fromkeys(FAMILIES), dict(fit["reasons"]), {}
        for family in [family for family in FAMILIES if family not in reasons]:
            found = trial.sessions(family, fit, self.keys, count, self.stop)
            if isinstance(found, str):
                reasons[family] = found
            else:
                families[family] = trial.judged([session.profile for session in found])
                self.sessions[name][family] = found
        self.tests[name] = {"observed": trial.real.statistics, "families": families, "reasons": reasons}
        views = [session.view for session in self.sessions[name].get("reactive", []) if session.view]
        forecast = self._view(naive, trial.wait) if naive else None
        self.tests[name]["traders_view"] = compared_views(trial.view, views, forecast, trial.wait, fitted=not naive)
        if naive:
            self.tests[name]["naive"] = trial.judged([profile(self.days, naive)])

    def _view(self, chosen: Masks, wait: float) -> View:
        pairs = zip(self.days, chosen, strict=True)
        return traders_view([Stretches.of(day, mask) for day, mask in pairs if mask.any()], wait)

    def pictures(self) -> dict[str, Any]:
        """For diagnostics.json."""
        day, sessions = max(self.days, key=lambda day: len(day.orders)), self.sessions.get("in_sample", {})
        curves = {family: _pooled([one.signature for one in found]) for family, found in sessions.items()}
        simulated = next((one.book for one in sessions.get("reactive", []) if one.book), None)
        return {
            "signature": {"observed": stored(*signature_of(day))} | curves,
            "book": {"observed": day.heat_map(), "reactive": simulated},
        }


def even_blocks(times: np.ndarray, real_times: np.ndarray) -> np.ndarray:
    """Which orders lie in the even blocks. A block is a twentieth of what is scored of the real day."""
    block = max(real_times[:MOST_ORDERS][-1], 1e-9) / BLOCKS * (1 + 1e-9)
    return (times / block).astype(int) % 2 == 0


def _pooled(curves: list[Curve]) -> dict[str, Any]:
    x = np.array(sorted(set.intersection(*(set(curve[0]) for curve in curves))))
    low, median, high = np.quantile([y[np.isin(own, x)] for own, y in curves], [0.25, 0.5, 0.75], axis=0)
    return stored(x, median) | {"low": stored(x, low)["y"], "high": stored(x, high)["y"]}
