"""python -m benchmarks.rounding_rule: a blind rule that would be paid by the rounding of the shift, if anything were.

The rule keeps its net volume one lot short of what moves the book by a tick. It rests one lot at the best price, and
reverses when that lot is filled: so it buys at the old prices, and sells at the new ones.
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import simpy
from scipy import optimize, stats

import mfsim
from mfsim.trading.exchange.rules import Rules
from tools.presets import SOURCES

OPPOSITE = {"buy": "sell", "sell": "buy"}


def edge_of(rules: Rules) -> float:
    """The net volume whose impact is half a tick."""
    return optimize.brentq(lambda net: rules.scale * net / math.sqrt(max(net, rules.knee)) - 0.5, 0, 1e12)


@dataclass
class RoundingRule:
    """It aims at the edge of the law with this Y, whatever the market's own Y is."""

    side: str
    Y: float

    def run(self, market: mfsim.Market, trader: mfsim.Trader) -> Iterator[simpy.Event]:
        rules = market._gateway.venue.rules
        edge = edge_of(rules._replace(law=rules.law._replace(Y=self.Y)))
        sign = 1 if self.side == "buy" else -1
        net = 0.0
        order = None
        while True:
            position = trader.position
            if change := math.ceil(edge - net) - 1:
                trader.market_order(self.side if change > 0 else OPPOSITE[self.side], abs(change))
            price = trader.quotes[self.side == "sell"]
            if not (order and order.remaining and order.price == price):
                trader.cancel_all()
                order = trader.limit_order(self.side, price, 1)
            time = market.env.now
            yield trader.next_fill() | market.env.timeout(rules.totals.wait)
            net *= math.exp((time - market.env.now) * rules.rates[0])
            net += sign * (trader.position - position)


def profits(Y: float, aim: float, **keys: object) -> np.ndarray:
    """Each day's profit and own impact in currency, as the mean of the rule and its mirror image."""
    found = []
    for side in OPPOSITE:
        result = mfsim.backtest(RoundingRule(side, aim), response={"Y": Y}, workers=1, **keys)
        days = result._study["settings"][0]["days"]
        found.append([(day["pnl"], day["parts"]["own_impact"]) for day in days])
    return np.mean(found, axis=0).T


def _shown(values: np.ndarray) -> str:
    return f"{values.mean():10.2f}" + (f" ± {stats.sem(values):<7.2f}" if len(values) > 1 else " " * 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--replay", type=Path, help="a real day to play too")
    arguments = parser.parse_args()
    markets = {stock: {"stock": stock, "days": arguments.days, "seed": arguments.seed} for stock in SOURCES}
    if arguments.replay:
        markets["the real day"] = {"replay": arguments.replay}
    print(f"{'':16}{'Y':>4}{'No impact':>12}{'With impact':>22}{'Difference':>20}{'Own impact':>20}")
    for name, keys in markets.items():
        for Y in (0.5, 1.5):
            without = profits(0, Y, **keys)[0]
            profit, own_impact = profits(Y, Y, **keys)
            print(f"{name:16}{Y:4}", *map(_shown, (without, profit, profit - without, own_impact)), flush=True)


if __name__ == "__main__":
    main()
