"""Orders the strategies of a backtest, and says how far that order can be believed."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from mfsim.statistics.day_means import DayMean, mean_over

REAL_WEIGHT = 0.5  # of the real days' mean in a score. docs/trust.md has the measurement
CONFIDENCE = 0.95  # that the truly best strategy is among those that cannot be told from the first
FEWEST_FOR_OVERFITTING = 8  # real days
MOST_GROUPS = 16  # of real days, which give 12,870 ways to take half

Setting = Mapping[str, Any]  # of backtest.json: one strategy, and its finished days


class _Results:
    """One measure on the real days or on the simulated ones. Only the days that every strategy finished count."""

    def __init__(self, settings: Sequence[Setting], real: bool, measure: str) -> None:
        by_name = [{day["day"]: day for day in setting["days"] if day["real"] is real} for setting in settings]
        self.days = [day for name, day in by_name[0].items() if all(name in own for own in by_name)]
        # These have a row for each strategy.
        self.values = np.array([[own[day["day"]][measure] for day in self.days] for own in by_name], float)
        self._blocks = None
        if real and len(self.days) == 1:
            self._blocks = np.array([own[self.days[0]["day"]]["blocks"][measure] for own in by_name], float)

    def mean(self, strategy: int) -> DayMean:
        blocks = None if self._blocks is None else self._blocks[strategy]
        return mean_over(self.days, list(self.values[strategy]), blocks)

    def difference(self, strategy: int, other: int) -> DayMean:
        """Both met the same days, so their difference is known better than either."""
        blocks = None if self._blocks is None else self._blocks[strategy] - self._blocks[other]
        return mean_over(self.days, list(self.values[strategy] - self.values[other]), blocks)


def ranking_of(settings: Sequence[Setting], measure: str) -> list[dict[str, Any]]:
    """A row for each strategy, the best first. It is empty if no day was finished by all."""
    kinds = {"real": _Results(settings, True, measure), "simulated": _Results(settings, False, measure)}
    weighted = [(results, 1.0) for results in kinds.values() if results.days]
    if not weighted:
        return []
    if len(weighted) == len(kinds):
        weighted = [(kinds["real"], REAL_WEIGHT), (kinds["simulated"], 1 - REAL_WEIGHT)]
    scores = np.sum([weight * results.values.mean(axis=1) for results, weight in weighted], axis=0)
    order = np.argsort(-scores, kind="stable")
    rows = []
    for index in order:
        row = {"strategy": settings[index]["label"], "score": scores[index]}
        for kind, results in kinds.items():
            mean = results.mean(index)
            row |= {kind: mean.value, f"{kind}_error": mean.error}
        difference = _weighted_sum([(results.difference(index, order[0]), weight) for results, weight in weighted])
        row |= {"difference": difference.value, "difference_error": difference.error}
        rows.append(row | {"tied": _may_be_best(difference, len(settings))})
    return rows


def _weighted_sum(terms: Sequence[tuple[DayMean, float]]) -> DayMean:
    """Of independent means. The degrees of freedom are those of Welch and Satterthwaite."""
    value = sum(weight * mean.value for mean, weight in terms)
    error = math.hypot(*(weight * mean.error for mean, weight in terms))
    if not error > 0:
        return DayMean(value, error, 1)
    inverse_freedom = sum((weight * mean.error / error) ** 4 / mean.freedom for mean, weight in terms)
    return DayMean(value, error, round(1 / inverse_freedom))


def _may_be_best(difference: DayMean, strategies: int) -> bool:
    """A one-sided t test. Any of the other strategies could have come first by luck, so they share the risk."""
    if math.isnan(difference.error) or difference.value == 0:
        return True
    risk = (1 - CONFIDENCE) / (strategies - 1)
    return bool(-difference.value <= stdtrit(difference.freedom, 1 - risk) * difference.error)


def overfitting_of(settings: Sequence[Setting], measure: str) -> float | None:
    """The probability of backtest overfitting of Bailey, Borwein, López de Prado and Zhu (2017).

    It is how often the winner of half the real days falls below the median on the other half, over all such halves.
    """
    values = _Results(settings, True, measure).values
    strategies, days = values.shape
    if strategies < 2 or days < FEWEST_FOR_OVERFITTING:
        return None
    groups = min(days, MOST_GROUPS)
    totals = np.array([part.sum(axis=1) for part in np.array_split(values, groups, axis=1)])
    is_below = []
    for chosen in itertools.combinations(range(groups), groups // 2):
        in_half = np.zeros(groups, bool)
        in_half[list(chosen)] = True
        winner = totals[in_half].sum(axis=0).argmax()
        later = totals[~in_half].sum(axis=0)
        is_below.append(later[winner] < np.median(later))
    return float(np.mean(is_below))
