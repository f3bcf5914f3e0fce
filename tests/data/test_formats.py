import numpy as np
import pytest

import mfsim
from mfsim.data.formats.readers import Chinese, Databento, Lobster
from mfsim.data.options import Options
from mfsim.data.replay import lattice
from mfsim.data.replay.order_flow import replayed
from tests.data.files import odd, orders_of


def flow_from(reader, *paths, **options):
    assert reader().recognizes(paths[0])
    (events,) = reader().read(paths, Options(**options))
    return replayed(events, Options(**options), with_quotes=True)


MESSAGES = """\
34200.1,1,1,10,99900,1,null
34200.2,1,2,10,100200,-1,null
34200.3,1,3,10,100300,-1,null
34200.4,2,3,4,100300,-1,null
34200.5,4,2,10,100200,-1,null
34200.5,5,0,3,100250,-1,null
34200.5,4,3,1,100300,-1,null
34200.6,7,0,0,-1,-1,null
34200.7,1,4,10,100000,1,null
34200.8,7,0,0,1,-1,null
34200.8,6,-1,50,100100,-1,null
34200.9,1,5,10,100100,1,null
34201.0,3,4,10,100000,1,null
"""


@pytest.mark.parametrize("header", ["", "Time,Type,Order ID,Size,Price,Direction,MPID\n", "t,k,n,q,p,d,x\n"])
def test_lobster(tmp_path, header):
    (path := tmp_path / "day.csv").write_text(header + MESSAGES)
    flow = flow_from(Lobster, path)
    assert orders_of(flow) == [("sell", -1), ("buy", "clears 1"), ("buy", 1)] and flow.tick == 0.01
    assert odd(flow) == {
        "hidden_executions": 1,
        "auction_trades": 1,
        "halts": 1,
        "not_continuous": 1,
        "partial_cancellations": 1,
    }
    assert len(set(flow.steps["session"])) == 2


def test_a_lobster_book_file_supplies_orders_that_predate_the_messages(tmp_path):
    (path := tmp_path / "X_2012-06-21_1_2_message_2.csv").write_text(
        "1,1,1,5,99900,1\n2,1,2,5,99800,1\n3,1,3,5,100500,-1\n"
    )
    book = tmp_path / "X_2012-06-21_1_2_orderbook_2.csv"
    book.write_text("100100,5,100000,5,9999999999,0,99900,5\n" * 3)
    assert orders_of(flow_from(Lobster, path)) == [("buy", -2), ("sell", -4)]
    with pytest.raises(mfsim.MfsimError, match="book file"):
        flow_from(Lobster, book)
    with pytest.raises(mfsim.MfsimError, match="level 1 only"):
        flow_from(Lobster, path.rename(tmp_path / "X_message_1.csv"))


def test_without_the_book_file_an_order_deleted_out_of_reach_is_dropped(tmp_path):
    adds = "".join(
        f"{i},1,{i},5,{price},{side}\n"
        for i, (price, side) in enumerate([(100500, -1), (99700, 1), (99800, 1), (99900, 1)], 1)
    )
    (path := tmp_path / "X_message_2.csv").write_text(
        adds + "5,3,77,5,90000,1\n5,3,3,5,99800,1\n6,3,4,5,99900,1\n7,1,7,5,99600,1\n"
    )
    flow = flow_from(Lobster, path)
    assert odd(flow) == {"stale_orders": 1, "unknown_ids": 1} and flow.quotes[-1] == pytest.approx([9.96, 10.05])


def test_shanghai(tmp_path):
    orders = [("09:15:00", 1, 2, 10.01, 5, 1, 1), ("09:15:01", 2, 2, 10.0, 5, 2, 2), ("09:16:00", 3, 2, 9.99, 5, 1, 3)]
    orders += [("09:16:00", 4, 2, 10.02, 5, 2, 4), ("09:16:00", 5, 2, 10.040000000000001, 5, 2, 5)]
    orders += [
        ("09:30:01", 8, 2, 10.02, 3, 1, 6),
        ("13:00:01", 9, 2, 9.98, 3, 1, 7),
        ("13:00:02", 10, 10, 10.02, 3, 1, 6),
    ]
    orders += [("14:58:00", 11, 2, 10.5, 3, 1, 8)]
    tables = {
        "SHorders.csv": ("OrderType,OrderPrice,OrderQty,OrderBSFlag,OrderNO", orders),
        "SHtrans.csv": (
            "TradeBuyNo,TradeSellNo,TradeBSFlag,TradePrice,TradeQty",
            [("09:25:00", 6, 1, 2, 0, 10.0, 5), ("09:30:01", 7, 6, 4, 1, 10.02, 5)],
        ),
    }
    for name, (columns, rows) in tables.items():
        lines = [f"Symbol,SecurityID,MDDate,MDTime,ApplSeqNum,{columns}"]
        lines += [f"浦发,{stock}.SH,2023.07.11,{','.join(map(str, row))}" for row in rows for stock in (600000, 600001)]
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="gbk")
    for name in tables:
        flow = flow_from(Chinese, tmp_path / name, symbol="600001")
        assert orders_of(flow) == [("buy", "clears 1"), ("buy", 3), ("buy", -4)]
        assert odd(flow) == {"not_continuous": 8} and flow.orders["cancelled"].sum() == 1
        assert len(set(flow.steps["session"])) == 2, "no return spans lunch"


