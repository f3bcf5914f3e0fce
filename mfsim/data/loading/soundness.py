"""Whether order flow can support a fit. A message names a cause only if the data was found to have it."""

import warnings

import numpy as np

from mfsim.data.replay.order_flow import OrderFlow
from mfsim.data.text.times import spelled
from mfsim.errors import MfsimWarning

FEWEST_TRANSACTIONS = 500
MOST_ROUNDING = 0.02  # of the volume
_MISSING = "Rows are missing, as in a file of only the best levels. Use a complete one."


def warn(message: str) -> None:
    warnings.warn(message, MfsimWarning, stacklevel=4)


def refusal(flow: OrderFlow, name: object) -> str | None:
    """Why not, if it cannot."""
    for check in (_ids, _sizes, _crossing, _length, _depth, _vanishing):
        if problem := check(flow):
            return f"{name} {problem}"
    return None


def doubts(flow: OrderFlow, for_trading: bool = False) -> list[str]:
    """Of faults that are too few to refuse the data, and enough to move the fit or a trader's result."""
    counts = flow.counts
    found = []
    subject = "The replay" if for_trading else "The fit"
    stale = counts["stale_orders"]
    passed = counts["trades_behind_the_best"]
    if flow.evidence["unquoted"] and stale and max(stale, passed) > max(0.003 * _transactions(flow), 4):
        found.append(
            f"{subject} is affected: {stale:,} orders vanish without a row, and until then hold a quote that is not "
            f"there. {passed:,} trades pass such a quote. The spread reads too low. "
            "Use a complete file, or with LOBSTER add its book file."
        )
    crossed = counts["while_crossed"] + counts["crossing_orders"]
    if crossed > max(0.01 * len(flow.steps), 20):
        found.append(
            f"{subject} may be affected: {crossed:,} orders cross the book or meet a crossed one, and are left out."
        )
    if counts["off_tick_prices"] > 0.05 * len(flow.steps):
        found.append(f"{subject} is affected: {counts['off_tick_prices']:,} prices are off the tick. Check data.tick.")
    if flow.given_lot and flow.days and (rounding := flow.rounding()) > MOST_ROUNDING:
        found.append(
            f"{subject} is affected: whole lots of {flow.given_lot:g} change the orders' volume by {rounding:.0%}. "
            "Choose a smaller data.lot."
        )
    return found


def _transactions(flow: OrderFlow) -> int:
    return int((flow.steps["used"] & flow.steps["transaction"]).sum())


def _ids(flow: OrderFlow) -> str | None:
    counts = flow.counts
    evidence = flow.evidence
    unknown = counts["unknown_ids"]
    gone = counts["already_gone"]
    reused = counts["reused_ids"]
    if unknown + gone + reused <= max(0.25 * (counts["events"] - counts["outside_window"]), 100):
        return None
    if evidence["round_ids"] > 0.9 * evidence["adds"]:
        return f"adds {reused:,} ids twice, and nearly all its ids end in 0: they have lost digits. Export it again."
    if evidence["repeated_adds"] > 0.5 * reused > 0:
        return f"has {evidence['repeated_adds']:,} rows that repeat the row before. Remove the duplicates."
    if evidence["swapped"]:
        return _crossing(flow, certain=True)
    if unknown > gone + reused:
        return f"cancels or fills {unknown:,} orders that it never adds. A fit needs the add of nearly every order."
    return f"adds {reused:,} ids that are in the book, and names {gone:,} that have left it. Each order needs its own."


def _sizes(flow: OrderFlow) -> str | None:
    filled = flow.evidence["first_fills"]
    whole = flow.evidence["whole_first_fills"]
    if filled >= 100 and whole < 0.005 * filled:
        return (
            f"fills {filled:,} orders, and {whole} of them at one go. So its sizes are what is left and not what was "
            "removed, or it writes a full fill as a delete. Fills then cannot be told from cancellations: "
            "it needs the trades."
        )
    return None


def _crossing(flow: OrderFlow, certain: bool = False) -> str | None:
    crossed = flow.counts["while_crossed"] + flow.counts["crossing_orders"]
    if not certain and crossed <= max(0.25 * flow.steps["used"].sum(), 100):
        return None
    if flow.evidence["swapped"]:
        return "places its buys above its sells, so its book is crossed. Its sides are the wrong way round."
    return f"has {crossed:,} orders that cross the book without trading, or meet a crossed book{_since(flow)}."


def _length(flow: OrderFlow) -> str | None:
    if (transactions := _transactions(flow)) >= FEWEST_TRANSACTIONS:
        return None
    advice = "Give more data."
    if flow.counts["outside_window"]:
        first = spelled(flow.hours[0][0])
        last = spelled(flow.hours[-1][1])
        advice = f"On that clock it runs from {first} to {last}. Check data.start, data.end and data.timezone."
    return f"has {transactions} transactions, and a fit needs {FEWEST_TRANSACTIONS}. {advice}"


def _depth(flow: OrderFlow) -> str | None:
    placed = flow.steps["x"][flow.steps["used"] & ~flow.steps["transaction"]]
    if np.sum(placed < 0) < 0.005 * max(len(placed), 1):
        return (
            "places almost no order behind the best prices, so it holds level 1 only. Placement and cancellation "
            "cannot be fitted. Use a file with more levels."
        )
    return None


def _vanishing(flow: OrderFlow) -> str | None:
    stale = flow.counts["stale_orders"]
    placed = np.sum(flow.steps["used"] & ~flow.steps["transaction"])
    if stale > 0.05 * placed and flow.evidence["unquoted"] and (stale > 0.25 * placed or not flow.evidence["shallow"]):
        return f"has {stale:,} orders that the price passes with no row for their end{_since(flow)}. {_MISSING}"
    return None


def _since(flow: OrderFlow) -> str:
    return f", the first at {spelled(flow.first_trouble)}" if flow.first_trouble is not None else ""
