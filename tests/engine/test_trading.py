"""Prices in currency, queues, amendments, latency, fees and copies."""

import pickle
import warnings

import numpy as np
import pytest
import simpy

import mfsim
from tests.scenario import BUY, MARKET, REACTING, SELL, Script, scripted

pytestmark = pytest.mark.filterwarnings("error::mfsim.MfsimWarning")
MODELS = [{"warmup": 500}, {"stock": "aapl_2012", "response": "square_root"}, REACTING | {"warmup": 500}]


def small(orders=(), **keys):
    """Ten bids at −2 and ten asks at 2, and then these orders."""
    return mfsim.Market(simpy.Environment(), **scripted(orders, execution="single", **keys))


def test_prices_in_currency():
    market = mfsim.Market(simpy.Environment(), stock="es_2023", response={"Y": 0})
    assert (market.to_price(19201), market.to_ticks(4800.3), type(market.to_ticks(1))) == (4800.25, 19201, int)
    assert market.to_ticks(market.to_price(np.arange(1, 999))).tolist() == list(range(1, 999))
    trader, ask = market.trader(), market.to_price(market.ask)
    trader.market_order("buy")
    assert trader.cash == -ask and market.result().trades["price"].to_pylist() == [ask]
    assert small().to_price(1000) == pytest.approx(np.exp(0.3)) and small().to_ticks(np.exp(0.3)) == 1000


def test_a_place_in_the_queue_moves_up():
    market = small([(SELL, MARKET), (BUY, 0), (SELL, MARKET)])
    first, second = (market.trader().limit_order("buy", -2, size) for size in (5, 3))
    assert (first.ahead, second.ahead) == (10, 15)
    market.env.run(3)
    assert (first.ahead, second.ahead, first.cancel(), first.ahead, second.ahead) == (8, 13, 5, None, 8)


@pytest.mark.parametrize(
    ("change", "ahead", "sizes"),
    [
        ({"size": 2}, 10, (5, 2, 3)),
        ({"size": 6}, 11, (6, 6, 0)),
        ({"price": -2}, 10, (5, 5, 0)),
        ({"price": -1}, 0, (5, 5, 0)),
        ({"price": -1, "size": 2}, 0, (5, 2, 3)),
    ],
)
def test_only_a_smaller_size_keeps_its_place(change, ahead, sizes):
    market = small([(BUY, 0)])
    order = market.trader().limit_order("buy", -2, 5)
    market.env.run(1)
    order.amend(**change)
    assert (order.ahead, (order.size, order.remaining, order.cancelled)) == (ahead, sizes)
    assert sum(level.size for level in market.depth("buy")) == 11 + order.remaining
    assert order.cancel() == sizes[1] and order.cancelled == order.size


def test_an_amendment_can_trade():
    order = small().trader().limit_order("buy", -2, 3)
    order.amend(price=2)
    assert order.filled == 3 and order.done.triggered and not order.fills[0].passive


def test_with_latency_a_cancellation_can_come_too_late():
    market = small([(BUY, -9)] * 3 + [(SELL, MARKET)])
    trader = market.trader(latency=1.5)
    order = trader.limit_order("buy", 0, 2)
    assert (order.id, market.bid, trader.orders) == (None, -2, [order])
    market.env.run(2)
    assert (market.bid, order.cancel(), order.remaining) == (0, 0, 2)
    market.env.run(order.done)
    assert (market.env.now, order.filled, order.cancelled, order.fills[0].time) == (3.5, 1, 1, 3)


def test_fees_and_rebates():
    market = small([(SELL, MARKET)])
    trader = market.trader(maker_fee=-0.001, taker_fee=0.003)
    trader.market_order("buy", 2)
    trader.limit_order("buy", 0)
    market.env.run(1)
    paid = 2 * market.to_price(2)
    assert trader.fees == pytest.approx(0.003 * paid - 0.001) and trader.cash == pytest.approx(-paid - 1 - trader.fees)
    seller = market.trader(taker_fee=0.003)
    seller.market_order("sell", 3)
    assert seller.fees == pytest.approx(0.003 * 3 * market.to_price(-2))


