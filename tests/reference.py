"""The model as docs/model.md states it, with no thought of speed: it tests every order at every step."""

import random
from dataclasses import dataclass


@dataclass(eq=False)
class Order:
    price: int
    delta: int
    placed: int


def reference_run(signs, draws, probability, penetration, tick=3e-4, min_orders=2, warmup=2000, seed=0):
    """`penetration=None` is the rule `single`. Returns the means that the engine must match."""
    chance = random.Random(seed)
    book = {1: [Order(-2, 4, 0) for _ in range(10)], -1: [Order(2, 4, 0) for _ in range(10)]}
    mids, spreads, lifetimes, sizes = [], [], [], []

    def best(side):
        return side * max(side * order.price for order in book[side])

    for step, (sign, x) in enumerate(zip(signs, draws, strict=True)):
        if step == warmup:
            mids, spreads, lifetimes, sizes = [], [], [], []
        q, spread = round(x / tick), best(-1) - best(1)
        if q < spread:
            book[sign].append(Order(best(sign) + sign * q, spread - q, step))
        else:
            price = best(-sign)
            queue = [order for order in book[-sign] if order.price == price]
            taken = queue[:1] if penetration is None else queue if chance.random() < penetration else []
            if len(book[-sign]) - len(taken) >= min_orders:
                book[-sign] = [order for order in book[-sign] if order not in taken]
            spreads.append(spread * tick)
            mids.append((best(1) + best(-1)) / 2 * tick)

        quotes, lengths = {side: best(side) for side in book}, {side: len(book[side]) for side in book}
        n_tot = sum(lengths.values())
        sizes.append(n_tot)
        for side in book:
            doomed = []
            for order in book[side]:
                y, distance = side * (quotes[-side] - order.price) / order.delta, side * (quotes[side] - order.price)
                if chance.random() < probability(y, lengths[side] / n_tot, n_tot, step - order.placed, distance):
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
        "mean_book_size": sum(sizes) / len(sizes),
    }