RECORDS = [
    *[
        (0, "R", "N", None, 0, 0, 40),
        (0, "A", "B", 100.0, 5, 1, 40),
        (0, "A", "A", 100.5, 5, 2, 40),
        (0, "A", "A", 101.0, 5, 3, 40),
    ],
    *[(1, "A", "B", 99.75, 5, 4, 128)],
    *[(2, "T", "B", 100.5, 2, 9, 0), (2, "F", "A", 100.5, 2, 2, 0), (2, "M", "A", 100.5, 3, 2, 128)],  # a partial fill
    *[(3, "T", "B", 100.5, 3, 10, 0), (3, "F", "A", 100.5, 3, 2, 0), (3, "C", "A", 100.5, 3, 2, 128)],  # a whole one
    *[(4, "T", "N", 100.6, 1, 0, 128)],  # hidden
    *[(5, "M", "B", 100.25, 5, 4, 128)],  # a new price
    *[(6, "T", "B", 101.0, 7, 11, 0), (6, "F", "A", 101.0, 7, 3, 0), (6, "M", "A", 101.0, 3, 3, 128)],  # an iceberg
    *[(7, "C", "B", 100.25, 5, 4, 128)],
]


@pytest.mark.parametrize("form", ["pretty", "raw", "dbn"])
def test_databento(tmp_path, form):
    path, start = tmp_path / "mbo", 1_700_000_000 * 10**9
    fixed = [
        (start + t * 10**9, a, s, 2**63 - 1 if p is None else round(p * 1e9), z, i, f)
        for t, a, s, p, z, i, f in RECORDS
    ]
    if form == "dbn":
        dbn = pytest.importorskip("databento_dbn")
        metadata = dbn.Metadata(
            dataset="TEST",
            start=start,
            stype_in=dbn.SType.RAW_SYMBOL,
            stype_out=dbn.SType.INSTRUMENT_ID,
            schema=dbn.Schema.MBO,
        )
        records = (
            dbn.MBOMsg(
                publisher_id=1,
                instrument_id=7,
                ts_event=t,
                ts_recv=t,
                order_id=i,
                price=p,
                size=z,
                action=dbn.Action(a),
                side=dbn.Side(s),
                flags=f,
            )
            for t, a, s, p, z, i, f in fixed
        )
        path.write_bytes(metadata.encode() + b"".join(map(bytes, records)))
    else:
        rows = (
            fixed
            if form == "raw"
            else [(f"2023-11-14T22:13:2{t}.000000000Z", a, s, p or "", *rest) for t, a, s, p, *rest in RECORDS]
        )
        path.write_text(
            "ts_event,action,side,price,size,order_id,flags\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
        )
    flow = flow_from(Databento, path)
    assert orders_of(flow) == [("buy", -1), ("buy", "clears 0"), ("buy", "clears 1"), ("buy", 1), ("buy", "clears 0")]
    assert odd(flow) == {"hidden_executions": 1, "price_changes": 1, "removals_that_were_fills": 1, "not_continuous": 4}
    assert (flow.tick, flow.orders["cancelled"].sum(), flow.quotes[-1].tolist()) == (0.25, 2, [100, 101])


@pytest.mark.parametrize("tick", [0.01, 0.25, 0.005, 1 / 64, 5.0, 1e-5, 0.03])
def test_the_tick_is_found_despite_stray_prices(tick):
    prices = tick * (4000 + np.rint(8 * np.random.default_rng(0).standard_t(2, 5000)))
    prices[::400] += tick / 3
    assert lattice.detect(prices[prices > 0], "prices") == (pytest.approx(tick), False, 0)


def test_a_lattice_of_log_prices_is_found():
    prices = np.round(100 * np.exp(3e-4 * np.rint(40 * np.random.default_rng(0).standard_normal(5000))), 6)
    assert lattice.detect(prices, "prices")[:2] == (pytest.approx(3e-4, rel=1e-4), True)


def test_shenzhens_market_orders(tmp_path):
    orders = [(1, 9.99, 5, 1, 2), (2, 10.02, 5, 2, 2), (3, 10.03, 5, 2, 2), (4, 10.05, 5, 2, 2)]
    orders += [(5, 0, 8, 1, 1), (7, 0, 2, 2, "U"), (8, 0, 9, 1, 1), (12, 9.98, 1, 1, 2)]
    trades = [
        (6, 5, 2, 10.02, 5, "F", 5),
        (9, 8, 3, 10.03, 5, "F", 8),
        (10, 8, 7, 10.03, 2, "F", 8),
        (11, 8, 0, 0, 2, 4, 8),
    ]
    lines = "".join(f"{n},1,{price},{size},{side},10:00:{n:02},{kind}\n" for n, price, size, side, kind in orders)
    (tmp_path / "o.csv").write_text("ApplSeqNum,SecurityID,Price,OrderQty,Side,TransactTime,OrdType\n" + lines)
    lines = "".join(f"{n},{b},{a},1,{price},{size},{kind},10:00:{t:02}\n" for n, b, a, price, size, kind, t in trades)
    (tmp_path / "t.csv").write_text(
        "ApplSeqNum,BidApplSeqNum,OfferApplSeqNum,SecurityID,LastPx,LastQty,ExecType,TransactTime\n" + lines
    )
    flow = flow_from(Chinese, tmp_path / "o.csv", symbol="000001")
    # The first remainder rests at its trade's price, the next order joins its own best, and the last is withdrawn.
    assert orders_of(flow)[2:] == [("buy", "clears 1"), ("buy", 3), ("sell", 0), ("buy", "clears 1"), ("buy", -4)]
    assert not flow.orders["cancelled"].any()
