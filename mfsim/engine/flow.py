"""One market's order flow, without a clock: it feeds the compiled step and empties its buffers."""

import math
from typing import Any, Protocol

import numpy as np

from mfsim import jit
from mfsim.codes import ADD, BUY, NO_ID, SELL, price_of
from mfsim.engine.book import state as layout
from mfsim.engine.book.heaps import TRADERS, resting
from mfsim.engine.book.state import FAULT, NEEDS_DRAWS, NEEDS_ROOM, PAUSED, empty_trades
from mfsim.engine.cancellation.thinning import with_hazards
from mfsim.engine.compiler.arrays import view_of
from mfsim.engine.compiler.calls import address_of
from mfsim.engine.compiler.methods import Method, sharing_rows
from mfsim.engine.kernel import buffers, entry_points
from mfsim.engine.kernel.feeds import Feed, group_seed
from mfsim.engine.kernel.step import run_steps
from mfsim.engine.model import Model
from mfsim.engine.parts import METHODS, RECENT, Component
from mfsim.engine.snapshots import NO_STEP_DUE, Snapshots
from mfsim.engine.view.record import LEVELS, MARKET

UNLIMITED_STEPS = 2**62
_REMADE = ("scalars", "_feeds", "_methods", "_run", "_submit", "_retract", "_fill_depth", "_shown", "top_keys")


class Sink(Protocol):
    """Takes the records, in order. The arrays of trades and events are its own to keep."""

    def signs(self, signs: np.ndarray) -> None: ...
    def trades(self, trades: dict[str, np.ndarray]) -> None: ...
    def events(self, events: np.ndarray) -> None: ...


