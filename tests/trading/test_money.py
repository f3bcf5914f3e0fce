"""Cash, fees and wealth are in currency, whatever one size is. And impact costs what the law says."""

import json
import math
from pathlib import Path

import gymnasium
import pyarrow.parquet as pq
import pytest
import simpy

import mfsim
from benchmarks.rounding_rule import profits
from mfsim.backtesting.accounting import PARTS
from mfsim.data.contracts import listed_contract
from mfsim.trading.contract import Contract
from tools.presets import SOURCES

pytestmark = pytest.mark.filterwarnings("ignore:The orders are inferred")
START = 1_709_251_200_000  # in milliseconds
SHORT = {"stock": "aapl_2012", "orders": 4000}
NO_IMPACT = {"response": {"Y": 0}}


def changes(first, last, size):
    """Four levels a side, half a unit apart. After 30 seconds the mid moves from `first` to `last`."""

    def book(second, mid, amount):
        sides = (("bid", -1), ("ask", 1))
        return [(second, side, mid + sign * (0.25 + level / 2), amount) for side, sign in sides for level in range(4)]

    busy = [(second, "bid", first - 1.75, size * (1 + second % 2)) for second in range(1, 30)]
    return book(0, first, size), [*busy, *book(30, first, 0), *book(30, last, size), (40, "bid", last - 1.75, 2 * size)]


def tardis(folder, venue, symbol, first=20_000.25, last=20_200.25, size=50_000):
    snapshot, updates = changes(first, last, size)
    rows = [(*row, "true") for row in snapshot] + [(*row, "false") for row in updates]
    lines = [
        f"{venue},{symbol},{(START + 1000 * second) * 1000},{flag},{side},{price},{amount}"
        for second, side, price, amount, flag in rows
    ]
    folder.mkdir(exist_ok=True)
    (folder / "book.csv").write_text("\n".join(["exchange,symbol,timestamp,is_snapshot,side,price,amount", *lines]))
    trade = f"{venue},{symbol},{(START + 20_500) * 1000},sell,{first - 0.25},{size / 10}"
    (folder / "trades.csv").write_text(f"exchange,symbol,timestamp,side,price,amount\n{trade}\n")
    return folder


def binance(path, symbol, first, last, size):
    snapshot, updates = changes(first, last, size)

    def levels(rows, wanted):
        return [[str(price), str(amount)] for _, side, price, amount in rows if side == wanted]

    lines = [{"lastUpdateId": 1, "T": START, "bids": levels(snapshot, "bid"), "asks": levels(snapshot, "ask")}]
    for number, second in enumerate(sorted({row[0] for row in updates}), 2):
        rows = [row for row in updates if row[0] == second]
        times = dict.fromkeys("ET", START + 1000 * second)
        ids = {"U": number, "u": number, "pu": number - 1}
        lines.append(
            {"e": "depthUpdate", "s": symbol, **times, **ids, "b": levels(rows, "bid"), "a": levels(rows, "ask")}
        )
    trade = {"p": str(first - 0.25), "q": str(size / 10), "m": True}
    lines.append({"e": "trade", "s": symbol, "T": START + 20_500, "t": 1, **trade})
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return path


def holding(quantity, sells_at=None):
    def hold(market, trader):
        trader.market_order("buy", market.to_lots(quantity))
        if sells_at:
            yield market.env.timeout(sells_at)
            trader.market_order("sell", trader.position)
        yield market.done

    return hold


def day_of(strategy, **keys):
    result = mfsim.backtest(strategy, **NO_IMPACT | keys)
    (day,) = result.days.to_pylist()
    assert sum(sum(result.fills[name].to_pylist()) for name in PARTS) == pytest.approx(day["pnl"])
    return day