@pytest.mark.parametrize("keys", MODELS)
def test_depth_agrees_with_the_events(keys):
    market = mfsim.Market(simpy.Environment(), record="events", **keys)
    market.trader().limit_order("sell", market.ask + 3, 2)
    market.env.run(300)
    events, (prices, sizes) = market.result().events.to_pylist(), market.depth_arrays(500)
    for index, side in enumerate(("buy", "sell")):
        book = {}
        for row in (row for row in events if row["side"] == side):
            ticks = round(row["price"] / (0.01 if "stock" in keys else market.tick))
            book[ticks] = book.get(ticks, 0) + row["size"] * (1 if row["event"] == "add" else -1)
        levels = sorted(((price, size) for price, size in book.items() if size), reverse=side == "buy")
        assert market.depth(side) == levels and market.depth(side, 3) == levels[:3]
        assert list(zip(prices[index], sizes[index], strict=True)) == levels + [(0, 0)] * (500 - len(levels))


@pytest.mark.parametrize("keys", MODELS)
@pytest.mark.parametrize("how", ["copy", "pickle"])
def test_a_copy_has_the_same_future(keys, how):
    market = mfsim.Market(simpy.Environment(), record="events", seed=3, **keys)
    trader = market.trader(latency=0.25)
    trader.limit_order("buy", market.bid - 1, 3)
    market.env.run(50.5)
    trader.market_order("sell", 2)  # it is on its way
    other = market.copy(simpy.Environment(7)) if how == "copy" else pickle.loads(pickle.dumps(market))
    branch = market.copy(simpy.Environment(), seed=1)
    for one in (other, branch, market):
        one.env.run(one.env.now + 400)
    assert other.result().events == market.result().events != branch.result().events
    assert other.result().summary["stats"] == market.result().summary["stats"]
    assert (other.traders[0].cash, other.traders[0].position) == (trader.cash, trader.position) and trader.fills
    assert other.traders[0] is not trader and branch.result().events[:40] == market.result().events[:40]


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_dollars_given_for_ticks_get_a_warning(side):
    market = mfsim.Market(simpy.Environment(), stock="aapl_2012")
    market.trader().limit_order(side, market.ask + 30 if side == "buy" else market.bid - 30)
    with pytest.warns(mfsim.MfsimWarning, match="to_ticks") as given:
        market.trader().limit_order(side, 585)
    assert len(given) == 1 and given[0].filename == __file__


def test_an_order_far_larger_than_the_book_gets_a_warning():
    trader = mfsim.Market(simpy.Environment()).trader()
    trader.limit_order("buy", -(10**4), 100)
    with pytest.warns(mfsim.MfsimWarning, match="one background order can fill all"):
        trader.limit_order("buy", -(10**4), 10**6)


