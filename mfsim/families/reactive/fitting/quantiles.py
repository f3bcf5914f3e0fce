"""The tables of the reactive family that are plain measurements: prices and sizes within a kind, and the clock."""

from typing import Any

import numpy as np

from mfsim.calibration.observed.day import Day
from mfsim.engine.view.record import PARTIAL
from mfsim.families.reactive.components import clock, kinds
from mfsim.families.reactive.components.features import time_features
from mfsim.families.reactive.components.orders import QUANTILES, SIZE_QUANTILES, VOLUME_OCTAVES

FEWEST = 20  # values for a table of their own


def slice_means(values: np.ndarray, count: int) -> np.ndarray:
    """The means of this many equal slices of the sorted values. Unlike quantiles, they keep a heavy tail's mean."""
    totals = np.append(0, np.cumsum(np.sort(values), dtype=float))
    edges = np.linspace(0, len(values), count + 1)
    return np.maximum(np.diff(np.interp(edges, np.arange(len(totals)), totals)) / edges[1], 0)


def _quantiles(values: np.ndarray, otherwise: float) -> np.ndarray:
    shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
    return np.quantile(values, shares, method="inverted_cdf") if len(values) else np.full(QUANTILES, otherwise)


def _first_enough(*choices: np.ndarray) -> np.ndarray:
    return next((values for values in choices if len(values) >= FEWEST), choices[-1])


def placement_tables(orders: np.ndarray, kind: np.ndarray) -> dict[str, Any]:
    share, behind = orders["q"] / orders["spread"], range(kinds.OPENS, kinds.COUNT)
    return {
        "inside": [_quantiles(share[kind == kinds.INSIDE + i], (i + 0.5) / 4) for i in range(4)],
        "behind": [_quantiles(-orders["q"][kind == one], 2 ** (i % kinds.OCTAVES)) for i, one in enumerate(behind)],
    }


def size_tables(orders: np.ndarray, kind: np.ndarray) -> dict[str, Any]:
    limits = orders["size"][kind >= kinds.TRADES]
    round_lot = max(10**power for power in range(7) if np.mean(limits % 10**power == 0) > 0.6 or not power)

    def table(sizes: np.ndarray) -> np.ndarray:
        means = slice_means(sizes, SIZE_QUANTILES)
        in_lots = (means >= round_lot) & (
            np.mean(sizes[sizes >= round_lot] % round_lot != 0 if means[-1] >= round_lot else 1) < 0.5
        )
        return np.maximum(np.where(in_lots, np.rint(means / round_lot) * round_lot, np.rint(means)), 1).astype(int)

    parts = orders[(orders["part"] > 0) & (orders["part"] < orders["part_of"])]
    octaves = np.minimum(np.frexp(np.floor(parts["part_of"] / round_lot))[1], VOLUME_OCTAVES - 1)
    alike = (
        [parts["part"][abs(octaves - one) <= reach] for reach in range(VOLUME_OCTAVES)] for one in range(VOLUME_OCTAVES)
    )
    return {
        "round_lot": round_lot,
        "limit": [
            table(_first_enough(orders["size"][kind == one], limits)) for one in range(kinds.TRADES, kinds.COUNT)
        ],
        "part": [table(_first_enough(*choices) if len(parts) else np.ones(1)) for choices in alike],
        "levels": _quantiles(orders["cleared"][kind == kinds.CLEARS_MORE], kinds.CLEARS_MORE),
        "goes_on": [
            np.sum(orders["part"][kind == one] > 0) / max(np.sum(kind == one), 1) for one in range(kinds.TRADES)
        ],
    }


def clock_tables(days: list[Day], fitted: list[np.ndarray], sampled: list[np.ndarray]) -> dict[str, Any]:
    """The pace comes from all the `fitted` orders, and the rest from those that are `sampled`."""
    pace, columns, delays = _pace(days, fitted), [], []
    for day, chosen in zip(days, sampled, strict=True):
        steps, gaps = np.flatnonzero(chosen[:-1]), np.diff(day.orders["time"])
        orders, usual = day.orders[steps], pace[_part_of_session(day)[steps]]
        after = np.maximum(day.orders["kind"] - PARTIAL + 1, 0)
        columns.append([gaps[steps] / usual, after[steps], np.minimum(orders["due"], 2), *(orders["waits"].T / usual)])
        within = day.cancellations[np.append(chosen[:-1] & (gaps > 0), False)[day.cancellations["step"]]]
        delays.append([np.minimum(within["delay"] / gaps[within["step"]], 1), after[within["step"]]])
    (gaps, after, due, short, long), (shares, follows) = np.hstack(columns), np.hstack(delays)
    cuts = [np.quantile(waits, np.arange(1, n) / n) for waits, n in zip((short, long), clock.CELLS[2:], strict=True)]
    keys = np.array([after, due, np.searchsorted(cuts[0], short), np.searchsorted(cuts[1], long)], np.int8)
    table = np.zeros((*clock.CELLS, clock.GAP_QUANTILES))
    for cell in np.ndindex(clock.CELLS):
        # A cell with few gaps gives up its last conditions.
        choices = [gaps[alike] for alike in np.logical_and.accumulate(keys == np.array(cell)[:, None])[::-1]]
        table[cell] = slice_means(_first_enough(*choices, gaps), clock.GAP_QUANTILES)
    by_last = (_first_enough(shares[follows == one], shares, np.zeros(1)) for one in range(clock.CELLS[0]))
    delay_table = [slice_means(values, clock.GAP_QUANTILES) for values in by_last]
    return {"pace": pace, "short_cuts": cuts[0], "long_cuts": cuts[1], "gaps": table, "delays": delay_table}


def _part_of_session(day: Day) -> np.ndarray:
    return np.minimum(day.orders["time"] / day.duration * clock.TIMES, clock.TIMES - 1).astype(int)


def _pace(days: list[Day], fitted: list[np.ndarray]) -> np.ndarray:
    """The mean gap in each part of the session: a Poisson regression of the count of orders on the time features."""
    counts, seconds = np.zeros((2, clock.TIMES))
    for day, chosen in zip(days, fitted, strict=True):
        times, edges = day.orders["time"], np.linspace(0, day.duration, clock.TIMES + 1)
        counts += np.bincount(_part_of_session(day)[chosen], minlength=clock.TIMES)
        seconds += np.diff(np.interp(edges, times, np.append(0, np.cumsum(np.diff(times) * chosen[:-1]))))
    seen = np.flatnonzero(counts)
    times = (np.arange(clock.TIMES).clip(seen[0], seen[-1]) + 0.5) / clock.TIMES  # beyond the data, it stays as it was
    x = np.array([(1, *time_features(t)) for t in times])
    fitted_rate = np.append(np.log(counts.sum() / seconds.sum()), np.zeros(x.shape[1] - 1))
    penalty = np.append(0, np.full(x.shape[1] - 1, 2e-4 * counts.sum()))  # orders come in bursts, so few are news
    for _ in range(30):
        means = seconds * np.exp(x @ fitted_rate)
        step = np.linalg.solve((x.T * means) @ x + np.diag(penalty), (means - counts) @ x + penalty * fitted_rate)
        fitted_rate -= step / max(np.abs(step).max(), 1)
    return np.exp(-x @ fitted_rate)
