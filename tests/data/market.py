"""A made-up market, and the same market as each vendor would write it."""

import json
import random
import struct
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from tests.data.files import COLUMNS, csv_text

MIDNIGHT = 1_709_596_800 * 10**9  # 2024-03-05


class Act(NamedTuple):
    """An order or a cancellation. `fills` are a trade's resting ids, prices and sizes, and whether each is then gone."""

    ms: int
    kind: str  # add, cancel, reduce or trade
    id: int
    side: int
    price: int  # in cents
    size: int  # of a trade, what rests afterwards
    fills: tuple = ()


def made_up(seed=0, orders=3000, centre=5000):
    chance, ms, acts = random.Random(seed), 34_200_000, []
    book = {}  # id: side, key, size

    def best(side):
        return min(key for own, key, _ in book.values() if own == side)

    for number in range(1, orders + 1):
        ms += chance.randint(1, 900)
        side, size, draw = (
            number % 2 if number <= 20 else chance.randrange(2),
            100 * chance.randint(1, 4),
            chance.random(),
        )
        sign, others = 2 * side - 1, sorted((key, i) for i, (own, key, _) in book.items() if own != side)
        fills = []
        if number <= 20:
            key = sign * centre + (number + 1) // 2
        elif draw < 0.25 and len(others) > 8:
            key = -others[0][0] - chance.randrange(2)
            for resting, i in others[:-5]:
                if size and resting + key <= 0:
                    taken = min(size, book[i][2])
                    size, book[i][2] = size - taken, book[i][2] - taken
                    fills.append((i, -sign * resting, taken, book[i][2] == 0))
            book = {i: order for i, order in book.items() if order[2]}
            size *= key + best(1 - side) > 0
        else:
            key = max(best(side) + round(chance.expovariate(0.4)) - 1, 1 - best(1 - side))
        acts.append(Act(ms, "trade" if fills else "add", 10 * number + 3, side, sign * key, size, tuple(fills)))
        if size:
            book[10 * number + 3] = [side, key, size]
        gone = chance.choice(list(book))
        if chance.random() < len(book) / 100 and sum(order[0] == book[gone][0] for order in book.values()) > 8:
            ms, (side, key, size) = ms + 1, book.pop(gone)
            acts.append(Act(ms, "cancel", gone, side, (2 * side - 1) * key, size))
    return acts


def clock(ms):
    return f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms % 60_000 / 1000:06.3f}"


def steps(acts):
    """Each change of the book: the act, then the event, id, side, price and size."""
    for act in acts:
        for resting, price, size, _ in act.fills:
            yield act, "fill", resting, 1 - act.side, price, size
        if act.size:
            yield act, "cancel" if act.kind == "cancel" else "add", act.id, act.side, act.price, act.size


def event_rows(acts, time=lambda ms: f"2024-03-05 {clock(ms)}"):
    return [
        [time(act.ms), event, i, ("buy", "sell")[side], price / 100, size, act.id if event == "fill" else None]
        for act, event, i, side, price, size in steps(acts)
    ]


def lobster_rows(acts):
    types = {"add": 1, "cancel": 3, "fill": 4}
    return [[a.ms / 1000, types[e], i, size, 100 * price, 1 - 2 * side] for a, e, i, side, price, size in steps(acts)]


MBO = ("ts_event", "rtype", "publisher_id", "instrument_id", "action", "side", "price", "size", "order_id", "flags", "symbol")  # fmt: skip


def mbo_rows(acts, symbol="TEST", venue=2, instrument=77, midnight=MIDNIGHT):
    rows = []
    for act in acts:
        records = []
        for resting, price, size, _ in act.fills:
            records += [("T", act.side, price, size, 0), *((a, 1 - act.side, price, size, resting) for a in "FC")]
        records += [("C" if act.kind == "cancel" else "A", act.side, act.price, act.size, act.id)] * bool(act.size)
        for action, side, price, size, i in records:
            time = midnight + act.ms * 10**6
            rows.append([time, 160, venue, instrument, action, "BA"[side], price * 10**7, size, i, 128, symbol])
    return rows


def message(kind, locate, ms, layout="", *fields, zero_length=False):
    body = (
        kind.encode()
        + struct.pack(">HH", locate, 0)
        + round(ms * 10**6).to_bytes(6)
        + struct.pack(">" + layout, *fields)
    )
    return struct.pack(">H", 0 if zero_length else len(body)) + body


