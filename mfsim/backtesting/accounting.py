"""What a day's fills earned, and why.

A fill of `size` at the price p, with the sign s, earns s·size·(m_close − p), where m is the tape's own mid. With the
shift δ at the fill, and the mid m_later one wait after it, that is the sum of four parts:

    spread             s·size·(m + δ − p)
    own impact         −s·size·δ
    adverse selection  s·size·(m_later − m)
    inventory          s·size·(m_close − m_later)
"""

from typing import Any, NamedTuple

import numpy as np

from mfsim.api.market import Market
from mfsim.trading.exchange.law import WAIT
from mfsim.trading.exchange.venue import Exchange
from mfsim.trading.gateway import Gateway
from mfsim.trading.order import Order
from mfsim.trading.trader import Trader

BP = 1e-4
HORIZONS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10)  # of markouts, in waits
PARTS = ("spread", "own_impact", "adverse_selection", "inventory", "fees")
POINTS = 200  # of the paths through the day
MOST_DRAWN = 1000  # fills on the heat map


class RecordingTrader(Trader):
    """It notes the mids that each order and each fill met. A strategy sees an ordinary `Trader`."""

    def __init__(self, gateway: Gateway, **account: float) -> None:
        super().__init__(gateway, **account)
        self._sent: dict[Order, float] = {}  # the mid, as shown
        self._marks: list[tuple[float, float, float, float]] = []  # the tape's mid, the shift, that mid, all fees

    def _order(self, side: str, price: int | None, size: int, condition: str | None) -> Order:
        keys = self._gateway.venue.top_keys
        self._shown_mid = (min(keys[1], keys[3]) - min(keys[0], keys[2])) / 2
        order = super()._order(side, price, size, condition)
        self._sent[order] = self._shown_mid
        return order

    def _book_fill(self, order: Order, price: int, size: int, passive: bool, marks: tuple[float, ...]) -> None:
        super()._book_fill(order, price, size, passive, marks)
        mid, shift = marks or (self._gateway.venue.background_mid(), 0)
        self._marks.append((mid, shift, self._sent.get(order, self._shown_mid), self.fees))


class Outcome(NamedTuple):
    row: dict[str, float]  # of backtest.csv
    fills: dict[str, np.ndarray]
    details: dict[str, Any]  # for the report


def outcome_of(market: Market, trader: RecordingTrader, opening_mid: float, drawn: bool) -> Outcome:
    venue, end, fills = market._gateway.venue, market.env.now, trader.fills
    times, mids = _mids(market, opening_mid)
    wait = venue.law.wait if isinstance(venue, Exchange) else WAIT * end / max(venue.transactions, 1)

    def mid_at(when: np.ndarray) -> np.ndarray:
        return mids[np.searchsorted(times, when, "right") - 1]

    columns = {
        name: np.array([getattr(fill, name) for fill in fills], kind)
        for name, kind in (("time", float), ("order_id", int), ("side", "U4"), ("price", float), ("size", int))
    }
    columns |= {
        name: np.array([getattr(fill, name) for fill in fills], kind)
        for name, kind in (("passive", bool), ("position", int), ("cash", float))
    }
    time, size, sign = columns["time"], columns["size"], np.where(columns["side"] == "buy", 1, -1)
    mid, shift, sent, fees = np.array(trader._marks, float).reshape(-1, 4).T
    price, shown, mid, sent = (market.to_price(ticks) for ticks in (columns["price"], mid + shift, mid, sent))
    later = mid_at(time + wait)
    gains = shown - price, mid - shown, later - mid, mids[-1] - later
    parts = dict(zip(PARTS, [*(sign * size * gain for gain in gains), -np.diff(fees, prepend=0)], strict=True))
    columns |= {"price": price, "markout_bp": sign * (later / price - 1) / BP} | parts

    def account_at(when: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        done = np.searchsorted(time, when, "right")
        position = np.append(0, columns["position"])[done]
        return np.append(0, columns["cash"])[done] + position * mid_at(when), position

    wealth = np.append(0, account_at(np.union1d(times, time))[0])
    ordered = sum(order.size for order in trader._sent)
    row = {
        "pnl": trader.wealth,
        "volume": int(size.sum()),
        "fees": trader.fees,
        "fill_rate": size.sum() / ordered if ordered else np.nan,
        "markout_bp": _mean(columns["markout_bp"], size),
        "shortfall_bp": _mean(sign * (price / sent - 1) / BP, size),
        "max_position": int(np.abs(columns["position"]).max(initial=0)),
        "max_drawdown": float(np.max(np.maximum.accumulate(wealth) - wealth)),
    }
    profit, position = account_at(np.linspace(0, end, POINTS + 1))
    details = {
        "duration": end,
        "wait": wait,
        "market_volume": market.volume,
        "profit": profit,
        "position": position,
        "parts": {name: part.sum() for name, part in parts.items()},
        "markouts": [_mean(sign * (mid_at(time + one * wait) / price - 1) / BP, size) for one in HORIZONS],
        "book": _book(market, time, price, sign) if drawn else None,
    }
    return Outcome(row, columns, details)


def _mids(market: Market, opening_mid: float) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the tape's mid changed, and its prices. With no tape, the mids after transactions serve."""
    venue = market._gateway.venue
    if isinstance(venue, Exchange) and venue.scalars.keeps_mids:
        changes = venue.mids()
        return changes["time"], market.to_price(changes["mid"])
    trades, ends = market.result().trades, market.to_price([opening_mid, venue.background_mid()])
    times = np.concatenate([[0], trades["time"].to_numpy(), [market.env.now]])
    return times, np.concatenate([ends[:1], np.exp(trades["mid"].to_numpy()), ends[1:]])


def _book(market: Market, time: np.ndarray, price: np.ndarray, sign: np.ndarray) -> dict[str, Any] | None:
    """The heat map, with the strategy's fills in place of the market's trades."""
    book = market.result()._result.book()
    if book:
        shown = np.flatnonzero(time <= book["time"][1])
        shown = shown[:: len(shown) // MOST_DRAWN + 1]
        book["trades"] = {
            "time": time[shown],
            "price": (price if book["currency"] else np.log(price))[shown],
            "sign": sign[shown],
        }
    return book


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average(values, weights=weights)) if len(values) else np.nan
