import gzip
import io

import numpy as np
import pytest
from itch.parser import MessageParser

import mfsim
from mfsim.codes import ADD, CANCEL, FILL
from mfsim.data.formats import itch
from mfsim.data.options import Options
from mfsim.data.replay.order_flow import replayed
from tests.data.files import odd, orders_of
from tests.data.market import directory, itch_bytes, itch_messages, made_up, message

NAME, HOUR = b"TEST    ", 3_600_000


def add(ms, order, side, size, price, locate=7, name=NAME):
    return message("A", locate, ms, "QcI8sI", order, side, size, name, price * 100)


DAY = [
    directory(3, b"OTHER"),
    directory(7, b"TEST"),
    add(8 * HOUR, 1, b"B", 100, 999),
    message("F", 7, 8 * HOUR, "QcI8sI4s", 2, b"S", 100, NAME, 100200, b"MMID"),
    add(9 * HOUR, 3, b"S", 300, 1003),
    add(9 * HOUR, 4, b"S", 100, 1005),
    add(9 * HOUR, 90, b"S", 100, 5, 3, b"OTHER   "),
    message("S", 0, 9.5 * HOUR, "c", b"Q"),
    message("C", 7, 9.5 * HOUR, "QIQcI", 3, 50, 1, b"N", 100300),  # in the opening cross
    message("Q", 7, 9.5 * HOUR, "Q8sIQc", 50, NAME, 100300, 1, b"O"),
    message("U", 7, 9.6 * HOUR, "QQII", 4, 5, 200, 100400),
    message("U", 7, 9.61 * HOUR, "QQII", 5, 6, 200, 100100),
    message("X", 7, 9.62 * HOUR, "QI", 6, 50),
    message("E", 7, 9.7 * HOUR, "QIQ", 6, 150, 2),
    message("P", 7, 9.7 * HOUR, "QcI8sIQ", 0, b"B", 70, NAME, 100150, 3),
    message("C", 7, 9.7 * HOUR, "QIQcI", 2, 100, 4, b"Y", 100150),
    message("I", 7, 9.8 * HOUR, "QQc8sIIIcc", 1, 1, b"B", NAME, 1, 1, 1, b"O", b"L"),
    message("H", 7, 9.9 * HOUR, "8scc4s", NAME, b"P", b" ", b"LUDP"),
    add(9.91 * HOUR, 7, b"B", 100, 1000),
    message("H", 7, 10 * HOUR, "8scc4s", NAME, b"T", b" ", b"    "),
    add(10.1 * HOUR, 8, b"B", 100, 998),
    message("D", 7, 10.2 * HOUR, "Q", 7),
    message("B", 7, 10.3 * HOUR, "Q", 2),
    message("S", 0, 10.4 * HOUR, "c", b"M"),
    add(10.5 * HOUR, 9, b"B", 100, 1001),
]


def events_of(tmp_path, data, **options):
    (path := tmp_path / "day").write_bytes(data)
    assert itch.Itch().recognizes(path)
    return next(itch.Itch().read([path], Options(**{"symbol": "test"} | options)))


@pytest.mark.parametrize("form", ["plain", "gzip", "no lengths", "small blocks", "a later kind"])
def test_replaces_executions_crosses_halts_and_hidden_trades(tmp_path, monkeypatch, form):
    parts = [b"\0\0" + one[2:] for one in DAY] if form == "no lengths" else DAY
    data = b"".join([*parts, message("z", 7, 0, "Q", 1) * (form == "a later kind")])
    monkeypatch.setattr(itch, "BLOCK", 50 if form == "small blocks" else itch.BLOCK)
    flow = replayed(events_of(tmp_path, gzip.compress(data) if form == "gzip" else data), Options(), with_quotes=True)
    assert orders_of(flow) == [("sell", -2), ("sell", 1), ("buy", "clears 2"), ("buy", -2)]
    counts = {"hidden_executions": 1, "auction_trades": 1, "price_changes": 2, "broken_trades": 1, "halts": 1}
    assert odd(flow) == counts | {"partial_cancellations": 1, "not_continuous": 7}
    assert flow.quotes[-1] == pytest.approx([10.01, 10.03]) and len(set(flow.steps["session"])) == 2