def directory(locate, name):
    return message(
        "R", locate, 0, "8sccIcc2scccccIc", name.ljust(8), b"Q", b"N", 100, b"N", b"C", b"Z ", *[b"N"] * 5, 0, b"N"
    )


def itch_messages(acts, locate=7, name=b"TEST"):
    for act, event, i, side, price, size in steps(acts):
        if event == "add":
            yield message("A", locate, act.ms, "QcI8sI", i, b"BS"[side : side + 1], size, name.ljust(8), 100 * price)
        else:
            yield (
                message("D", locate, act.ms, "Q", i)
                if event == "cancel"
                else message("E", locate, act.ms, "QIQ", i, size, 1)
            )


def itch_bytes(acts):
    return b"".join([directory(7, b"TEST"), message("S", 0, 34_200_000, "c", b"Q"), *itch_messages(acts)])


def chinese_rows(acts, shenzhen):
    """The table, the sequence number, the time, A, D or T, the side, the buy and sell ids, the price and the size."""
    rows = []
    for act in acts:
        own = (act.id, 0) if act.side == 0 else (0, act.id)
        trades = [("trade", act.ms, "T", act.side, *(one or i for one in own), p, z) for i, p, z, _ in act.fills]
        size = act.size + sum(fill[2] for fill in act.fills) * shenzhen
        table = "trade" if shenzhen and act.kind == "cancel" else "order"
        order = [(table, act.ms, "D" if act.kind == "cancel" else "A", act.side, *own, act.price, size)] * bool(size)
        rows += order + trades if shenzhen else trades + order
    if not shenzhen:
        return [(row[0], number, *row[1:]) for number, row in enumerate(rows, 1)]
    # An order's id is its sequence number.
    ids = {max(row[4:6]): number for number, row in enumerate(rows, 1) if row[2] == "A"} | {0: 0}
    return [(row[0], number, *row[1:4], ids[row[4]], ids[row[5]], *row[6:]) for number, row in enumerate(rows, 1)]


def digits(ms):
    return int(clock(ms).replace(":", "").replace(".", ""))


# For each layout: whether it follows Shenzhen's conventions, then each table's header and row.
APPL = {
    "order": ("MDDate,MDTime,ApplSeqNum,SecurityID,OrderType,OrderPrice,OrderQty,OrderBSFlag,OrderNO",
        lambda n, ms, k, s, b, a, p, z: ["2024.03.05", clock(ms), n, "600000.SH", 2 if k == "A" else 10, p / 100, z, s + 1, b or a]),
    "trade": ("MDDate,MDTime,ApplSeqNum,SecurityID,TradeBuyNo,TradeSellNo,TradeType,TradeBSFlag,TradePrice,TradeQty",
        lambda n, ms, k, s, b, a, p, z: ["2024.03.05", clock(ms), n, "600000.SH", b, a, int(k == "D"), s + 1, p / 100, z]),
}  # fmt: skip
WIND = {
    "order": ("万得代码,交易所代码,自然日,时间,委托编号,交易所委托号,委托类型,委托代码,委托价格,委托数量,",
        lambda n, ms, k, s, b, a, p, z: ["600000.SH", 600000, 20240305, digits(ms), 0, b or a, k, "BS"[s], 100 * p, z, None]),
    "trade": ("万得代码,交易所代码,自然日,时间,成交编号,成交代码,委托代码,BS标志,成交价格,成交数量,叫卖序号,叫买序号,",
        lambda n, ms, k, s, b, a, p, z: ["600000.SH", 600000, 20240305, digits(ms), n, "C" if k == "D" else "\0", 0, "BS"[s], 100 * p, z, a, b, None]),
}  # fmt: skip
CHINESE = {
    "appl shanghai": (False, APPL),
    "appl shenzhen": (True, APPL),
    "wind shanghai": (False, WIND),
    "wind shenzhen": (True, WIND),
    "bizindex": (False, {
        "order": ("SecurityID,OrderTime,OrderType,OrderNO,OrderPrice,Balance,OrderBSFlag,BizIndex",
            lambda n, ms, k, s, b, a, p, z: [600000, clock(ms), k, b or a, p / 100, z, "BS"[s], n]),
        "trade": ("SecurityID,TradTime,TradPrice,TradVolume,TradeBuyNo,TradeSellNo,TradeBSFlag,BizIndex",
            lambda n, ms, k, s, b, a, p, z: [600000, clock(ms), p / 100, z, b, a, "BS"[s], n]),
    }),
    "merged": (False, {
        "order trade": ("BizIndex,SecurityID,TickTime,Type,BuyOrderNO,SellOrderNO,Price,Qty,TickBSFlag",
            lambda n, ms, k, s, b, a, p, z: [n, 600000, clock(ms), k, b, a, p / 100, z, "BS"[s]]),
    }),
    "shenzhen's own": (True, {
        "order": ("ApplSeqNum,SecurityID,Price,OrderQty,Side,TransactTime,OrdType",
            lambda n, ms, k, s, b, a, p, z: [n, "000001", p / 100, z, 49 + s, f"20240305{digits(ms):09}", 50]),
        "trade": ("ApplSeqNum,BidApplSeqNum,OfferApplSeqNum,SecurityID,LastPx,LastQty,ExecType,TransactTime",
            lambda n, ms, k, s, b, a, p, z: [n, b, a, "000001", p / 100 * (k == "T"), z, "F" if k == "T" else 4, f"20240305{digits(ms):09}"]),
    }),
}  # fmt: skip