def test_a_hundredth_of_a_coin(tmp_path):
    file = binance(tmp_path / "day.jsonl", "BTCUSDT", 60_000.25, 60_100.25, 0.25)
    market = mfsim.Market(simpy.Environment(), replay=file, **NO_IMPACT)
    assert (market.lot, market.to_lots(0.01), market.to_lots([0.25, -1]).tolist()) == (1e-4, 100, [2500, -10_000])
    day = day_of(holding(0.01), replay=file, taker_fee=1e-4, taker_fee_per_unit=2)
    fees = 0.01 * (6.00005 + 2)
    assert (day["fees"], day["pnl"], day["lot"]) == pytest.approx((fees, 0.01 * 99.75 - fees, 1e-4))
    assert day_of(holding(0.01), replay=file, data={"lot": 0.005})["volume"] == 2
    with pytest.warns(mfsim.MfsimWarning, match="smaller data.lot"):
        mfsim.Market(simpy.Environment(), replay=file, data={"lot": 1})


@pytest.mark.parametrize(("symbol", "worth"), [("BTCUSD_PERP", 100), ("ETHUSD_240628", 10)])
def test_binances_inverse_contracts_need_no_key(tmp_path, symbol, worth):
    file = binance(tmp_path / "day.jsonl", symbol, 61_803.75, 61_667.75, 500)
    day = day_of(holding(10), replay=file, taker_fee=5e-4)
    coins = 10 * worth * (1 / 61_804 - 1 / 61_667.75)
    assert (day["fees"], day["pnl"]) == pytest.approx((worth / 200, coins * 61_667.75 - worth / 200))
    assert worth != 100 or round(day["pnl"], 2) == -2.70


def test_an_inverse_contract_of_unknown_worth_asks_for_it(tmp_path, cli):
    folder = tardis(tmp_path / "xbt", "bitmex", "XBTUSD")
    assert round(day_of(holding(10_000), replay=folder, multiplier=1)["pnl"], 2) == 99.87
    assert day_of(holding(10), replay=folder, inverse=False)["pnl"] == pytest.approx(1997.5)
    assert cli("inspect", folder, "out=cleaned.csv").code == 0
    for files in (folder, "cleaned.csv"):
        done = cli("backtest", "strategy=twap", f"replay={files}")
        assert done.code == 2 and "inverse contract" in done.err and "multiplier=1" in done.err
    market = mfsim.Market(simpy.Environment(), replay=folder)  # watching needs no money
    with pytest.raises(mfsim.MfsimError, match="multiplier"):
        market.trader()


def test_the_coins_of_a_closed_inverse_position_are_cash(tmp_path):
    keys = {"replay": tardis(tmp_path, "madeup", "A"), "inverse": True, "multiplier": 5}
    market = mfsim.Market(simpy.Environment(), **keys, **NO_IMPACT)
    trader = market.trader()
    market.env.run(market.env.process(holding(1000, sells_at=35)(market, trader)))
    gain = 5000 * (1 / 20_000.5 - 1 / 20_200) * 20_200.25
    assert trader.position == 0 and trader.cash == trader.wealth == pytest.approx(gain)
    assert day_of(holding(1000, sells_at=35), **keys)["pnl"] == pytest.approx(gain)
    trader.cash += 7
    assert trader.wealth == pytest.approx(gain + 7)


@pytest.mark.parametrize(
    ("venue", "symbol", "multiplier", "inverse"),
    [
        (None, "BTCUSDT_240927", 1, False),
        (None, "XBTUSD", 1, False),  # a spot pair has that name too
        ("BINANCE-DELIVERY", "BTCUSD_PERP", 100, True),
        ("DERIBIT", "ETH-27SEP24", None, True),
        ("BYBIT", "BTCUSDT", 1, False),
        ("BYBIT", "BTCUSD", None, True),
        ("BYBIT-SPOT", "BTCUSD", 1, False),
        ("OKEX-SWAP", "BTC-USD-SWAP", None, True),
        ("OKEX-SWAP", "BTC-USDT-SWAP", None, False),
        ("COINBASE", "BTC-USD", 1, False),
        ("HUOBI-DM-SWAP", "BTC-USD", None, True),
    ],
)
def test_what_a_venue_and_a_symbol_show(venue, symbol, multiplier, inverse):
    assert listed_contract(venue, symbol) == Contract(1, multiplier, inverse)


