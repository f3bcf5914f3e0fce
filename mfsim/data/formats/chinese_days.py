"""One day's Shanghai or Shenzhen tables, as events.

Shanghai lists an aggressor's trades, and then only its remainder as an order. Shenzhen lists the whole order before its
trades, and writes a cancellation as a row of the trade table.
"""

import numpy as np

from mfsim.codes import ADD, BUY, CANCEL, FILL, NO_ID, SELL
from mfsim.data.events import Events
from mfsim.data.formats.chinese_layouts import MARKET, NEITHER, OWN_BEST, TRADE, WITHDRAWAL
from mfsim.data.formats.chinese_units import to_yuan_and_shares
from mfsim.data.formats.price_cage import apply_cage
from mfsim.data.options import DAY, SECOND
from mfsim.data.text.times import spelled
from mfsim.errors import MfsimError

_MINUTE = 60 * SECOND
CONTINUOUS = ((570 * _MINUTE, 691 * _MINUTE), (780 * _MINUTE, 897 * _MINUTE))  # 9:30 to 11:30, 13:00 to 14:57
_LISTED_SHARE = 0.98  # of the trades. If more have their aggressor listed first, that is the file's way
# A table may be silent for this many times its longest gap, and always for a few rows.
_GAP_FACTOR = 5
_FEW_ROWS = 100
Columns = dict[str, np.ndarray]


def one_day(tables: dict[str, Events]) -> Events:
    """Make a day's events from a "merged" table, or from an "order" and a "trade" table.

    The first table is changed, and returned.
    """
    day, *others = tables.values()
    names = {kind: table.name for kind, table in tables.items()}
    in_trades = np.concatenate([np.full(len(table), kind == "trade") for kind, table in tables.items()])
    rows = {}
    for name in day.columns:
        if name != "after_hole":  # it marks a gap before a row, and these rows get a new order
            rows[name] = np.concatenate([table.columns[name] for table in tables.values()])
    for other in others:
        day.name = f"{day.name} and {other.name}"
        day.counts.update(other.counts)
        day.notes += other.notes
        day.warnings += other.warnings
    aggressors_first = _lists_aggressors_first(rows, in_trades)
    day.columns = rows | {"in_trades": in_trades}
    if rows["shared_sequence"].all():
        day.keep(np.argsort(rows["sequence"], kind="stable"))
    else:
        day.keep(_by_ids(rows, in_trades, aggressors_first))
    clock = day.columns["time"] % DAY
    continuous = np.any([(start <= clock) & (clock < end) for start, end in CONTINUOUS], axis=0)
    day.columns["quiet"] = ~continuous
    if others:
        _stop_with_the_shorter(day, names)
    to_yuan_and_shares(day)
    if aggressors_first:  # as in Shenzhen, which holds back the orders outside its price cage
        apply_cage(day, _prices(day.columns))
    day.columns = _events(day.columns, aggressors_first)
    return day


def _lists_aggressors_first(rows: Columns, in_trades: np.ndarray) -> bool:
    """Whether the rows follow Shenzhen's way. In Shanghai an aggressor is listed after its trades, if at all."""
    trades = rows["kind"] == TRADE
    orders = rows["kind"] < WITHDRAWAL
    if np.any(in_trades & (rows["kind"] == WITHDRAWAL)):
        return True
    if not (trades.any() and orders.any()):
        return False
    ids = rows["order_id"]
    by_id = np.flatnonzero(orders)[np.argsort(ids[orders])]
    places = np.searchsorted(ids[by_id], ids[trades])
    own = by_id[np.minimum(places, len(by_id) - 1)]
    listed = ids[own] == ids[trades]
    earlier = (rows["sequence"][own] < rows["sequence"][trades]) | ~rows["shared_sequence"][trades]
    return bool(np.mean(listed & earlier) > _LISTED_SHARE)