def test_no_transaction_is_larger_than_the_largest_real_one():
    market = mfsim.Market(simpy.Environment(), stock="aapl_2012", orders=20_000, response="fitted", value="none")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wall = market.trader().limit_order("buy", market.bid, 10**8)
    market.env.run(market.done)
    largest = mfsim.config.stocks.fitted("aapl_2012")["reactive"]["size"]["largest"]
    assert 0 < wall.filled < 10**6 and market.result().trades["size"].to_numpy().max() <= largest


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda m: m.trader(latency=-1), "latency must"),
        (lambda m: m.trader(taker_fee=3), "share of the value"),
        (lambda m: m.trader().market_order("buy").amend(size=2), "cannot be amended"),
        (lambda m: m.trader().limit_order("buy", -5).amend(size=0), "size must"),
        (lambda m: m.to_ticks(0), "above 0"),
        (lambda m: m.to_price("a"), "must be a number"),
        (lambda m: m.copy(None), "Environment"),
        (lambda m: m.shock(response="square_root"), "needs a session"),
    ],
)
def test_bad_requests(act, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        act(small())


def test_the_flow_does_not_fall_through_a_wide_gap():
    tables = mfsim.config.stocks.fitted("aapl_2012")["reactive"]
    opening = {"side": [0, 0, 0, 1, 1, 1], "price": [58_490, 50_000, 49_000, 58_510, 67_000, 68_000], "size": [100] * 6}
    fit = {"parameters": {"tick": 1e-5}, "reactive": tables | {"session": tables["session"] | {"opening": opening}}}
    runs = (mfsim.simulate(calibration=fit, family="reactive", orders=150, seed=seed) for seed in range(40))
    # A fall through either gap would move the mid by 7%.
    mids = np.concatenate([run.trades["mid"].to_numpy() for run in runs])
    assert len(mids) > 40 and np.abs(mids - np.log(585)).max() < 0.03


def test_a_price_in_currency_is_at_least_one_tick():
    keys = {"sign": Script((), BUY), "placement": Script((), -50.0)}
    events = mfsim.simulate(stock="aapl_2012", orders=3, record="events", **keys).events.to_pylist()
    assert [row["price"] for row in events if row["event"] == "add" and row["time"] >= 0] == [0.01] * 3


@pytest.mark.parametrize(("sold", "remaining"), [(50, 150), (250, 0)])
def test_fills_that_overtake_an_amendment_count_toward_it(sold, remaining):
    market = small()
    order = market.trader(latency=0.25).limit_order("buy", 0, 300)
    market.env.run(0.5)
    order.amend(size=200)
    market.trader().market_order("sell", sold)
    market.env.run(0.9)
    assert (order.size, order.filled, order.remaining) == (300, sold, remaining)


def test_an_order_that_empties_a_real_book_gets_a_warning():
    with pytest.warns(mfsim.MfsimWarning, match="do not trust"):
        mfsim.Market(simpy.Environment(), stock="aapl_2012").trader().market_order("buy", 300_000)


def test_a_copy_moves_earlier_fills_onto_its_own_clock():
    market = mfsim.Market(simpy.Environment(), stock="aapl_2012")
    market.env.run(100)
    market.trader().limit_order("buy", market.ask, market.depth("sell", 1)[0].size + 1)
    other = market.copy(simpy.Environment())
    other.env.run(10)
    other.traders[0].market_order("buy")
    times = [fill.time for fill in other.traders[0].fills]
    assert (times[0], times[-1], market.traders[0].fills[0].time) == (0, 10, 100) and times == sorted(times)
    assert market.copy(simpy.Environment(7)).traders[0].orders[0].fills[0].time == 7


@pytest.mark.parametrize("keys", [*MODELS, {"stock": "aapl_2012", "response": "fitted"}])
def test_no_quote_changes_anyones_wealth(keys):
    warnings.filterwarnings("ignore", ".*can be gamed")
    market = mfsim.Market(simpy.Environment(), **keys)
    holder, other = market.trader(), market.trader()
    while not holder.market_order("buy").filled:
        market.env.run(market.next_order())
    while market.spread < 4:
        market.env.run(market.next_order())
    wealth, mid = holder.wealth, market.mid
    holder.limit_order("buy", market.ask - 2)
    assert holder.wealth == wealth and market.mid != mid
    other.limit_order("sell", market.ask - 1)
    assert holder.wealth == wealth and holder.position


@pytest.mark.parametrize("latency", [0, 0.5])
@pytest.mark.parametrize("price", [-5, 0, np.int64(-5), -5.0])
def test_a_price_in_currency_below_one_tick_is_refused(price, latency):
    market = mfsim.Market(simpy.Environment(), stock="aapl_2012")
    trader = market.trader(latency=latency)
    order = trader.limit_order("buy", low := market.bid - 500)
    for act in (lambda: trader.limit_order("sell", price), lambda: order.amend(price=price, size=7)):
        with pytest.raises(mfsim.MfsimError, match="at least 1 tick"):
            act()
    market.env.run(1)
    assert trader.orders == [order] and (order.price, order.remaining, trader.position) == (low, 1, 0)


def test_a_session_on_the_floor_has_no_empty_transaction():
    thin = {"stock": "aapl_2012", "cancel": {"name": "poisson", "rate": 0.3}, "orders": 8000, "record": "events"}
    run = mfsim.simulate(**thin)
    assert run.trades["size"].to_numpy().min() > 0 and run.summary["flow"]["floor_hits"] > 1000
    assert np.mean(run.trades["book_size"].to_numpy() <= 5) > 0.2
    sizes = mfsim.simulate(execution="size", cancel={"name": "poisson", "rate": 0.5}, orders=2000).trades["size"]
    assert sizes.to_numpy().min() == 0  # outside a session the paper's floor stands