def test_a_multiplier_scales_all_money_except_the_fees_for_each_contract():
    def day(**keys):
        return mfsim.backtest("market_maker", 1, maker_fee=1e-5, **SHORT, **keys).days.to_pylist()[0]

    one, fifty = day(), day(multiplier=50, maker_fee_per_unit=0.25)
    assert fifty["fees"] == pytest.approx(50 * one["fees"] + 0.25 * one["volume"]) and one["volume"] > 0
    assert fifty["pnl"] == pytest.approx(50 * one["pnl"] - 0.25 * one["volume"])


@pytest.fixture
def fit_in_lots(tmp_path):
    """A saved calibration whose one size is 0.001 of an inverse contract of 100."""
    fit = mfsim.Calibration.load(Path(__file__).parents[1] / "fixtures/format3/calibration")
    fit.summary["reactive"]["session"] |= {"lot": 0.001, "multiplier": 100.0, "inverse": True}
    fit.save(tmp_path / "fit")
    return tmp_path / "fit"


def test_real_and_simulated_days_have_one_lot_and_one_contract(fit_in_lots, tmp_path, cli):
    file = binance(tmp_path / "day.jsonl", "AAA", 600.25, 601.25, 0.25)  # alone, it has lots of 0.0001
    words = (
        "strategy=twap",
        "strategy.quantity=40",
        f"replay={file}",
        f"calibration={fit_in_lots}",
        "orders=500",
        "days=1",
    )
    done = cli("backtest", *words, "workers=1", "hydra.run.dir=a")
    assert "One size is 0.001 of the data's" in done.out and "inverse: each is worth 100" in done.out
    assert "One size is 0.001" in Path("a/report.html").read_text()
    contract = json.loads(Path("a/backtest.json").read_text())["contract"]
    assert contract == {"lot": 0.001, "multiplier": 100, "inverse": True}
    fills = pq.read_table("a/fills.parquet").to_pylist()
    for real in (True, False):
        first = next(fill for fill in fills if fill["real"] is real)
        assert first["lot"] == 0.001 and first["cash"] == pytest.approx(-0.1 * first["size"], rel=0.01)
    assert "Leave data.lot out" in cli("backtest", *words, "data.lot=0.01").err
    assert "too large for these files" in cli("backtest", "strategy=twap", f"replay={file}", "stock=aapl_2012").err


def test_a_saved_run_remembers_what_its_sizes_are(fit_in_lots, tmp_path):
    keys = {"calibration": fit_in_lots, "family": "reactive", "orders": 1500}
    mfsim.simulate(record="events", **keys).save(tmp_path / "run")
    simulated = day_of(holding(0.05), days=1, **keys)
    assert simulated["volume"] == 50
    assert day_of(holding(0.05), replay=tmp_path / "run")["pnl"] == pytest.approx(simulated["pnl"])
    (tmp_path / "run/summary.json").unlink()
    assert day_of(holding(0.05), replay=tmp_path / "run/events.parquet")["pnl"] == pytest.approx(simulated["pnl"])


def test_the_wealth_of_an_environment_is_in_currency():
    def last_step(**keys):
        keys |= {"orders": 6000, "tapes": 1, "steps": 12, "messages": 40}
        env = gymnasium.make("mfsim.gym:mfsim/MarketMaking-v1", **keys)
        env.reset(seed=0)
        return [env.step([0, 0]) for _ in range(12)][-1]

    one, fifty = last_step(), last_step(multiplier=50)
    assert fifty[4]["wealth"] == pytest.approx(50 * one[4]["wealth"]) != 0
    assert fifty[1] == pytest.approx(one[1]), "the reward is in spreads on one quote"


