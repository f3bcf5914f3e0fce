"""The tables of the reactive family that are plain measurements: prices and sizes within a kind, and the clock."""

from typing import Any

import numpy as np

from mfsim.engine.view.record import PARTIAL
from mfsim.families.reactive.components import clock, kinds
from mfsim.families.reactive.components.features import time_features
from mfsim.families.reactive.components.orders import QUANTILES, SIZE_QUANTILES, VOLUME_OCTAVES
from mfsim.families.reactive.fitting.layout import Columns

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


def placement_tables(orders: Columns, kind: np.ndarray) -> dict[str, Any]:
    share = orders["q"] / orders["spread"]
    behind = range(kinds.OPENS, kinds.COUNT)
    return {
        "inside": [_quantiles(share[kind == kinds.INSIDE + i], (i + 0.5) / 4) for i in range(4)],
        "behind": [_quantiles(-orders["q"][kind == one], 2 ** (i % kinds.OCTAVES)) for i, one in enumerate(behind)],
    }


def size_tables(orders: Columns, kind: np.ndarray) -> dict[str, Any]:
    limits = orders["size"][kind >= kinds.TRADES]
    round_lot = max(10**power for power in range(7) if np.mean(limits % 10**power == 0) > 0.6 or not power)

    def table(sizes: np.ndarray) -> np.ndarray:
        means = slice_means(sizes, SIZE_QUANTILES)
        large = sizes[sizes >= round_lot]
        mostly_round = len(large) > 0 and np.mean(large % round_lot != 0) < 0.5
        in_lots = (means >= round_lot) & mostly_round
        return np.maximum(np.where(in_lots, np.rint(means / round_lot) * round_lot, np.rint(means)), 1).astype(int)

    took_part = (orders["part"] > 0) & (orders["part"] < orders["part_of"])
    parts = orders["part"][took_part]
    octaves = np.minimum(np.frexp(orders["part_of"][took_part] // round_lot)[1], VOLUME_OCTAVES - 1)

    def parts_near(octave: int) -> np.ndarray:
        """The parts that were taken of about this much volume."""
        ever_wider = [parts[abs(octaves - octave) <= reach] for reach in range(VOLUME_OCTAVES)]
        return _first_enough(*ever_wider) if len(parts) else np.ones(1)

    limit_sizes = [_first_enough(orders["size"][kind == one], limits) for one in range(kinds.TRADES, kinds.COUNT)]
    went_on = [orders["part"][kind == one] > 0 for one in range(kinds.TRADES)]
    return {
        "round_lot": round_lot,
        "limit": [table(sizes) for sizes in limit_sizes],
        "part": [table(parts_near(octave)) for octave in range(VOLUME_OCTAVES)],
        "levels": _quantiles(orders["cleared"][kind == kinds.CLEARS_MORE], kinds.CLEARS_MORE),
        "goes_on": [np.sum(flags) / max(len(flags), 1) for flags in went_on],
    }


def clock_tables(orders: Columns, sampled: np.ndarray, choices: np.ndarray, cancellations: Columns) -> dict[str, Any]:
    """The pace comes from all the orders, and the rest from those that are `sampled`, which `choices` describes."""
    pace = _pace(orders)
    last_kind = np.maximum(orders["kind"] - PARTIAL + 1, 0)  # a limit order, a partial or a clearing transaction
    has_gap = ~np.isnan(orders["gap"])
    used = sampled & has_gap
    choices = choices[has_gap[sampled]]
    usual = pace[_part_of_session(orders["elapsed"][used])]
    gaps = orders["gap"][used] / usual
    short, long = choices["waits"].T / usual
    short_cuts = np.quantile(short, np.arange(1, clock.CELLS[2]) / clock.CELLS[2])
    long_cuts = np.quantile(long, np.arange(1, clock.CELLS[3]) / clock.CELLS[3])
    due = np.minimum(choices["due"], clock.CELLS[1] - 1)
    keys = np.array([last_kind[used], due, np.searchsorted(short_cuts, short), np.searchsorted(long_cuts, long)])
    table = np.zeros((*clock.CELLS, clock.GAP_QUANTILES))
    for cell in np.ndindex(clock.CELLS):
        # A cell with few gaps gives up its last conditions.
        matches = np.logical_and.accumulate(keys == np.array(cell)[:, None])
        ever_wider = [gaps[alike] for alike in matches[::-1]]
        table[cell] = slice_means(_first_enough(*ever_wider, gaps), clock.GAP_QUANTILES)
    delays = _delays(orders, used & (orders["gap"] > 0), last_kind, cancellations)
    return {"pace": pace, "short_cuts": short_cuts, "long_cuts": long_cuts, "gaps": table, "delays": delays}


def _delays(orders: Columns, used: np.ndarray, last_kind: np.ndarray, cancellations: Columns) -> list[np.ndarray]:
    """When a cancellation comes, as a share of the gap between two orders, by the kind of the first."""
    counted = used[cancellations["after"]]
    after = cancellations["after"][counted]
    shares = np.minimum((cancellations["time"][counted] - orders["time"][after]) / orders["gap"][after], 1)
    by_kind = (_first_enough(shares[last_kind[after] == kind], shares, np.zeros(1)) for kind in range(clock.CELLS[0]))
    return [slice_means(values, clock.GAP_QUANTILES) for values in by_kind]


def _part_of_session(elapsed: np.ndarray) -> np.ndarray:
    return np.minimum(elapsed * clock.TIMES, clock.TIMES - 1).astype(int)


def _pace(orders: Columns) -> np.ndarray:
    """The mean gap in each part of the session: a Poisson regression of the count of orders on the time features."""
    counts = np.bincount(_part_of_session(orders["elapsed"]), minlength=clock.TIMES)
    seconds = np.zeros(clock.TIMES)
    for day in np.unique(orders["day"]):
        own = orders["day"] == day
        so_far = np.append(0, np.cumsum(np.nan_to_num(orders["gap"][own][:-1])))
        seconds += np.diff(np.interp(np.linspace(0, 1, clock.TIMES + 1), orders["elapsed"][own], so_far))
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
