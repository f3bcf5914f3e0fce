"""The pool: which tapes an environment has, which part of them it may use, and how they are renewed."""

import itertools
import math
from bisect import bisect
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mfsim.codes import BUY, FILL, SELL
from mfsim.config.dotted import top
from mfsim.engine.flow import UNLIMITED_STEPS
from mfsim.errors import MfsimError, unknown
from mfsim.gym.tasks import MARGIN, OUTLASTS, Scales, stride_of, usual_move, with_default_stock
from mfsim.gym.v1.tapes import IndexedTape, SimulatedTapes, real_tapes
from mfsim.parameters import whole
from mfsim.threads import in_parallel, physical_memory
from mfsim.trading.exchange.playing import QUIET

SPLITS = ("train", "test", "all")
# The default size of a pool is the smaller of these two, and FEWEST_TAPES at least.
USUAL_TAPES = 32
USUAL_BYTES = 250e6
FEWEST_TAPES = 2
# The first tapes for training give the scales.
MEASURED_TAPES = 4
MEASURED_BYTES = 100e6
START_TOLERANCE = 1e-6  # seconds, for a start that was rounded
TEST_SHARE = 0.25  # of real data: its last days, or the end of its only day


class Span(NamedTuple):
    """The part of a tape that episodes may use."""

    tape: IndexedTape
    number: int
    begin: float
    end: float


def _whole_span(tape: IndexedTape, number: int) -> Span:
    return Span(tape, number, MARGIN * tape.tape.duration, (1 - MARGIN) * tape.tape.duration)


class Pool:
    """`keys` are `tapes`, `split` and `renew_every`, as docs/guides/learning.md has them, and those of `Market`.

    The scales come from the data for training alone, so that a policy sees the same units in every split.
    `overrun` is the seconds for which an episode may go on after its last step.
    """

    def __init__(self, keys: Mapping[str, Any], steps: int, messages: int, overrun: float) -> None:
        keys = {key: value for key, value in keys.items() if value is not None}
        size = keys.pop("tapes", None)
        split = keys.pop("split", "train")
        renew_every = keys.pop("renew_every", None)
        if split not in SPLITS:
            raise unknown("split", split, SPLITS)
        self._renew_every = math.inf if renew_every is None else whole("renew_every", renew_every, 1)
        self._is_test = split == "test"
        self._episodes = 0
        self._spans = list[Span]()
        if "replay" in keys:
            if size is not None or renew_every is not None:
                raise MfsimError("A replay's pool is its real days, so it takes neither tapes nor renew_every.")
            self._simulated = None
            self._real = real_tapes(keys)
            splits = _split_days([_whole_span(tape, number) for number, tape in enumerate(self._real)])
            self.scales = _scales(splits["train"][:MEASURED_TAPES], messages)
            self._length = steps * self.scales.interval + overrun
            if split != "all" and all(span.end - span.begin <= self._length for span in splits[split]):
                raise MfsimError(f'{OUTLASTS} That is so for split="{split}", and split="all" has more room.')
            self._use(splits[split])
            return
        if any(top(key) == "data" for key in keys) or split == "all":
            raise MfsimError('data and split="all" are for real days. Give replay=FILES too, or leave them out.')
        size = None if size is None else whole("tapes", size, 1)
        self._simulated = SimulatedTapes(with_default_stock(keys))
        (first,) = self._made(range(1), False)
        if size and size * first.tape.nbytes > physical_memory():
            raise MfsimError(f"{size:,} tapes need about {size * first.tape.nbytes / 1e9:,.0f} GB. Ask for fewer.")
        measured = self._made(range(_tape_count(first, MEASURED_BYTES, 1, MEASURED_TAPES)), False)
        self.scales = _scales(measured, messages)
        self._length = steps * self.scales.interval + overrun
        self._use([first])  # refuses an episode that is too long, before the wait
        usual = _tape_count(first, USUAL_BYTES, FEWEST_TAPES, USUAL_TAPES)
        self._use(self._made(range(size or usual), self._is_test))

    def __len__(self) -> int:
        return len(self._spans)

    @property
    def first(self) -> IndexedTape:
        """The first tape, whose contract and terms of impact all the others share."""
        return self._spans[0].tape

    @property
    def nbytes(self) -> int:
        return sum(span.tape.nbytes for span in self._spans)

    @property
    def disjoint_episodes(self) -> int:
        """How many fit end to end."""
        return sum(int((span.end - span.begin) / self._length) for span in self._spans)

    def draw(self, rng: np.random.Generator) -> tuple[Span, float]:
        """A tape and the time of a start. All starts that leave room for the episode are equally likely."""
        if self._episodes >= self._renew_every:
            self._renew()
        self._episodes += 1
        place = rng.random() * self._ends[-1]
        index = min(bisect(self._ends, place), len(self._spans) - 1)
        span = self._spans[index]
        last_start = span.end - self._length
        return span, last_start - (self._ends[index] - place)

    def find(self, number: object, start: object) -> tuple[Span, float]:
        """The episode that `draw` gave, or any other that lies in the pool."""
        span = next((span for span in self._spans if isinstance(number, Real) and span.number == number), None)
        if span is None:
            raise MfsimError(f"tape must be from {self._spans[0].number} to {self._spans[-1].number}, not {number!r}.")
        last = span.end - self._length
        if last < span.begin:
            raise MfsimError(f"Tape {span.number} is shorter than an episode. Choose another, or lower steps.")
        earliest = span.begin - START_TOLERANCE
        latest = last + START_TOLERANCE
        if not (isinstance(start, int | float | np.number) and earliest <= float(start) <= latest):
            raise MfsimError(f"start must be a time from {span.begin:g} to {last:g}, not {start!r}.")
        return span, float(start)

    def _renew(self) -> None:
        """A new session takes the place of the oldest. Episodes that are under way keep their tapes."""
        number = self._spans[-1].number + 1
        self._use(self._spans[1:] + self._made(range(number, number + 1), self._is_test))
        self._episodes = 0

    def _made(self, numbers: range, is_test: bool) -> list[Span]:
        def make(number: int) -> Span:
            assert self._simulated
            return _whole_span(self._simulated.tape(number, is_test), number)

        return in_parallel(make, numbers) if len(numbers) > 1 else [make(numbers[0])]

    def _use(self, spans: list[Span]) -> None:
        """A tape that is too short for an episode, such as half a day among whole ones, is never drawn."""
        rooms = [max(span.end - span.begin - self._length, 0) for span in spans]
        ends = list(itertools.accumulate(rooms))
        if not ends[-1]:
            raise MfsimError(OUTLASTS)
        self._spans = spans
        self._ends = ends


