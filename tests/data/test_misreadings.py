"""Files as users bring them. Each gives the clean file's flow, or a message that names what was found."""

import gzip
import unicodedata
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mfsim
from mfsim.data import limits
from mfsim.data.loading.reading import read_flow
from mfsim.data.options import Codes, Options
from mfsim.data.text import sources
from tests.data.files import COLUMNS, csv_text
from tests.data.market import (
    MBO,
    MIDNIGHT,
    WRITERS,
    clock,
    digits,
    event_rows,
    lobster_rows,
    made_up,
    mbo_rows,
    write_chinese,
)

ACTS, OTHER = made_up(), made_up(seed=1, centre=7000)
HALF = len(ACTS) // 2
LOBSTER = "TEST_2024-03-05_34200000_57600000_message_10.csv"


@pytest.fixture
def read(tmp_path):
    def of(files=None, **options):
        for name, content in (files if isinstance(files, dict) else {"a.csv": files} if files else {}).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_flow([tmp_path / "a.csv" if isinstance(files, str | bytes) else tmp_path], Options(**options))[0]

    return of


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    WRITERS["events"](ACTS, folder := tmp_path_factory.mktemp("clean"))
    return read_flow([folder], Options())[0]


def same(flow, clean):
    fields = ["side", "transaction", "cleared", "orders", "used"]
    used = clean.steps["used"]
    return (
        np.array_equal(flow.steps[fields], clean.steps[fields])
        and np.allclose(flow.steps["best"][used], clean.steps["best"][used], rtol=0, atol=1e-9)
        and flow.orders["cancelled"].sum() == clean.orders["cancelled"].sum()
    )


def mbo(rows):
    return csv_text(rows, MBO)


def changed(rows, column, change):
    return [[*row[:column], change(row), *row[column + 1 :]] for row in rows]


# Several files


