"""These need the folder of real files: see docs/architecture.md."""

import numpy as np
import pytest
from pyarrow import csv

import mfsim
from mfsim.calibration.scorecard.profile import CORE
from mfsim.config.stocks import MOMENTS
from mfsim.data.formats.readers import Databento, Lobster
from mfsim.data.loading.reading import read_flow
from mfsim.data.options import Options
from mfsim.data.replay.order_flow import replayed

AAPL = "lobster/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz"


def test_aapl_replays_to_its_true_quotes(real_data):
    flow = replayed(next(Lobster().read([real_data / AAPL], Options())), Options(), with_quotes=True)
    true = np.loadtxt(real_data / "lobster/AAPL_best_quotes.csv.gz", delimiter=",")[:, [2, 0]] / 1e4
    assert np.isclose(flow.quotes, true, rtol=1e-9).all(axis=1).mean() >= 0.995


def test_arl_replays_to_its_reference_rows(real_data):
    events = next(Databento().read([real_data / "databento/ARL_mbo.csv.gz"], Options()))
    times = events.columns["time"].tolist()
    ours = dict(zip(times, replayed(events, Options(), with_quotes=True).quotes.tolist(), strict=True))
    rows = csv.read_csv(real_data / "databento/ARL_mbp10.csv.gz")
    quotes = np.column_stack([rows["bid_px_00"].fill_null(-np.inf), rows["ask_px_00"].fill_null(np.inf)])
    reference = dict(zip(rows["ts_event"].cast("int64").to_pylist(), quotes.tolist(), strict=True))
    shared = reference.keys() & ours.keys()  # a hidden trade has a reference row and no event
    assert len(shared) > 0.98 * len(reference)
    np.testing.assert_allclose([ours[time] for time in shared], [reference[time] for time in shared])


# An independent fit: orders, the share of transactions, H, α, σ, Π, then the four observed moments in 1e-4.
@pytest.mark.parametrize(
    ("file", "symbol", "expected", "within"),
    [
        (AAPL, None, (47_542, 0.069, 0.78, 0.81, 1.33e-4, 0.66, 0.50, 2.31, 0.61, 1.35), 0.15),
        ("sse/SHorders.csv.gz", "600761", (37_815, 0.409, 0.84, 0.47, 2.54e-4, 0.16, 0.87, 7.72, 1.93, 4.77), 0.15),
        ("sse/SHtrans.csv.gz", "600536", (54_046, 0.349, 0.87, 0.42, 2.56e-4, 0.25, 0.75, 3.62, 1.61, 3.29), 0.2),
    ],
)
def test_fits_and_predictions(real_data, file, symbol, expected, within, without_scorecard):
    fit = mfsim.calibrate(real_data / file, data={"symbol": symbol}).summary
    found = [fit["data"]["orders"], fit["data"]["transactions"] / fit["data"]["orders"]]
    found += [fit["parameters"][key] for key in ("hurst", "alpha", "sigma", "penetration")]
    assert [*found, *(1e4 * fit["observed"][key]["value"] for key in MOMENTS)] == pytest.approx(expected, rel=0.03)
    for key in MOMENTS[:2]:
        assert fit["predicted"]["empirical"][key]["value"] == pytest.approx(fit["observed"][key]["value"], rel=within)


def test_esh4_counts_no_fill_as_a_cancellation(real_data):
    pytest.importorskip("databento_dbn")
    data = read_flow([real_data / "databento/esh4-glbx-mdp3-20231225.mbo.dbn.zst"], Options())[0].totals()
    assert data["set_aside"]["removals_that_were_fills"] == 5333
    assert data["cancellations"] <= 17_999 - 5333 + data["set_aside"]["price_changes"]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("*/AMZN*message*", "level 1"),
        ("*/MSFT*message*", "needs 500"),
        ("*/MSFT*orderbook*", "book file"),
        ("sse", "600536.SH, 600761.SH"),
    ],
)
def test_refusals(real_data, pattern, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        mfsim.calibrate(real_data.glob(pattern))


def test_600519_as_its_vendor_delivers_it(real_data):
    flow = read_flow([real_data / "sse_600519"], Options())[0]
    spreads = flow.steps["spread"][flow.steps["used"] & flow.steps["transaction"]]
    assert (len(spreads), round(1e4 * spreads.mean(), 2), flow.warnings) == (20_013, 4.09, [])


def test_the_reactive_family_moves_like_aapl(real_data):
    test = mfsim.calibrate(real_data / AAPL, families=["reactive"]).summary["scorecard"]["in_sample"]
    real, own = test["observed"], test["families"]["reactive"]
    assert [1e4 * real[key] for key in CORE] == pytest.approx(
        [0.493, 2.32, 2.62, 9.55], rel=0.015
    )  # an independent count
    # The spread is not fitted, and comes out a tenth too narrow. docs/trust.md lists that.
    for key, within in {"transactions_a_minute": 0.2, "mean_size": 0.2, "move_1min": 0.3, "mean_spread": 0.13}.items():
        assert own["statistics"][key]["value"] == pytest.approx(real[key], rel=within)