def test_the_hours_after_the_close_count_on_request(tmp_path):
    flow = replayed(events_of(tmp_path, b"".join(DAY)), Options(end="20:00"))
    assert orders_of(flow)[-1] == ("buy", 2)


def independent(data, name):
    """What itchfeed finds for one stock, as the time, event, id and size of each row."""
    locate, rows = None, []
    for one in MessageParser().parse_file(io.BytesIO(data)):
        kind = one.message_type.decode()
        locate = one.stock_locate if kind == "R" and one.stock.strip() == name else locate
        if one.stock_locate == locate and kind in "AFECXDU":
            size = getattr(
                one,
                {"E": "executed_shares", "C": "executed_shares", "X": "cancelled_shares"}.get(kind, "shares"),
                np.inf,
            )
            event = ADD if kind in "AF" else FILL if kind in "EC" else CANCEL
            rows.append(
                (
                    one.timestamp,
                    event,
                    one.order_reference_number,
                    np.inf if kind == "U" else size,
                    getattr(one, "price", 0) * (event == ADD),
                )
            )
            rows += [(one.timestamp, ADD, one.new_order_reference_number, one.shares, one.price)] if kind == "U" else []
    return rows


def ours(events):
    columns = events.columns
    used, prices = columns["event"] <= FILL, np.rint(np.nan_to_num(columns["price"]) * 10_000)
    return list(
        zip(
            *(
                c[used].tolist()
                for c in (columns["time"], columns["event"], columns["order_id"], columns["size"], prices)
            ),
            strict=True,
        )
    )


def test_an_independent_parser_agrees(tmp_path):
    data = b"".join([*DAY[:-2], *itch_messages([act._replace(ms=act.ms + HOUR) for act in made_up(orders=200)])])
    assert ours(events_of(tmp_path, data)) == independent(data, b"TEST")


@pytest.mark.parametrize("name", ["ALC", "BOB", "CHAR"])
def test_it_agrees_on_the_sample_of_ritch_too(real_data, tmp_path, name):
    data = gzip.decompress((real_data / "itch/ex20101224.TEST_ITCH_50.gz").read_bytes())
    framed, start = [], 0
    while start < len(data):  # this file leaves the lengths at 0, and itchfeed needs them
        length = int(itch.LENGTHS[data[start + 2]])
        framed += [length.to_bytes(2), data[start + 2 : start + 2 + length]]
        start += 2 + length
    assert ours(events_of(tmp_path, data, symbol=name)) == independent(b"".join(framed), name.encode())


@pytest.mark.parametrize(
    ("data", "symbol", "problem"),
    [
        (b"".join(DAY), None, "data.symbol: OTHER, TEST"),
        (b"".join(DAY), "AAPL", "do not hold data.symbol=AAPL"),
        (b"".join([*DAY[:9], b"\0\0\0" * 9, *DAY[9:]]), "TEST", "damaged at byte"),
    ],
)
def test_refusals(tmp_path, data, symbol, problem):
    with pytest.raises(mfsim.MfsimError, match=problem):
        events_of(tmp_path, data, symbol=symbol)


def test_a_last_message_cut_short_is_counted(tmp_path):
    assert events_of(tmp_path, itch_bytes(made_up(orders=50))[:-3]).counts["cut_last_lines"] == 1


def test_inspect_lists_the_symbols(cli, tmp_path):
    (tmp_path / "day").write_bytes(b"".join(DAY))
    done = cli("inspect", "day")
    assert done.code == 0 and "Symbols   OTHER, TEST" in done.out and "itch" in done.out