def test_a_download_beside_the_file_unpacked_from_it(read, clean, tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr(LOBSTER, text := csv_text(lobster_rows(ACTS), ()))
    flow = read({LOBSTER: text})
    assert same(flow, clean) and any("is a copy of" in note for note in flow.notes)


@pytest.mark.parametrize("overlap", [0, 200])
@pytest.mark.parametrize("rows", [lambda acts: mbo(mbo_rows(acts)), lambda acts: csv_text(lobster_rows(acts), ())])
def test_a_day_in_two_files_given_in_any_order(read, clean, rows, overlap):
    assert same(read({"z.csv": rows(ACTS[: HALF + overlap]), "a.csv": rows(ACTS[HALF:])}), clean)


def test_a_file_joined_to_itself(read, clean):
    assert same(read(csv_text(event_rows(ACTS) * 2)), clean)


def test_files_that_overlap_and_differ_are_refused(read):
    with pytest.raises(mfsim.MfsimError, match="overlap from 2024-03-05 09:30"):
        read({"a.csv": csv_text(event_rows(ACTS)), "b.csv": csv_text(event_rows(OTHER))})


def test_files_with_no_date_are_other_days(read):
    assert len(read({n: csv_text(lobster_rows(acts), ()) for n, acts in (("a.csv", ACTS), ("b.csv", OTHER))}).days) == 2


def test_a_missing_piece_of_a_day_is_a_break(read):
    flow = read({"a.csv": mbo(mbo_rows(ACTS[:HALF])), "b.csv": mbo(mbo_rows(ACTS[HALF + 300 :]))})
    assert flow.totals()["sessions"] == 2 and "No file covers 2024-03-05 09:4" in flow.warnings[0]


# Databento


def test_venues_are_not_merged_and_quotes_are_not_orders(read, clean):
    quotes = changed(mbo_rows(OTHER, venue=41), 9, lambda _: 128 + 64)
    text = mbo(sorted(mbo_rows(ACTS, venue=39) + mbo_rows(OTHER, venue=40) + quotes, key=lambda row: row[0]))
    assert same(read(text, venue="39"), clean)
    with pytest.raises(mfsim.MfsimError, match=r"data\.venue: 39, 40\.$"):
        read(text)
    with pytest.raises(mfsim.MfsimError, match="only top-of-book"):
        read(mbo(quotes))


def test_a_trade_with_no_side_takes_it_from_the_resting_order(read, clean):
    assert same(read(mbo(changed(mbo_rows(ACTS), 5, lambda row: "N" if row[4] in "TF" else row[5]))), clean)


def test_flagged_loss_is_a_break(read):
    rows = (
        mbo_rows(ACTS[:HALF])
        + changed(mbo_rows(ACTS[HALF + 99 : HALF + 100]), 9, lambda _: 132)
        + mbo_rows(ACTS[HALF + 100 :])
    )
    flow = read(mbo(rows))
    assert (
        flow.totals()["sessions"] == 2
        and flow.counts["gaps"] == 1
        and "lost records at 2024-03-05 09:4" in flow.warnings[0]
    )


def test_an_instrument_id_is_never_pooled_over_days_in_silence(read):
    def days(second):
        rows = mbo_rows(ACTS) + mbo_rows(OTHER, instrument=second, midnight=MIDNIGHT + 86_400 * 10**9)
        return csv_text([row[:-1] for row in rows], MBO[:-1])

    with pytest.raises(mfsim.MfsimError, match=r"hold for one day only.*with symbols"):
        read(days(78))
    assert "hold for one day only" in read(days(77)).warnings[0]


@pytest.mark.parametrize(
    ("price", "tick"), [(lambda p: p // 20_000 + 4_200_000, 5e-7), (lambda p: f"{p // 10**7 * 5}.0", 5)]
)
def test_raw_and_decimal_prices(read, price, tick):
    assert read(mbo(changed(mbo_rows(ACTS), 6, lambda row: price(row[6])))).tick == pytest.approx(tick)


@pytest.mark.parametrize("names", [("ABC.U", "ABC"), ("ABC", "ABC.U")])
def test_an_exact_symbol_wins(read, clean, names):
    rows = {"ABC": mbo_rows(ACTS, "ABC"), "ABC.U": mbo_rows(OTHER, "ABC.U")}
    assert same(read(mbo(rows[names[0]] + rows[names[1]]), symbol="abc"), clean)


def test_composed_and_decomposed_spellings_are_one_symbol(read, clean):
    first, second = (unicodedata.normalize(form, "ÖMX") for form in ("NFC", "NFD"))
    assert same(read(mbo(mbo_rows(ACTS[:HALF], first) + mbo_rows(ACTS[HALF:], second))), clean)


# Prices


def test_a_stub_quote_does_not_set_the_tick(read):
    rows = event_rows(made_up(centre=1500))
    assert read(csv_text([*rows[:99], [rows[98][0], "add", 5, "sell", 199_999.99, 100, None], *rows[99:]])).tick == 0.01


def test_a_spread_is_refused_and_logarithms_are_not_advised(read):
    text = csv_text(changed(event_rows(ACTS), 4, lambda row: round(row[4] - 50, 2)))
    with pytest.raises(mfsim.MfsimError, match="needs positive prices") as refusal:
        read(text)
    assert "log" not in str(refusal.value).rpartition(".csv")[2]
    with pytest.raises(mfsim.MfsimError, match="as prices in currency do"):
        read(text, log_prices=True)


@pytest.mark.parametrize("tick", [1e-300, 1e-4, 1e-3])
def test_a_tick_far_finer_than_the_prices_is_refused(read, tick):
    with pytest.raises(mfsim.MfsimError, match="far finer"):
        read(csv_text(event_rows(ACTS)), tick=tick)


@pytest.mark.parametrize("with_book", [False, True])
def test_lobster_saved_again_in_dollars(read, cli, tmp_path, with_book):
    mfsim.simulate(orders=4000, execution="single", record="events").save(tmp_path / "run")
    cli("export", "run", "hydra.run.dir=.")
    messages, book = sorted(tmp_path.glob("*.csv"))
    book.unlink() if not with_book else None
    before = read()
    messages.write_text(
        csv_text(
            changed([line.split(",") for line in messages.read_text().split()], 4, lambda row: int(row[4]) / 1e4), ()
        )
    )
    after = read()
    assert (
        after.steps.tobytes() == before.steps.tobytes()
        and after.tick == 0.01
        and after.evidence["unquoted"] != with_book
    )


def test_another_days_book_file_is_not_used(read, clean):
    rows = lobster_rows(ACTS)
    flow = read(
        {LOBSTER: csv_text(rows, ()), LOBSTER.replace("message", "orderbook"): "900100,1,400000,1\n" * len(rows)}
    )
    assert same(flow, clean) and any("is not used" in note for note in flow.notes)


# Times


@pytest.mark.parametrize(
    "time",
    [
        *(lambda ms, scale=scale: ms * scale for scale in (1, 10**3, 10**6)),
        *(lambda ms, scale=scale: (MIDNIGHT + ms * 10**6) // scale for scale in (1, 10**3, 10**6)),
        digits,
        lambda ms: f"20240305{digits(ms):09}",
    ],
)
def test_any_unit_of_time(read, clean, time):
    flow = read(csv_text(event_rows(ACTS, time)), start="09:30", end="16:00")
    assert same(flow, clean) and flow.days[0].rows["time"][-1] == pytest.approx(clean.days[0].rows["time"][-1])


def test_one_stray_time_does_not_set_the_unit(read, clean):
    rows = event_rows(ACTS, lambda ms: MIDNIGHT // 10**6 + ms)
    rows[0][0] = 0
    assert read(csv_text(rows)).hours[-1][1] == clean.hours[0][1]


@pytest.mark.parametrize("offsets", [[-5], [-5, 0], [0, 9, -5]])
def test_each_stamps_own_offset_counts(read, clean, offsets):
    def stamp(ms):
        offset = offsets[ms % len(offsets)]
        return f"2024-03-05 {clock(ms + (5 + offset) * 3_600_000)}{offset:+03}:00"

    rows = changed(mbo_rows(ACTS), 0, lambda row: stamp((row[0] - MIDNIGHT) // 10**6))
    assert same(read(mbo(rows), timezone="America/New_York", start="09:30", end="16:00"), clean)


def test_a_closing_cross_is_no_transaction(read, clean):
    rows = lobster_rows(ACTS)
    last = next(row for row in reversed(rows) if row[1] == 1)
    cross = [[57_600, 4, last[2], 1, *last[4:]], [57_600, 6, -1, 1, *last[4:]]]
    assert read(csv_text(rows + cross, ())).totals()["transactions"] == clean.totals()["transactions"]


def test_what_lies_past_the_window_cannot_spoil_it(read):
    rows = lobster_rows(
        ACTS
        + [
            act._replace(ms=act.ms + 2_000_000, id=act.id + 10**6, fills=())
            for act in made_up(5, 6000)
            if act.kind == "add"
        ]
    )
    assert read(csv_text(rows, ()), end="10:00").warnings == []
    with pytest.raises(mfsim.MfsimError, match="the first at 10:0"):
        read(csv_text(rows, ()))


# Sizes and aggressors


def test_fractions_in_single_precision(read, clean, tmp_path):
    table = pa.Table.from_pylist(
        [dict(zip(COLUMNS, row, strict=True)) for row in changed(event_rows(ACTS), 5, lambda row: row[5] * 0.00123)]
    )
    pq.write_table(table.set_column(5, "size", table["size"].cast(pa.float32())), tmp_path / "a.parquet")
    assert same(read(), clean)


def test_cancellations_of_size_0(read, clean):
    assert same(read(csv_text(changed(event_rows(ACTS), 5, lambda row: row[5] * (row[1] != "cancel")))), clean)


@pytest.mark.parametrize("last", ["cancel", "changed"])
def test_sizes_that_are_what_is_left_are_refused(read, last):
    rows, left = [], {}
    for time, event, order, side, price, size, _ in event_rows(ACTS):
        left[order] = size if event == "add" else left[order] - size
        kind = event if event != "fill" else "changed" if left[order] else last
        rows.append([time, kind, order, side, price, size if kind == "cancel" else left[order]])
    with pytest.raises(mfsim.MfsimError, match="sizes are what is left"):
        read(csv_text(rows, COLUMNS[:6]), codes=Codes(fill="changed"))


@pytest.mark.parametrize("own_rows", [False, True])
def test_an_aggressor_added_just_before_its_fills(read, clean, own_rows):
    rows = []
    for act in ACTS:
        time, side = act.ms / 1000, ("buy", "sell")[act.side]
        size = act.size + sum(fill[2] for fill in act.fills)
        rows.append([time - 1e-6, "cancel" if act.kind == "cancel" else "add", act.id, side, act.price / 100, size])
        for resting, price, size, _ in act.fills:
            rows.append([time, "fill", resting, ("sell", "buy")[act.side], price / 100, size])
            rows += [[time, "fill", act.id, side, price / 100, size]] * own_rows
    assert same(read(csv_text(rows, COLUMNS[:6])), clean)


def test_a_few_missing_deletes_get_a_warning(tmp_path, without_scorecard):
    rows = [row for number, row in enumerate(event_rows(ACTS)) if row[1] != "cancel" or number % 20]
    (tmp_path / "a.csv").write_text(csv_text(rows))
    with pytest.warns(mfsim.MfsimWarning, match="The fit is affected"):
        fit = mfsim.calibrate(tmp_path / "a.csv", orders=1000)
    assert "The fit is affected" in fit.summary["data"]["notes"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: changed(rows, 3, lambda row: "buy" if row[3] == "sell" else "sell"), "wrong way round"),
        (lambda rows: [row for row in rows for _ in range(2)], "repeat the row before"),
        (lambda rows: [row for n, row in enumerate(rows) if row[1] != "add" or n % 3 == 0], "that it never adds"),
        (lambda rows: [row for row in rows if row[1] != "cancel"], "no row for their end"),
    ],
)
def test_a_refusal_names_what_was_found(read, change, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        read(csv_text(change(event_rows(ACTS))))


# Shanghai and Shenzhen


def test_a_status_row(read, clean, tmp_path):
    write_chinese(ACTS, tmp_path, "merged", lambda rows: [("order", 0, 33_300_000, "S", 0, 0, 0, 0, 0), *rows])
    assert same(read(), clean)


@pytest.mark.parametrize("table", ["order", "trade"])
def test_a_table_that_ends_early_ends_the_day(read, tmp_path, table):
    acts = made_up(orders=6000)
    end = acts[len(acts) * 2 // 3].ms
    write_chinese(
        acts, tmp_path, "appl shanghai", lambda rows: [row for row in rows if row[0] != table or row[2] <= end]
    )
    flow = read()
    assert f"{table}.csv ends at 2024-03-05 {clock(end)[:4]}" in flow.warnings[0] and not flow.counts["stale_orders"]
    assert flow.totals()["transactions"] == pytest.approx(
        sum(act.kind == "trade" and act.ms <= end for act in acts), abs=1
    )


def test_winds_folders_for_each_day_and_stock(read, tmp_path):
    for folder in ("20240305/600000.SH", "20240305/600001.SH"):
        (tmp_path / folder).mkdir(parents=True)
        write_chinese(ACTS if "600000" in folder else OTHER, tmp_path / folder, "wind shanghai")
    assert read(symbol="600000").totals()["transactions"] == sum(act.kind == "trade" for act in ACTS)


# Limits


def test_a_file_that_unpacks_absurdly_is_refused(read, monkeypatch):
    monkeypatch.setattr(sources, "SMALL_FILE", 0)
    text = csv_text(event_rows(ACTS)[:1])
    with pytest.raises(mfsim.MfsimError, match="over 100 times its size"):
        read(gzip.compress((text + text.split("\n", 1)[1] * 900_000).encode(), 6))


def test_more_events_than_memory_holds_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 1000 * limits.BYTES_AN_EVENT)
    with pytest.raises(mfsim.MfsimError, match="over 1,000 events, as many as this process's memory holds"):
        read(csv_text(event_rows(ACTS)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1," * 99_999 + "1", "a line of over 128 KB"),
        (("1," * 9999 + "1\n") * 3, "10,000 columns"),
        ('[{"a": 1}]', "JSON array"),
    ],
    ids=["long line", "wide", "array"],
)
def test_what_is_no_table_is_not_called_a_book_file(read, text, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        read(text)