def _tape_count(example: Span, memory: float, fewest: int, most: int) -> int:
    """How many tapes like this one fit in so many bytes, within these bounds."""
    fitting = int(memory // example.tape.nbytes)
    return min(max(fitting, fewest), most)


def _split_days(days: list[Span]) -> dict[str, list[Span]]:
    """The test comes after the training, and no episode of one overlaps an episode of the other."""
    if len(days) > 1:
        cut = len(days) - math.ceil(TEST_SHARE * len(days))
        return {"train": days[:cut], "test": days[cut:], "all": days}
    time = days[0].end - TEST_SHARE * (days[0].end - days[0].begin)
    return {"train": [days[0]._replace(end=time)], "test": [days[0]._replace(begin=time)], "all": days}


def _scales(spans: list[Span], messages: int) -> Scales:
    """A message is a limit order, a cancellation or a transaction, however many orders that fills."""
    others = 0
    transactions = 0
    volume = 0
    for span in spans:
        rows = span.tape.tape.rows
        rows = rows[slice(*rows["time"].searchsorted([span.begin, span.end]))]
        fills = rows[(rows["event"] == FILL) & (rows["size"] > 0)]
        is_quiet = (rows["flags"] & QUIET) != 0
        others += int(np.count_nonzero((rows["event"] != FILL) & ~is_quiet))
        transactions += len(np.unique(fills["aggressor_id"]))
        volume += int(fills["size"].sum())
    if not volume:
        raise MfsimError(OUTLASTS)
    duration = sum(span.end - span.begin for span in spans)
    interval = messages * duration / (others + transactions)
    stride = stride_of(interval, duration / len(spans))
    moves = []
    spreads = []
    for span in spans:
        exchange = span.tape.exchange()
        mids = []
        for time in np.arange(span.begin, span.end, stride).tolist():
            exchange.advance(time, UNLIMITED_STEPS)
            mids.append(exchange.background_mid())
            spreads.append(exchange.top_keys[BUY] + exchange.top_keys[SELL])
        moves += np.diff(mids).tolist()
    move = usual_move(moves, interval, stride)
    return Scales(
        interval=interval,
        spread=float(np.mean(spreads)),
        move=move,
        volume=volume * interval / duration,
        trade_size=volume / transactions,
    )
