"""The exchange's rules in plain Python, with no thought for speed. The compiled exchange must agree fill for fill.

A sign is +1 for a buy and −1 for a sell, and prices are in ticks.
"""

import copy
import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from scipy.integrate import quad


class Row(NamedTuple):
    """Of a tape. A fill with no id is of a hidden order."""

    time: float
    event: str
    id: int | None
    sign: int
    price: int
    size: int


@dataclass(eq=False)
class TapeOrder:
    sign: int
    price: int
    size: int
    arrived: int  # the number of its row
    taken: int = 0

    @property
    def left(self):
        return max(self.size - self.taken, 0)


@dataclass(eq=False)
class Order:
    trader: int
    sign: int
    price: int | None
    left: int
    condition: str = "gtc"  # or ioc, fok or post_only
    arrived: float = 0  # between the numbers of two rows
    filled: int = 0


class Reference:
    """`rules` has the `law`, the `totals` and the floor. Rows with a time below 0 are the opening book."""

    def __init__(self, rows, rules):
        self.rows = tuple(rows)
        self.law, self.totals, self.floor = rules
        self.played, self.now = 0, 0.0
        self.tape, self.resting = {}, []  # each is oldest first
        self.last_quote = {}  # of the tape, by sign
        self.away = []  # when it is due back, the order and the size
        self.nets = [0.0 for _ in self.law.decays]
        self.net_time, self.impact_time, self.shift = 0.0, 0.0, 0
        self.cash = Counter()  # by trader, in ticks and before fees
        self.impact_paid = 0.0  # by all traders
        self.fills = []  # trader, time, sign, price, size, and whether passive
        self.volume = 0
        self.seen = Counter()  # which rules came into play
        self.play_until(0)

    # The book

    def price(self, order):
        return order.price if isinstance(order, Order) else max(order.price + self.shift, 1)

    def tape_queue(self, sign):
        shown = [order for order in self.tape.values() if order.sign == sign and order.left]
        return sorted(shown, key=lambda order: -sign * order.price)

    def traders_queue(self, sign):
        return sorted((order for order in self.resting if order.sign == sign), key=lambda order: -sign * order.price)

    def rank(self, order):
        return -order.sign * self.price(order), order.arrived

    def first(self, sign):
        return min(self.tape_queue(sign)[:1] + self.traders_queue(sign)[:1], key=self.rank, default=None)

    def meets(self, order, other):
        return other is not None and (order.price is None or order.sign * (order.price - self.price(other)) >= 0)

    def depth(self, sign):
        sizes = Counter()
        for order in self.tape_queue(sign) + self.traders_queue(sign):
            sizes[self.price(order)] += order.left
        return sorted(sizes.items(), reverse=sign > 0)

    def ahead(self, order):
        earlier = self.resting[: self.resting.index(order)]
        earlier += [one for one in self.tape.values() if one.arrived < order.arrived]
        return sum(one.left for one in earlier if (one.sign, self.price(one)) == (order.sign, order.price))

    # Impact

    def faded(self, time):
        return [
            net * math.exp(-(time - self.net_time) / tau) for net, tau in zip(self.nets, self.law.decays, strict=True)
        ]

    @property
    def volume_a_second(self):
        return self.totals.volume / self.totals.duration

    def h(self, net):
        sigma = self.totals.volatility / math.sqrt(self.totals.duration)
        return self.law.Y * sigma * net / math.sqrt(self.volume_a_second * max(abs(net), 4 * self.volume_a_second))

    def ticks(self, bought):
        """The shift, if this much more had been bought."""
        terms = zip(self.law.weights, self.faded(self.impact_time), strict=True)
        return round(sum(weight * self.h(net + bought) for weight, net in terms))

    def before_shift(self, sign, size):
        """As much of this size as trades at the present shift: up to the unit that changes it."""
        now = self.ticks(0)
        return next((part for part in range(1, size) if self.ticks(sign * part) != now), size)

    def move_book(self):
        wanted = self.ticks(0)
        shift = max(wanted, min(1 - self.last_quote.get(1, 1), 0))
        self.seen["held"] += shift != wanted
        if shift != self.shift:
            self.seen["shift"] += 1
            self.shift = shift
            for order in self.resting:
                order.arrived = self.played + 0.5

    def push(self, order, size, shift):
        """The order's latest fill gives back the shift that was in its price, and pays the area under the law."""
        bought, nets = order.sign * size, self.faded(self.now)
        kinks = -4 * self.volume_a_second, 4 * self.volume_a_second
        for weight, net in zip(self.law.weights, nets, strict=True):
            cost = weight * quad(self.h, net, net + bought, points=kinks)[0]
            self.cash[order.trader] -= cost
            self.impact_paid += cost
        self.cash[order.trader] += bought * shift
        self.nets = [net + bought for net in nets]
        self.net_time = self.impact_time = self.now
        self.move_book()

    # Trades

    def fill(self, order, price, size, passive):
        self.fills.append((order.trader, self.now, order.sign, price, size, passive))
        self.cash[order.trader] -= order.sign * size * price
        order.filled += size
        self.reduce(order, size)

    def reduce(self, order, size):
        order.left -= size
        if not order.left and order in self.resting:
            self.resting.remove(order)

    def take(self, order, other, price, passive):
        """A trader's order trades with one of the tape's."""
        size = self.before_shift(order.sign, min(order.left, other.left))
        self.fill(order, price, size, passive)
        other.taken += size
        self.volume += size
        self.send_away(other, size)
        self.push(order, size, self.price(other) - other.price)

    def send_away(self, order, size):
        self.away.append((self.now + 10 * self.totals.duration / self.totals.transactions, order, size))

    def bring_back(self):
        while self.away and self.away[0][0] <= self.now:
            _, order, size = self.away.pop(0)
            if order.size and any(self.meets(one, order) for one in self.traders_queue(-order.sign)):
                self.seen["stays away"] += 1
                self.send_away(order, size)
            elif order.size:
                self.seen["return"] += 1
                order.taken -= size

    def uncross(self):
        """Resting orders that the tape has reached trade at their own prices."""
        while met := [
            (order, other)
            for sign in (1, -1)
            for order in self.traders_queue(sign)[:1]
            for other in self.tape_queue(-sign)[:1]
            if self.meets(order, other)
        ]:
            self.seen["meet"] += 1
            self.take(*met[0], met[0][0].price, True)

    # The tape

    def play_until(self, time):
        while self.played < len(self.rows) and self.rows[self.played].time < time:
            self.played += 1
            self.play(self.rows[self.played - 1])
        self.now = time

    def play(self, row):
        self.now = self.impact_time = max(row.time, 0)
        self.move_book()
        self.bring_back()
        order = self.tape.get(row.id) or TapeOrder(row.sign, row.price, 0, 0)
        if row.event == "fill":
            self.volume += row.size
            self.divert(order, row.size)
        if row.event == "add":
            self.tape[row.id] = TapeOrder(row.sign, row.price, row.size, self.played)
        elif row.id is not None:
            order.size -= row.size
            if not order.size:
                del self.tape[row.id]
        self.note_quotes()
        self.move_book()
        self.uncross()

    def divert(self, hit, size):
        """A fill of the tape goes first to the traders' orders that stood before the order that it hit."""
        while size and (queue := self.traders_queue(hit.sign)) and self.rank(queue[0]) < self.rank(hit):
            self.seen["diverted"] += 1
            part = self.before_shift(hit.sign, min(size, queue[0].left))
            self.fill(queue[0], queue[0].price, part, True)
            self.push(queue[0], part, self.shift)
            size -= part

    def note_quotes(self):
        for sign in (1, -1):
            if prices := [sign * order.price for order in self.tape.values() if order.sign == sign]:
                self.last_quote[sign] = sign * max(prices)
        for sign in (1, -1):
            if len(self.last_quote) == 2 and all(order.sign != sign for order in self.tape.values()):
                self.last_quote[sign] = sign * min(sign * self.last_quote[sign], sign * self.last_quote[-sign] - 1)

    # Traders' requests

    def place(self, order):
        if order.condition == "post_only" and self.meets(order, self.first(-order.sign)):
            self.seen["post-only refused"] += 1
            order.left = 0
        elif order.condition == "fok" and not self.would_fill(order):
            self.seen["killed"] += 1
            order.left = 0
        self.sweep(order)
        at_floor = self.meets(order, self.first(-order.sign))
        if order.left and order.price is not None and order.condition in ("gtc", "post_only") and not at_floor:
            order.arrived = self.played + 0.5
            self.resting.append(order)
        else:
            order.left = 0
        self.uncross()

    def sweep(self, order):
        while order.left and self.meets(order, other := self.first(-order.sign)):
            if isinstance(other, Order):
                self.seen["among traders"] += 1
                size = min(order.left, other.left)
                self.fill(other, other.price, size, True)
                self.fill(order, other.price, size, False)
                self.volume += size
            elif len(self.tape_queue(other.sign)) <= self.floor and order.left >= other.left:
                self.seen["floor"] += 1
                return
            else:
                self.take(order, other, self.price(other), False)

    def would_fill(self, order):
        trial, order = copy.deepcopy((self, order), {id(self.rows): self.rows, id(self.fills): []})
        trial.sweep(order)
        return not order.left

    def cancel(self, order):
        self.reduce(order, order.left)

    def amend(self, order, price, size, filled):
        """`filled` is what the order had traded when its trader asked."""
        price = order.price if price is None else price
        size = order.left if size is None else max(size - (order.filled - filled), 0)
        if not size or (price == order.price and size <= order.left):
            self.reduce(order, order.left - size)
        elif order.left:
            self.cancel(order)
            order.price, order.left = price, size
            self.place(order)