@pytest.mark.parametrize("keys", [{}, {"inverse": True, "multiplier": 10}, {"arrival": "regular"}], ids=str)
def test_other_laws_price_the_fills_as_the_exchange_does(keys):
    def own_impact(**law):
        result = mfsim.backtest("market_maker", 1, response=law, **SHORT, **keys)
        (day,) = result._study["settings"][0]["days"]
        assert "Law of impact" in str(result)
        return day["parts"]["own_impact"], day["other_laws"]

    paid, others = own_impact(Y=1.5, decay=[5, 900], weights=[0.25, 0.75])
    assert others["Y=1.5"] == pytest.approx(paid) and others["Y=0.3"] == pytest.approx(paid / 5) and paid < 0
    paid, others = own_impact(decay=60)
    assert others["Y=0.5 decay=60"] == pytest.approx(paid) and paid < 0
    paid, others = own_impact(Y=0)
    assert paid == 0 and max(others.values()) < 0


@pytest.mark.parametrize("arrival", ["reactive", "regular"])
def test_impact_fades_in_seconds_whatever_the_length_or_the_clock_of_the_day(arrival):
    market = mfsim.Market(simpy.Environment(), stock="aapl_2012", arrival=arrival, response={"decay": 900})
    market.trader().market_order("buy", 20)  # so few that the law is linear
    impact = market._gateway.venue.impact
    assert impact(market.duration / 4) / impact(0) == pytest.approx(math.exp(-1), rel=1e-3)


def test_a_shock_to_the_decay_goes_on_from_what_is_left():
    market = mfsim.Market(simpy.Environment(), response={"decay": 10}, **SHORT)
    market.trader().market_order("buy", 20)
    impact = market._gateway.venue.impact
    first = impact(0)
    market.env.run(10)
    market.shock(response={"decay": [20, 1e12], "weights": [0.5, 0.5]})
    assert impact(30) == pytest.approx(first * math.exp(-1) * (0.5 * math.exp(-1) + 0.5))
    market.shock(response={"decay": 5, "weights": None})
    assert impact(15) == pytest.approx(first * math.exp(-2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"response.decay": 0}, "response.decay must be seconds"),
        ({"response.decay": [60, math.nan], "response.weights": [0.5, 0.5]}, "response.decay must be seconds"),
        ({"response.decay": "fast"}, "response.decay must be seconds"),
        ({"response.decay": [60, 900]}, "response.weights must"),
        ({"response.decay": [60, 900], "response.weights": [0.5, 0.6]}, "add up to 1"),
        ({"response.decay": [60, 900], "response.weights": [1.5, -0.5]}, "response.weights must"),
        ({"multiplier": 0}, "multiplier must be a number"),
        ({"inverse": "yes"}, "inverse must be true or false"),
        ({"taker_fee_per_unit": math.inf}, "taker_fee_per_unit must be"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        mfsim.backtest("twap", 1, **SHORT, **keys)


def test_the_law_on_the_command_line(cli):
    words = "response.decay=[60,900]", "response.weights=[0.25,0.75]", "orders=500", "days=1", "report=false"
    assert cli("backtest", "strategy=twap", *words, "hydra.run.dir=a").code == 0
    response = json.loads(Path("a/backtest.json").read_text())["config"]["response"]
    assert response == {"name": "square_root", "Y": 0.5, "decay": [60, 900], "weights": [0.25, 0.75]}


@pytest.mark.parametrize("stock", SOURCES)
def test_a_rule_that_aims_at_the_rounding_earns_no_more_with_impact(stock):
    keys = {"stock": stock, "days": 1, "orders": 8000}
    profit, own_impact = profits(1.5, 1.5, **keys)
    assert own_impact < 0 and profit < profits(0, 1.5, **keys)[0]


@pytest.mark.parametrize("Y", [0.5, 1.5])
def test_that_rule_on_the_real_esh4(real_data, Y):
    file = real_data / "databento/esh4-glbx-mdp3-20231225.mbo.dbn.zst"
    assert profits(Y, Y, replay=file)[0] < profits(0, Y, replay=file)[0]