class Flow:
    """Steps count from minus the warm-up. Nothing is recorded until `begin`, when time starts at 0.

    With `checked`, the built-in components' compiled answers are compared with Python's, as a user's always are.
    """

    def __init__(self, model: Model, seed: int, warmup: int, orders: int | None, checked: bool = False) -> None:
        self.state = buffers.new_state(model.opening, -warmup)
        self.scalars: layout.Scalars = view_of(self.state.scalars)
        self._view_book()
        self.model = model
        self._checked = checked
        self.sink: Sink | None = None
        self._flushed_trades = 0
        self._flushed_signs = -warmup
        self._volume = self._summed_trades = 0  # the second counts the rows of the buffer that are in the first
        self._feeds: dict[str, Feed] = {}
        self._methods: dict[int, Method] = {}
        scalars = self.scalars
        scalars.step = scalars.first_step = scalars.drawn_from = scalars.drawn_to = -warmup
        scalars.time = scalars.order_time = scalars.next_time = 0 if model.timed else -warmup
        scalars.last_step = 0
        scalars.duration = math.inf
        scalars.next_id = len(model.opening)
        self._last_step = UNLIMITED_STEPS if orders is None else orders
        self.snapshots = Snapshots(model.usual_orders and min(model.usual_orders, orders or UNLIMITED_STEPS))
        self._seed_streams(seed)
        self._take_on(model, model.components)

    @property
    def step(self) -> int:
        return self.scalars.step

    @property
    def transactions(self) -> int:
        """How many have been recorded, traders' included."""
        return self._flushed_trades + self.scalars.trades

    @property
    def volume(self) -> int:
        """Of those transactions."""
        self._volume += int(self.state.trades.size[self._summed_trades : self.scalars.trades].sum())
        self._summed_trades = self.scalars.trades
        return self._volume

    def set_totals(self, transactions: int, volume: int) -> None:
        """After an exchange has kept the trade table for a while. The flow must have been flushed."""
        self._flushed_trades = transactions
        self._volume = volume

    @property
    def timed(self) -> bool:
        return self.model.timed

    @property
    def ends_unforeseen(self) -> bool:
        """Whether it may end at any order, before `end_time`."""
        return self.timed and self.scalars.last_step != UNLIMITED_STEPS

    def end_time(self) -> float:
        """When it will end at the latest."""
        return min(self.scalars.duration, math.inf if self.scalars.timed else self.scalars.last_step)

    def status(self) -> str:
        """As in summary.json. A flow that has an end and has not reached it is "interrupted"."""
        scalars = self.scalars
        if scalars.runaway:
            return "runaway"
        endless = scalars.last_step == UNLIMITED_STEPS and scalars.duration == math.inf
        reached = scalars.step == scalars.last_step >= 0 or scalars.order_time >= scalars.duration
        return "ok" if endless or reached else "interrupted"

    def adopt(self, model: Model) -> None:
        """Follow these rules from the next order on."""
        new = {group: one for group, one in model.components.items() if one is not self.model.components.get(group)}
        self._take_on(model, new)

    def reseed(self, seed: int) -> None:
        """Give it another future."""
        self._seed_streams(seed)
        self._feed(self.model.components)

    def __getstate__(self) -> dict[str, Any]:
        """Without the buffers and the addresses, which a copy makes anew. Its streams are replayed up to now."""
        self.flush()
        kept = {name: value for name, value in vars(self).items() if name not in _REMADE}
        return kept | {"state": buffers.emptied(self.state)}

    def __setstate__(self, kept: dict[str, Any]) -> None:
        vars(self).update(kept, _feeds={}, _methods={})
        buffers.refill(self.state)
        self.scalars = view_of(self.state.scalars)
        self._view_book()
        if self.state.optional and self.scalars.market:
            self._point_to_record(self.state.optional)
        self._take_on(self.model, self.model.components)

    def _seed_streams(self, seed: int) -> None:
        scalars = self.scalars
        self._streams = (
            seed,
            scalars.step,
            None if self._last_step == UNLIMITED_STEPS else self._last_step - scalars.step,
        )
        scalars.execution_seed = group_seed(seed, "execution").generate_state(1, np.uint64)[0]
        scalars.delay_seed = group_seed(seed, "delay").generate_state(1, np.uint64)[0]
        state, clock = group_seed(seed, "cancel").generate_state(2, np.uint64)
        scalars.cancel_state = state
        scalars.hazard_left = np.random.default_rng(clock).standard_exponential()

    def _take_on(self, model: Model, new: dict[str, Component]) -> None:
        """Whatever can fail comes first, so that a refused shock leaves the flow as it was."""
        state = self.state
        scalars = self.scalars
        optional = state.optional or (None if model.is_plain() else buffers.new_optional(state, model.reach))
        shared = (
            (optional.queues.market, optional.factors.reshape(-1)) if optional else (np.zeros((), MARKET), np.ones(6))
        )
        methods = {METHODS[g][name]: Method(one, name, *shared) for g, one in new.items() for name in one.methods()}
        bounds = new["cancel"].age_bounds() if "cancel" in new else None

        self._flush_signs()
        self.model = model
        state.optional = optional
        replaced = new.keys() | (self._feeds.keys() - model.components.keys())
        for row in (row for group in replaced for row in METHODS[group].values()):
            state.methods[row] = 0
        for row, method in methods.items():
            method.install(state.methods[row], self._checked)
        self._methods |= methods
        scalars.sharing_rows = sum(1 << row for row in sharing_rows(model.components))
        self._feeds = {group: feed for group, feed in self._feeds.items() if group not in replaced}
        self._feed(new)
        if bounds is not None:
            state.memo["tag"] = 0
            scalars.by_age = len(bounds) > 1
            if optional and "pressure" in new["cancel"].methods():
                optional.zone_bounds = np.require(np.broadcast_to(bounds.T, (3, RECENT)), requirements="C")
                if not scalars.indexed:
                    buffers.start_age_index(state, optional)
            else:
                state.age_bounds = with_hazards(bounds.max(axis=1))
                scalars.indexed = 0
        if optional and not scalars.market and model.reads_market():
            entry_points.start_record(state.book, optional.queues, buffers.resting_slots(state), scalars.time)
            self._point_to_record(optional)
        self._set_rules()

    def _feed(self, components: dict[str, Component]) -> None:
        self._feeds |= {group: Feed(one, *self._streams) for group, one in components.items() if group != "cancel"}
        self.scalars.drawn_from = self.scalars.drawn_to = self.scalars.step

    def _point_to_record(self, optional: layout.OptionalState) -> None:
        self.scalars.market = optional.queues.market.ctypes.data
        self.scalars.factors = optional.factors.ctypes.data

    def _set_rules(self) -> None:
        model = self.model
        scalars = self.scalars
        self.state.execution = np.ascontiguousarray(model.execution.beyond, float)
        scalars.trend_bins, scalars.queue_bins, scalars.outcomes = model.execution.beyond.shape
        scalars.most_units = model.execution.most_units
        scalars.by_size = model.execution.by_size
        scalars.tick = model.lattice.tick
        scalars.in_currency = model.lattice.currency_tick is not None
        scalars.price_times, scalars.price_over = model.lattice.fraction()
        scalars.min_orders = model.min_orders
        scalars.max_orders = model.max_orders
        scalars.trend_weight = 1 / model.trend_span
        scalars.sized = "size" in model.components
        scalars.timed = model.timed
        scalars.value_step = model.value_step * ("value" in model.components)
        scalars.elapsed_before = model.elapsed_before
        self._run = jit.entry_point(run_steps, self.state, 0.0, 0)
        self._submit: Any = None  # compiled when a trader first needs them
        self._retract: Any = None
        self._fill_depth: Any = None
        if self.state.optional:  # the record's `prices` and `volumes`, which lie side by side
            market = self.state.optional.queues.market
            self._shown = np.ndarray((2, 2, LEVELS), np.int64, market, market.dtype.fields["prices"][1])

    def begin(self, sink: Sink, recording: bool, snapshots: bool = True) -> None:
        """Forget the warm-up and start to record. The log opens with the orders that are already resting."""
        scalars = self.scalars
        self._forget()
        self.sink = sink
        scalars.recording = recording
        if snapshots and scalars.step == 0:
            self.snapshots.start()
        if scalars.step == 0 and not scalars.runaway:
            scalars.last_step = self._last_step
            scalars.duration = self.model.duration
        else:
            scalars.last_step = scalars.step
        if self.state.optional and self.model.timed:
            self.state.optional.queues.market["time"] -= scalars.order_time
        scalars.time = scalars.order_time = scalars.next_time = 0
        if recording:
            sink.events(self.resting_rows())

    def resting_rows(self) -> np.ndarray:
        """An EVENT that adds each resting order, oldest first, as a log opens."""
        slots = buffers.resting_slots(self.state)
        orders = self.state.book.orders[slots]
        rows = np.zeros(len(slots), layout.EVENT)
        rows["time"] = -1 if self.timed else orders["placed"]
        rows["slot"] = slots
        rows["order_id"] = orders["id"]
        rows["side"] = orders["heap"]
        rows["size"] = orders["size"]
        rows["event"] = ADD
        rows["aggressor_id"] = NO_ID
        rows["price"] = price_of(orders["heap"], orders["key"])
        return rows

    def advance(self, until: float, most: int) -> int:
        """Run what happens before this time, but no more than this many orders. Returns RAN, PAUSED, WAKE or ENDED."""
        while self.snapshots.next_step != NO_STEP_DUE and most > (
            orders := self.snapshots.next_step - self.scalars.step
        ):
            if (status := self._run(self.state, until, orders)) != PAUSED:
                break
            self.snapshots.add(self.scalars.order_time, self.depth(LEVELS))
            most -= orders
        else:
            status = self._run(self.state, until, most)
        if status < NEEDS_ROOM:
            return status
        self.serve(status)
        return PAUSED

    def serve(self, status: int) -> None:
        """Give the step the room or the draws that it stopped for, or raise its fault."""
        if status == FAULT:
            raise next(method.error for method in self._methods.values() if method.error)
        self._draw() if status == NEEDS_DRAWS else self._make_room()

    def step_address(self) -> int:
        return address_of(jit.compiled_kernel(run_steps, self.state, 0.0, 0))

    def submit(self, time: float, side: int, key: int, size: int, may_rest: bool) -> int:
        """A trader's order, whose id is the next. Returns its slot, or NOT_RESTING."""
        if self._submit is None:
            self._submit = jit.entry_point(entry_points.submit, self.state, 0.0, 0, 0, 0, True)
        while (slot := self._submit(self.state, time, TRADERS + side, key, size, may_rest)) == entry_points.NO_ROOM:
            self._make_room()
        return slot

    def retract(self, time: float, slot: int, size: int) -> None:
        if self._retract is None:
            self._retract = jit.entry_point(entry_points.retract, self.state, 0.0, 0, 0)
        while self._retract(self.state, time, slot, size) == entry_points.NO_ROOM:
            self._make_room()

    def best_key(self, side: int) -> int:
        keys = self.top_keys
        ours = keys[side]
        theirs = keys[TRADERS + side]
        return ours if ours < theirs else theirs

    def would_fill(self, time: float, side: int, key: int, size: int) -> int:
        """How much of a trader's order would trade at once, down to the floor."""
        orders = np.concatenate([resting(self.state.book, heap + 1 - side) for heap in (0, TRADERS)])
        orders = np.sort(orders[orders["key"] + key <= 0], order=["key", "id"])
        spare = self.state.book.counts[1 - side] - self.scalars.min_orders
        free = np.cumsum(orders["heap"] < TRADERS) <= max(spare, 0)
        whole = int(orders["size"][free].sum())
        # The first order that the floor protects can still lose a part.
        return size if not free.all() and size < whole + orders["size"][~free][0] else min(size, whole)

    def background_mid(self) -> float:
        return (self.top_keys[SELL] - self.top_keys[BUY]) / 2

    def background_volume(self) -> int:
        return sum(int(resting(self.state.book, side)["size"].sum()) for side in range(2))

    def most_levels(self) -> int:
        return int(self.state.book.counts[:4].sum())

    def ahead_of(self, slot: int) -> int:
        """The volume at an order's price that came before it."""
        orders = self.state.book.orders
        alike = orders[orders["key"] == orders["key"][slot]]
        return int(
            alike["size"][(alike["id"] < orders["id"][slot]) & (alike["heap"] & 1 == orders["heap"][slot] & 1)].sum()
        )

    def depth(self, levels: int) -> np.ndarray:
        """The prices, then the volumes, of each side's best levels. Those past the end of the book are 0."""
        if self.scalars.market and levels <= LEVELS:
            return self._shown[:, :, :levels].copy()
        depth = np.zeros((2, 2, levels), np.int64)
        self._fill_depth = self._fill_depth or jit.entry_point(entry_points.fill_depth, self.state.book, depth)
        self._fill_depth(self.state.book, depth)
        return depth

    def take_fills(self) -> list[tuple[int, int, int, int]]:
        """The fills that involve traders since the last call, as rows of TRADER_FILL."""
        fills = self.state.fills[: self.scalars.fills].tolist()
        self.scalars.fills = 0
        return fills

    def flush(self) -> None:
        """Hand the sink all that has happened. Before `begin`, as after a fault in the warm-up, it is forgotten."""
        if not self.sink:
            self._forget()
        self._flush_signs()
        self._flush_trades()
        self._flush_events()

    def _forget(self) -> None:
        self._flush_signs()
        self.state.tallies[:] = 0
        self._volume = self._summed_trades = 0
        self.scalars.trades = self.scalars.lifetime_sum = self.scalars.book_size_sum = self.scalars.floor_hits = 0

    def _draw(self) -> None:
        self._flush_signs()
        state = self.state
        scalars = self.scalars
        draws = {group: feed.draws_from(scalars.step) for group, feed in self._feeds.items()}
        count = min(map(len, draws.values()))
        state.placements = draws["placement"]
        if state.optional:
            found = (draws.get(group, state.placements) for group in ("value", "size", "arrival"))
            state.optional.value_steps, state.optional.sizes, state.optional.waits = found
        if state.optional and draws["sign"].dtype == float:  # the step writes down the signs that are chosen
            state.optional.sign_draws = draws["sign"]
            state.signs = np.empty(count, np.int8)
        else:
            state.signs = draws["sign"]
        scalars.drawn_from = scalars.step
        scalars.drawn_to = scalars.step + count

    def _make_room(self) -> None:
        scalars = self.scalars
        if scalars.trades == len(self.state.trades.step):
            self._flush_trades()
        if scalars.events + self.state.book.counts[:4].sum() + 2 > len(self.state.events):
            self._flush_events()
        buffers.grow_book(self.state)
        self._view_book()

    def _view_book(self) -> None:
        self.top_keys: Any = self.state.book.heaps["key"][
            :, 0
        ].data  # of each heap. It is quicker to read than an array

    def _flush_signs(self) -> None:
        step = self.scalars.step
        first = self.scalars.drawn_from
        if self.sink and step > self._flushed_signs:
            self.sink.signs(self.state.signs[self._flushed_signs - first : step - first])
        self._flushed_signs = step

    def _flush_trades(self) -> None:
        rows = self.scalars.trades
        columns = self.state.trades.members()
        if self.sink and rows:
            full = rows == len(columns["step"])
            self._flushed_trades = self._flushed_trades + rows
            self._volume = self.volume
            self.sink.trades(columns if full else {name: column[:rows].copy() for name, column in columns.items()})
            if full:
                self.state.trades = empty_trades(min(4 * rows, buffers.ROWS))
        self.scalars.trades = self._summed_trades = 0

    def _flush_events(self) -> None:
        if self.sink and self.scalars.events:
            self.sink.events(self.state.events[: self.scalars.events].copy())
        self.scalars.events = 0