def write_chinese(acts, folder, layout, change=lambda rows: rows):
    shenzhen, tables = CHINESE[layout]
    for kinds, (header, line) in tables.items():
        rows = [line(*row[1:]) for row in change(chinese_rows(acts, shenzhen)) if row[0] in kinds]
        (folder / f"{kinds}.csv").write_text(csv_text(rows, header.split(",")), "gbk" if shenzhen else "utf-8-sig")


def write_parquet(text, path):
    pq.write_table(csv.read_csv(pa.BufferReader(text.encode())), path)


def write_mbo_json(acts, folder):
    records = (dict(zip(MBO, row, strict=True)) for row in mbo_rows(acts))
    lines = (
        {"hd": {key: str(r.pop(key)) if key == "ts_event" else r.pop(key) for key in MBO[:4]}}
        | r
        | {"price": str(r["price"])}
        for r in records
    )
    (folder / "mbo.json").write_text("".join(json.dumps(line) + "\n" for line in lines))


def write_dbn(acts, folder):
    import databento_dbn as dbn

    types = {"stype_in": dbn.SType.RAW_SYMBOL, "stype_out": dbn.SType.INSTRUMENT_ID, "schema": dbn.Schema.MBO}
    records = (
        dbn.MBOMsg(publisher_id=v, instrument_id=n, ts_event=t, ts_recv=t, order_id=i, price=p, size=z, flags=f,
                   action=dbn.Action(a), side=dbn.Side(s))
        for t, _, v, n, a, s, p, z, i, f, _ in mbo_rows(acts)
    )  # fmt: skip
    (folder / "a.dbn").write_bytes(
        dbn.Metadata(dataset="T", start=MIDNIGHT, **types).encode() + b"".join(map(bytes, records))
    )


WRITERS = {
    "events": lambda acts, folder: (folder / "a.csv").write_text(csv_text(event_rows(acts))),
    "events parquet": lambda acts, folder: write_parquet(csv_text(event_rows(acts)), folder / "a.parquet"),
    "events json": lambda acts, folder: (folder / "a.json").write_text(
        "".join(json.dumps(dict(zip(COLUMNS, row, strict=True))) + "\n" for row in event_rows(acts))
    ),
    "lobster": lambda acts, folder: (folder / "a.csv").write_text(csv_text(lobster_rows(acts), ())),
    "itch": lambda acts, folder: (folder / "03052024.NASDAQ_ITCH50").write_bytes(itch_bytes(acts)),
    "databento": lambda acts, folder: (folder / "a.csv").write_text(csv_text(mbo_rows(acts), MBO)),
    "databento parquet": lambda acts, folder: write_parquet(csv_text(mbo_rows(acts), MBO), folder / "a.parquet"),
    "databento json": write_mbo_json,
    "databento dbn": write_dbn,
} | {name: lambda acts, folder, name=name: write_chinese(acts, folder, name) for name in CHINESE}
