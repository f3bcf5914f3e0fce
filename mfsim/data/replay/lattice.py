"""Finds the tick from the prices of orders, and puts the prices on it."""

from typing import NamedTuple

import numpy as np

from mfsim.codes import FILL
from mfsim.data.events import Events
from mfsim.data.options import Options
from mfsim.errors import MfsimError

ON_LATTICE = 0.99  # the share of orders that a tick must explain
LARGEST_LOG_TICK = 0.005
_USUAL = [m * 10.0**e for e in range(-10, 7) for m in (1, 2, 2.5, 5)] + [2.0**-e for e in range(3, 10)]


class DetectedLattice(NamedTuple):
    tick: float
    logarithmic: bool  # the tick is then a step of log price
    origin: float = 0.0


def to_ticks(events: Events, options: Options, adds: np.ndarray) -> DetectedLattice:
    """Find the lattice, and turn the prices into whole ticks. An absurd one becomes NaN."""
    price = events.columns["price"]
    logs = bool(events.log_tick or options.log_prices)
    # One value, such as 0 or −1, may stand for a market order's price.
    traded_below = np.sum((events.columns["event"] == FILL) & (price < 0)) > 5
    if not logs and len(np.unique(price[adds & (price < 0)])) > (1 if traded_below else 20):
        raise MfsimError(
            f"{events.name} has negative prices, as a spread between two contracts has. The model works with returns, "
            "so it needs positive prices. Fit an outright instrument."
        )
    price[~np.isfinite(price) | ((price <= 0) & (not logs))] = np.nan
    placed = price[adds & ~np.isnan(price)]
    if len(placed) < 2:
        raise MfsimError(f"{events.name} has no limit orders with prices. A fit needs every order, not only trades.")
    grid = _lattice(events, options, placed, logs)
    if not (grid.logarithmic or events.tick):
        grid = _near_the_quotes(events, options, adds, placed, grid)
    if grid.logarithmic and not logs:
        np.log(price, out=price)
    price -= grid.origin
    price /= grid.tick
    events.counts["off_tick_prices"] += int(np.sum(np.abs(price[adds] - np.rint(price[adds])) > 0.1))
    np.rint(price, out=price)
    if not grid.logarithmic:
        price[price < 1] = np.nan
    return grid


def _lattice(events: Events, options: Options, placed: np.ndarray, logs: bool) -> DetectedLattice:
    if own := events.log_tick or events.tick:
        return DetectedLattice(own, logs)
    values, counts = np.unique(placed[:: len(placed) // 200_000 + 1], return_counts=True)
    if options.tick:
        _check_tick(options.tick, values, counts, events.name)
        grid = DetectedLattice(options.tick, logs)
    elif logs:
        tick = largest_tick(values, counts)
        if not tick or tick > LARGEST_LOG_TICK:
            found = f"have steps of {tick:g}, as prices in currency do" if tick else "show no tick"
            raise MfsimError(f"The log prices of {events.name} {found}. If they are logarithms, give data.tick too.")
        grid = DetectedLattice(tick, True)
    else:
        grid = detect(placed, events.name)
    if np.median(placed) < 2 * grid.tick and not grid.logarithmic:
        raise MfsimError(f"A tick of {grid.tick:g} is as large as the prices. Give data.tick in currency.")
    return grid


def _near_the_quotes(
    events: Events, options: Options, adds: np.ndarray, placed: np.ndarray, grid: DetectedLattice
) -> DetectedLattice:
    """Lower prices may have a finer tick, as under $1 in the US. If only far bids lie there, they are rounded down."""
    lowest = _lowest_trade(events, adds)
    sample = placed[:: len(placed) // 200_000 + 1]
    values, counts = np.unique(sample[sample >= lowest], return_counts=True)
    if len(values) < 3 or counts.sum() < 100:  # a few prices may be round by chance
        return grid
    near = largest_tick(values, counts)
    whole = largest_tick(*np.unique(sample, return_counts=True))
    if not (near and whole and near > whole) or options.tick not in (None, near):
        return grid
    price = events.columns["price"]
    finer = (price < lowest) & (np.abs(price / near - np.rint(price / near)) > 1e-3)
    price[finer] = np.maximum(np.floor(price[finer] / near), 1) * near
    events.counts["finer_prices"] += int(np.sum(finer & adds))
    return DetectedLattice(near, False)


def _lowest_trade(events: Events, adds: np.ndarray) -> float:
    """Strays aside. NaN if nothing trades."""
    price = events.columns["price"]
    ids = events.columns["order_id"]
    fills = events.columns["event"] == FILL
    traded = price[fills]
    if np.isnan(traded).all():  # a fill is then at the price of its order
        some = np.flatnonzero(adds)[:: int(adds.sum()) // 200_000 + 1]
        traded = price[some[np.isin(ids[some], ids[fills])]]
    traded = traded[~np.isnan(traded)]
    return float(np.quantile(traded, 0.005, method="lower")) if len(traded) else np.nan


def _check_tick(tick: float, values: np.ndarray, counts: np.ndarray, name: str) -> None:
    if len(values) < 2:
        return
    # A few prices may be round by chance. With no tick to be seen, the gaps between prices give a looser limit.
    found = largest_tick(values, counts)
    usual = found or _usual_gap(values)
    if usual / tick > (9.5 if found and len(values) >= 20 else 1000):
        raise MfsimError(
            f"data.tick={tick:g} is far finer than the prices of {name}, which move by {usual:g}. Leave it out."
        )


def detect(prices: np.ndarray, name: str) -> DetectedLattice:
    """The largest tick of which nearly all prices are multiples, in currency or else in logarithms."""
    values, counts = np.unique(prices[:: len(prices) // 200_000 + 1], return_counts=True)
    tick = largest_tick(values, counts)
    if len(values) > 50 and not (tick and tick > _usual_gap(values) / 10):
        # Another simulator's prices may lie on a log lattice, as ours do.
        logs = np.log(values)
        gaps = np.diff(logs) / _usual_gap(logs)
        single = np.abs(gaps - 1) < 0.3
        step = np.diff(logs)[single].mean()
        origin = logs[counts.argmax()]
        near = gaps < 10
        if np.mean(np.abs(gaps - np.rint(gaps))[near] < 0.1) > 0.95 and single.mean() > 0.25:
            return DetectedLattice(float(step), True, float(origin))
    if not tick:
        raise MfsimError(f"The prices of {name} show no tick. Give it in currency, as in data.tick=0.01.")
    return DetectedLattice(tick, False)


def largest_tick(values: np.ndarray, counts: np.ndarray) -> float | None:
    if len(values) < 2:
        return None
    for tick in sorted({*_USUAL, float(f"{_usual_gap(values):.4g}")}, reverse=True):
        # The allowance is for single precision, which some vendors use.
        allowance = np.minimum(np.maximum(1e-4, 1.2e-7 * np.abs(values) / tick), 0.1)
        multiples = np.rint(values / tick)
        # Under a tick far too large, every ordinary price is next to 0.
        fits = (np.abs(values / tick - multiples) <= allowance) & ((multiples != 0) | (values == 0))
        if counts[fits].sum() >= ON_LATTICE * counts.sum() and len(np.unique(multiples[fits])) > 1:
            return tick
    return None


def _usual_gap(values: np.ndarray) -> float:
    gaps = np.diff(values)
    return float(np.quantile(gaps[gaps >= 1e-9 * gaps.min(initial=0) + 1e-12 * np.abs(np.median(values))], 0.2))
