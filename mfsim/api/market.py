"""Market."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import simpy

from mfsim.api.run import Run, given_keys
from mfsim.codes import BUY, SELL, price_of
from mfsim.config.dotted import leaves, nested, top
from mfsim.config.resolution import GROUPS, resolve
from mfsim.engine import book as books
from mfsim.engine.clock import Arrivals, warm_up
from mfsim.engine.trader import Trader, side_index, whole
from mfsim.errors import MfsimError, MfsimWarning
from mfsim.run import simulation, summary
from mfsim.run.records import Records
from mfsim.run.run_data import RunData


class Level(NamedTuple):
    price: int
    size: int


class Market:
    """The market inside your own SimPy environment, to watch, to trade in and to shock.

    >>> env = simpy.Environment()
    >>> market = Market(env, stock="azn", seed=1)
    >>> order = market.trader().limit_order("buy", market.bid, size=3)
    >>> env.run(until=order.done | env.timeout(200))  # doctest: +SKIP

    Prices are whole ticks. With the paper's model they are ticks of log price, which is 0 before the warm-up and
    wanders from there. Time counts orders, or seconds with any `arrival` but "regular".

    Args:
        env: the environment whose clock it follows. Several markets can share one.
        stock: a preset's name, by default "azn", or a mapping such as `{"name": "blt", "alpha": 1.5}`.
        sign: which background orders buy and which sell. This and the next four are as in `simulate`.
        placement: their prices.
        size: their sizes.
        arrival: their times.
        cancel: when they are withdrawn.
        execution: what a background transaction removes. By default the stock's rule.
        calibration: a `Calibration`, or the folder of a saved one, in place of `stock`.
        family: sets all the components at once: "mike_farmer", "empirical" or "reactive". A component's own key wins.
        response: to traders, in the reactive family: "fitted", or "square_root", which imposes that law of impact.
        orders: ends the flow after this many. Without it the flow is endless, so give `env.run` an `until`.
        warmup: how many orders to place and discard before time starts. By default 10,000.
        seed: one seed gives one market, as long as the traders do the same.
        book: `min_orders`, the floor on each side (2), and `max_orders`, the size that stops a runaway book (50,000).
        record: "events" makes `result()` keep every placement, fill and cancellation.
        tail_fraction: the share of the values, the largest, that the tail exponents of `result()` use.
        **keys: dotted keys, as on the command line: `**{"stock.alpha": 1.5}`.

    Attributes:
        env: that environment.
        done: an event that triggers when the order flow ends, with the run's status.
    """

    def __init__(
        self,
        env: simpy.Environment,
        *,
        stock: str | Mapping[str, Any] | None = None,
        sign: Any = None,
        placement: Any = None,
        size: Any = None,
        arrival: Any = None,
        cancel: Any = None,
        execution: str | None = None,
        calibration: Any = None,
        family: str | None = None,
        response: str | Mapping[str, Any] | None = None,
        orders: float | None = None,
        warmup: float | None = None,
        seed: int = 0,
        book: Mapping[str, int] | None = None,
        record: str = "trades",
        tail_fraction: float = 0.01,
        **keys: Any,
    ) -> None:
        if not isinstance(env, simpy.Environment):
            raise MfsimError(f"Market needs a simpy.Environment first, not {env!r}.")
        self._config = self._current = resolve({"orders": None} | given_keys(locals()))
        self._config.doubts.warn(leaves(self._config.given))
        self._shocks: list[dict[str, Any]] = []
        self._flow, self._records = simulation.new_flow(self._config), Records(self._config.model, record == "events")
        warm_up(self._flow, self._records, record == "events")
        self._arrivals = Arrivals(env, self._flow)
        self._desk, self.env, self.done = self._arrivals.desk, env, self._arrivals.done
        self.done.callbacks.append(self._warn_of_early_end)

    @property
    def step(self) -> int:
        """How many background orders have arrived."""
        return max(self._flow.step, 0)

    @property
    def tick(self) -> float:
        """One tick, in log price."""
        return self._flow.model.lattice.tick

    @property
    def bid(self) -> int:
        """The highest price of a resting buy, in ticks."""
        return -self._flow.best_key(BUY)

    @property
    def ask(self) -> int:
        """The lowest price of a resting sell, in ticks."""
        return self._flow.best_key(SELL)

    @property
    def mid(self) -> float:
        """Half way between the bid and the ask, in ticks."""
        return (self.bid + self.ask) / 2

    @property
    def spread(self) -> int:
        """The ask less the bid, in ticks."""
        return self.ask - self.bid

    def depth(self, side: str, levels: int | None = None) -> list[Level]:
        """The occupied prices on the "buy" or "sell" side, best first, each with its `price` and `size`."""
        index, book = side_index(side), self._flow.state.book
        orders = np.concatenate([books.resting(book, heap) for heap in (index, books.TRADERS + index)])
        keys, level = np.unique(orders["key"], return_inverse=True)
        prices, sizes = price_of(index, keys), np.bincount(level, orders["size"])
        count = None if levels is None else whole("levels", levels, 1)
        return [Level(int(price), int(size)) for price, size in zip(prices[:count], sizes[:count], strict=True)]

    def trader(self) -> Trader:
        """A new account, with no position and no cash."""
        return Trader(self._desk)

    def next_order(self) -> simpy.Event:
        """An event that triggers after the next background order, and the cancellations of its instant."""
        return self._desk.next_order()

    def next_transaction(self) -> simpy.Event:
        """An event that triggers after the next transaction, a trader's too, with its row of the trade table."""
        return self._desk.next_transaction()

    def shock(self, **changes: Any) -> None:
        """Change the model from the next order on, as in `shock(cancel={"A": 3})`. The keys are the constructor's."""
        for key in changes:
            if top(key) not in (*GROUPS, "book"):
                raise MfsimError(f"A shock cannot change {key!r}. It can change: {', '.join(GROUPS)}, book.")
        old, new = self._current, resolve(nested(changes, GROUPS, self._current.given))
        if new.model.lattice != old.model.lattice:
            raise MfsimError("A shock cannot change stock.tick: orders are resting on that lattice.")
        if new.model.timed != old.model.timed:
            raise MfsimError("A shock cannot change to or from arrival=regular: that would change the unit of time.")
        new.doubts.warn(leaves(nested(changes, GROUPS)), known=old.doubts.unusual.values())
        touched = {top(key) for key in changes} | {g for g in GROUPS if new.resolved[g] != old.resolved[g]}
        kept = {group: one for group, one in old.model.components.items() if group not in touched}
        new = dataclasses.replace(new, model=dataclasses.replace(new.model, components=new.model.components | kept))
        self._flow.adopt(new.model)
        self._current = new
        changed = {key: value for key, value in new.resolved.items() if value != old.resolved[key]}
        self._shocks.append({"step": self.step, "config": changed, "components": new.packages})

    def result(self) -> Run:
        """A `Run` of everything so far. The market can go on afterwards."""
        self._flow.flush()
        head = summary.outline(self._config, self._arrivals.status, summary.reason(self._arrivals), self._flow)
        if self._shocks:
            head["shocks"] = list(self._shocks)
        if self._shocks or self._desk.used:
            head["command"] = None
        return Run(RunData(head, self._records.tables(), simulation.measures(self._config, self._flow, self._records)))

    def _warn_of_early_end(self, _: simpy.Event) -> None:
        if reason := summary.reason(self._arrivals):
            warnings.warn(reason, MfsimWarning, stacklevel=2)

    def __repr__(self) -> str:
        return f"<Market after {self.step:,} orders: bid {self.bid}, ask {self.ask}>"