def _by_ids(rows: Columns, in_trades: np.ndarray, aggressors_first: bool) -> np.ndarray:
    """The order of the rows, with no shared sequence. Ids rise with arrival, so a trade goes with its larger id."""
    place = rows["order_id"].copy()
    time = rows["time"]
    withdrawals = rows["kind"] == WITHDRAWAL
    if aggressors_first and np.all(
        rows["sequence"][in_trades] > place[in_trades]
    ):  # Shenzhen numbers both in one series
        return np.argsort(np.where(in_trades, rows["sequence"], place), kind="stable")
    # A cancellation stays after the rows before it in its own table, and after its order's last trade.
    for table in (in_trades, ~in_trades):
        place[table & withdrawals] = np.maximum.accumulate(place[table])[withdrawals[table]]
    trades = np.flatnonzero(rows["kind"] == TRADE)
    resting = np.minimum(rows["buy_id"], rows["sell_id"])[trades]
    by_resting = np.lexsort((place[trades], resting))
    if len(trades):
        withdrawn = rows["order_id"][withdrawals]
        last = by_resting[np.searchsorted(resting[by_resting], withdrawn, "right") - 1]
        last_trade = np.where(resting[last] == withdrawn, place[trades][last], 0)
        place[withdrawals] = np.maximum(place[withdrawals], last_trade)
    # At one place, an order and its trades come in the exchange's own way, and a cancellation last.
    turn = np.where(withdrawals, 2, (rows["kind"] == TRADE) == aggressors_first)
    return np.lexsort((turn, place, time))


def _stop_with_the_shorter(day: Events, names: dict[str, str]) -> None:
    """A table has ended early if the other then runs on alone for far longer than it ever did before."""
    live = np.flatnonzero(~day.columns["quiet"])
    in_trades = day.columns["in_trades"][live]
    for kind, own in (("trade", in_trades), ("order", ~in_trades)):
        rows = np.flatnonzero(own)
        longest = max(_GAP_FACTOR * int(np.diff(rows).max(initial=0)), _FEW_ROWS)
        if len(rows) and rows[0] > longest:
            start = spelled(day.columns["time"][live[rows[0]]])
            raise MfsimError(f"{names[kind]} begins only at {start}, long after the other table. Give all of it.")
        if len(rows) and len(live) - rows[-1] > longest:
            end = spelled(day.columns["time"][live[rows[-1]]])
            day.warnings.append(f"{names[kind]} ends at {end}, long before the other table. The day stops there.")
            day.counts["after_a_table_ended"] += len(day) - int(live[rows[-1]]) - 1
            day.keep(np.s_[: live[rows[-1]] + 1])
            return


def _events(rows: Columns, aggressors_first: bool) -> Columns:
    kind = rows["kind"]
    side = rows["side"]
    trades = kind == TRADE
    auction = trades & rows["quiet"]
    if not aggressors_first:
        auction |= trades & (side == NEITHER)
    later_side = (rows["sell_id"] > rows["buy_id"]).astype(np.int8)
    aggressor = np.where((side == BUY) | (side == SELL), side, later_side)
    event = np.full(len(kind), ADD, np.int8)
    event[kind == WITHDRAWAL] = CANCEL
    event[trades] = FILL

    # A trade is a fill of the resting order. If the aggressor was in the book too, a fill of that follows.
    fills_both = trades if aggressors_first else auction
    source = np.repeat(np.arange(len(kind)), 1 + fills_both)
    is_second = np.diff(source, prepend=-1) == 0
    filled_side = np.where(is_second, aggressor[source], 1 - aggressor[source])
    own = np.where(trades[source], filled_side, side[source])
    buy_id = rows["buy_id"][source]
    sell_id = rows["sell_id"][source]
    other_id = np.where(own == BUY, sell_id, buy_id)
    return {
        "time": rows["time"][source],
        "event": event[source],
        "order_id": np.where(own == BUY, buy_id, sell_id),
        "side": np.where(own == NEITHER, -1, own).astype(np.int8),
        "price": _prices(rows)[source],
        "size": rows["size"][source],
        "aggressor_id": np.where(trades[source], other_id, NO_ID),
        "quiet": (rows["quiet"] | auction)[source],
        "pegged": (kind == OWN_BEST)[source],
    }


def _prices(rows: Columns) -> np.ndarray:
    """A market order has no price of its own. Its remainder rests at its last trade's, unless it is withdrawn."""
    kind = rows["kind"]
    price = rows["price"].copy()
    price[(kind == MARKET) | (kind == OWN_BEST)] = np.nan
    others = np.append(np.flatnonzero(kind != TRADE), len(kind))
    for row in np.flatnonzero(kind == MARKET):
        after = others[np.searchsorted(others, row, "right")]
        traded = after > row + 1
        withdrawn_at_once = (
            after < len(kind)
            and kind[after] == WITHDRAWAL
            and rows["order_id"][after] == rows["order_id"][row]
            and rows["time"][after] == rows["time"][row]
        )
        if traded and not withdrawn_at_once:
            price[row] = price[after - 1]
    return price
