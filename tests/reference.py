"""The model as docs/models/paper.md states it, with no thought of speed: it tests every order at every step."""

import random
from dataclasses import dataclass


@dataclass(eq=False)
class Order:
    price: int
    delta: int
    placed: int
    size: int = 1


def reference_run(signs, draws, probability, penetration, sizes=None, pressure=None, min_orders=2, warmup=2000):
    """Returns the means that the engine must match.

    `penetration=None` is the rule `single`, or with `sizes` the rule `size`. `pressure` takes an order's distance, and
    the volumes at its own and at the opposite best.
    """
    chance, tick = random.Random(0), 3e-4
    book = {1: [Order(-2, 4, 0) for _ in range(10)], -1: [Order(2, 4, 0) for _ in range(10)]}
    mids, spreads, lifetimes, totals = [], [], [], []

    def best(side):
        return side * max(side * order.price for order in book[side])

    for step, (sign, x) in enumerate(zip(signs, draws, strict=True)):
        if step == warmup:
            mids, spreads, lifetimes, totals = [], [], [], []
        q, spread = round(x / tick), best(-1) - best(1)
        if q < spread:
            book[sign].append(Order(best(sign) + sign * q, spread - q, step, sizes[step] if sizes else 1))
        elif sizes:
            left = sizes[step]
            for order in sorted(book[-sign], key=lambda order: sign * order.price):
                if not left or (left >= order.size and len(book[-sign]) == min_orders):
                    break
                left, order.size = max(left - order.size, 0), max(order.size - left, 0)
                book[-sign] = [order for order in book[-sign] if order.size]
        else:
            price = best(-sign)
            queue = [order for order in book[-sign] if order.price == price]
            taken = queue[:1] if penetration is None else queue if chance.random() < penetration else []
            if len(book[-sign]) - len(taken) >= min_orders:
                book[-sign] = [order for order in book[-sign] if order not in taken]
        if q >= spread:
            spreads.append(spread * tick)
            mids.append((best(1) + best(-1)) / 2 * tick)

        quotes, lengths = {side: best(side) for side in book}, {side: len(book[side]) for side in book}
        n_tot = sum(lengths.values())
        totals.append(n_tot)
        volumes = {side: sum(order.size for order in book[side] if order.price == quotes[side]) for side in book}
        for side in book:
            doomed = []
            for order in book[side]:
                y, distance = side * (quotes[-side] - order.price) / order.delta, side * (quotes[side] - order.price)
                factor = pressure(distance, volumes[side], volumes[-side]) if pressure else 1
                if chance.random() < factor * probability(
                    y, lengths[side] / n_tot, n_tot, step - order.placed, distance
                ):
                    doomed.append(order)
            doomed = chance.sample(doomed, min(len(doomed), lengths[side] - min_orders))
            lifetimes += [step - order.placed + 1 for order in doomed]
            book[side] = [order for order in book[side] if order not in doomed]

    return {
        "mean_abs_return": sum(abs(b - a) for a, b in zip(mids, mids[1:], strict=False)) / (len(mids) - 1),  # noqa: RUF007
        "mean_spread": sum(spreads) / len(spreads),
        "transactions": len(spreads),
        "cancellations": len(lifetimes),
        "mean_lifetime": sum(lifetimes) / len(lifetimes),
        "mean_book_size": sum(totals) / len(totals),
    }
