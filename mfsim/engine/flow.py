"""One market's order flow, without a clock: it feeds the compiled step and empties its buffers."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mfsim.codes import ADD, NO_ID
from mfsim.engine import book as books
from mfsim.engine import state as layout
from mfsim.engine import step
from mfsim.engine.book import BUY, SELL, TRADERS
from mfsim.engine.native import NativeMethod
from mfsim.engine.parts import Component, Feed, group_seed
from mfsim.engine.state import State, Trades

BUFFER_ROWS = 2**17
OPENING = ((BUY, -2),) * 10 + ((SELL, 2),) * 10


class Execution(NamedTuple):
    """What a transaction removes.

    The outcomes are, in order: nothing, 1 to `most_units` units of the best level, then 1, 2, ... whole levels.
    `beyond[trend, queue, k]` is the chance of an outcome after the kth, by bin of the trend and of the queue.
    """

    beyond: np.ndarray
    most_units: int


@dataclass(frozen=True)
class Model:
    """The rules of a market."""

    sign: Component
    placement: Component
    cancel: Component
    execution: Execution
    trend_span: float  # in orders
    tick: float
    min_orders: int
    max_orders: int


class Sink(Protocol):
    """Takes the records, in order. The arrays are its own to keep."""

    def signs(self, signs: np.ndarray) -> None: ...
    def trades(self, trades: Trades) -> None: ...
    def events(self, events: np.ndarray) -> None: ...


class Flow:
    """Steps count from minus the warm-up. Nothing is recorded until `begin`."""

    def __init__(
        self, model: Model, seed: int, warmup: int, orders: int | None, opening: tuple[tuple[int, int], ...] = OPENING
    ) -> None:
        self._seed, self._warmup = seed, warmup
        self._length = None if orders is None else warmup + orders
        self._sink: Sink | None = None
        self._flushed_trades = 0
        self._feeds: dict[str, Feed] = {}
        self._methods: dict[str, NativeMethod] = {}
        capacity = 256 + len(opening)
        self.state = State(
            scalars=np.zeros(1, layout.SCALARS),
            book=books.empty_book(capacity),
            execution=model.execution.beyond,
            memo=np.zeros(layout.MEMO_SIDE**2, layout.MEMO),
            age_bounds=np.zeros(1, layout.AGE_BOUND),
            recent=np.zeros(layout.RECENT, np.int64),
            doomed=np.zeros(capacity + 1, np.int64),
            tallies=np.zeros(layout.TALLIES, np.int64),
            trades=Trades.empty(BUFFER_ROWS),
            events=np.empty(BUFFER_ROWS + capacity, layout.EVENT),
            fills=np.empty(capacity, layout.TRADER_FILL),
        )
        self.scalars: Any = self.state.scalars[0]
        self.scalars["step"] = -warmup - 1
        for side, price in opening:
            step.submit(self.state, side, price * (2 * side - 1), 1, True)
        self.step = self.scalars["step"] = self.scalars["first_step"] = -warmup
        for side in (BUY, SELL):
            slots = self.state.book.heaps["slot"][side, : self.state.book.counts[side]]
            self.state.book.orders["delta"][slots] = self.state.book.orders["key"][slots] + self.best_key(1 - side)
        self.scalars["execution_seed"] = group_seed(seed, "execution").generate_state(1, np.uint64)[0]
        self.scalars["cancel_state"], clock = group_seed(seed, "cancel").generate_state(2, np.uint64)
        self.scalars["hazard_left"] = np.random.default_rng(clock).standard_exponential()
        self.model = model
        self.adopt(model)

    @property
    def transactions(self) -> int:
        """How many have been recorded, traders' included."""
        return self._flushed_trades + int(self.scalars["trades"])

    def adopt(self, model: Model) -> None:
        """Follow these rules from now on. A new stream is replayed up to the present, which keeps runs paired."""
        new = {g: getattr(model, g) for g in ("sign", "placement", "cancel")}
        if self._feeds:
            new = {g: part for g, part in new.items() if part is not getattr(self.model, g)}
        done = self._warmup + self.step
        feeds = {g: Feed(part, g, self._seed, self._length, done) for g, part in new.items() if g != "cancel"}
        methods = {}
        if "placement" in new and hasattr(model.placement.instance, "place"):
            methods["place"] = model.placement.native("place")
        if "cancel" in new:
            methods |= {name: model.cancel.native(name) for name in ("probability", "bound")}
            self.state = self.state._replace(age_bounds=model.cancel.age_bounds())
            self.state.memo["tag"] = 0
            self.scalars["by_age"] = len(self.state.age_bounds) > 1
        if "placement" in new:
            self.scalars["place"] = 0
        self.model = model
        self._feeds |= feeds
        self._methods |= methods
        self.state = self.state._replace(execution=model.execution.beyond)
        self.scalars["most_units"], self.scalars["trend_weight"] = model.execution.most_units, 1 / model.trend_span
        for name, method in methods.items():
            self.scalars[name], self.scalars[f"{name}_self"] = method.address, method.pointer
        for name in ("tick", "min_orders", "max_orders"):
            self.scalars[name] = getattr(model, name)

    def begin(self, sink: Sink, recording: bool) -> None:
        """Forget the warm-up and start to record. The log opens with the orders that are already resting."""
        self._sink = sink
        self._forget()
        self.scalars["recording"] = recording
        if recording:
            orders = np.sort(np.concatenate([books.resting(self.state.book, s) for s in (BUY, SELL)]), order="id")
            rows = np.zeros(len(orders), layout.EVENT)
            rows["time"], rows["order_id"], rows["side"] = orders["placed"], orders["id"], orders["heap"]
            rows["event"], rows["size"], rows["aggressor_id"] = ADD, 1, NO_ID
            rows["price"] = orders["key"] * (2 * orders["heap"] - 1)
            sink.events(rows)

    def advance(self, orders: int) -> int:
        """Place up to this many orders. Returns RAN if all were placed, or else WAKE or RUNAWAY."""
        end, status = self.step + orders, layout.RAN
        sign, placement = self._feeds["sign"], self._feeds["placement"]
        while self.step < end and status == layout.RAN:
            signs, draws = sign.peek(), placement.peek()
            count = min(end - self.step, len(signs), len(draws))
            status = step.run_steps(self.state, signs[:count], draws[:count])
            count = int(self.scalars["step"]) - self.step
            self.step += count
            sign.drop(count)
            placement.drop(count)
            if self._sink:
                self._sink.signs(signs[:count])
            if status == layout.NEEDS_ROOM:
                self._make_room()
                status = layout.RAN
        if status >= layout.BAD_PLACEMENT:
            raise self._explain(status)
        return status

    def submit(self, side: int, key: int, size: int, may_rest: bool) -> tuple[int, int]:
        """A trader's order. Returns its id, and its slot or −1."""
        self._make_room()
        return int(self.scalars["next_id"]), step.submit(self.state, TRADERS + side, key, size, may_rest)

    def retract(self, slot: int) -> None:
        self._make_room()
        step.retract(self.state, slot)

    def best_key(self, side: int) -> int:
        heaps = self.state.book.heaps
        return min(heaps.item(side, 0)[0], heaps.item(TRADERS + side, 0)[0])

    def take_fills(self) -> list[tuple[int, int, int, int]]:
        """The fills that involve traders since the last call, as rows of TRADER_FILL."""
        fills = self.state.fills[: self.scalars["fills"]].tolist()
        self.scalars["fills"] = 0
        return fills

    def flush(self) -> None:
        self._flush_trades()
        self._flush_events()

    def close(self) -> None:
        """After a component's fault: keep the records of the steps before it, and none of the warm-up's."""
        if not self._sink:
            self._forget()
        self.flush()

    def _forget(self) -> None:
        self.state.tallies[:] = 0
        for name in ("trades", "lifetime_sum", "book_size_sum", "floor_hits"):
            self.scalars[name] = 0

    def _flush_trades(self) -> None:
        rows = int(self.scalars["trades"])
        if self._sink and rows:
            columns = (column[:rows] if rows == BUFFER_ROWS else column[:rows].copy() for column in self.state.trades)
            self._flushed_trades += rows
            self._sink.trades(Trades(*columns))
            self.state = self.state._replace(trades=Trades.empty(BUFFER_ROWS))
        self.scalars["trades"] = 0

    def _flush_events(self) -> None:
        if self._sink and self.scalars["events"]:
            self._sink.events(self.state.events[: self.scalars["events"]].copy())
        self.scalars["events"] = 0

    def _make_room(self) -> None:
        used = sum(self.state.book.counts.tolist()[: books.FREE])
        if self.scalars["trades"] == BUFFER_ROWS:
            self._flush_trades()
        if self.scalars["events"] + used + 2 > len(self.state.events):
            self._flush_events()
        if used == len(self.state.book.orders):
            self.state = self.state._replace(
                book=books.enlarged(self.state.book),
                doomed=np.zeros(2 * used + 1, np.int64),
                events=np.resize(self.state.events, BUFFER_ROWS + 2 * used),
                fills=np.resize(self.state.fills, 2 * used),
            )

    def _explain(self, status: int) -> BaseException:
        name = {layout.BAD_PLACEMENT: "place", layout.BAD_BOUND: "bound", layout.BAD_PROBABILITY: "probability"}[status]
        part = self.model.placement if name == "place" else self.model.cancel
        return part.explain(name, self._methods[name], self.scalars["fault"])
