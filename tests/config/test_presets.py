import numpy as np
import pytest

import mfsim
from mfsim.config import stocks

# Medians of 8 runs of a million orders, from a separate implementation that tests every order at every step:
# mean |r| and mean spread in 1e-4, transactions and cancellations per order, mean lifetime and mean book size.
INDEPENDENT = [
    ({}, (4.36, 14.3, 0.314, 0.534, 24.6, 16.3)),
    ({"sign": "iid"}, (3.73, 13.9, 0.320, 0.504, 31.9, 19.5)),
    ({"cancel": "poisson"}, (4.79, 14.9, 0.308, 0.558, 22.1, 14.3)),
    ({"sign": "iid", "cancel": "poisson"}, (4.80, 15.7, 0.299, 0.550, 21.7, 13.9)),
    ({"stock": "blt"}, (3.47, 11.5, 0.314, 0.562, 19.4, 13.2)),
    ({"stock": "lloy"}, (3.35, 13.1, 0.345, 0.471, 50.5, 30.3)),
    ({"stock": "azn_printed"}, (1.89, 10.5, 0.370, 0.269, 636, 245)),
    ({"stock": "blt_printed"}, (1.61, 8.67, 0.370, 0.311, 339, 149)),
    ({"stock": "lloy_printed"}, (1.97, 10.9, 0.376, 0.297, 534, 221)),
    ({"stock": "azn_2008"}, (7.80, 20.2, 0.253, 0.539, 19.5, 13.6)),
    ({"stock": "blt_2008"}, (8.27, 21.1, 0.261, 0.567, 16.5, 12.0)),
    ({"stock": "lloy_2008"}, (7.28, 19.8, 0.274, 0.486, 32.8, 21.1)),
]


def figures(run):
    stats, flow = run.summary["stats"], run.summary["flow"]
    means = [1e4 * stats[key]["value"] for key in ("mean_abs_return", "mean_spread")]
    return [
        *means,
        flow["transactions"] / 1e6,
        flow["cancellations"] / 1e6,
        flow["mean_lifetime"],
        flow["mean_book_size"],
    ]


@pytest.mark.parametrize(("keys", "expected"), INDEPENDENT)
def test_matches_an_independent_implementation(keys, expected):
    found = np.median([figures(mfsim.simulate(seed=seed, **keys)) for seed in range(8)], axis=0)
    assert found == pytest.approx(expected, rel=0.04)


def test_all_31_presets_run_and_only_the_changed_ones_have_a_note():
    names = [name for name in stocks.options("stock") if not stocks.fitted(name)]
    summaries = {name: mfsim.simulate(stock=name, orders=1000).summary for name in names}
    assert len(summaries) == 31 and all(summary["status"] == "ok" for summary in summaries.values())
    assert [name for name, summary in summaries.items() if summary["note"]] == ["azn", "blt", "lloy"]
    assert all(
        (s["config"]["execution"]["name"] == "single") == name.endswith("_2008") for name, s in summaries.items()
    )
    assert summaries["blt_printed"]["paper"]["real"]["mean_spread"] == {"value": 24.1e-4, "error": 0.9e-4}
    assert summaries["vod_2008"]["paper"] is None


@pytest.mark.parametrize("name", ["aapl_2012", "msft_2012", "es_2023", "sse600536_2023"])
def test_a_fitted_preset_runs_a_session_like_its_scorecard(name):
    summary, preset = mfsim.simulate(stock=name, seed=20).summary, stocks.fitted(name)
    real = preset["scorecard"]["preset"]["observed"]
    assert summary["status"] == "ok" and preset["source"] in summary["note"] and summary["command"].endswith("seed=20")
    assert summary["flow"]["seconds"] == preset["reactive"]["session"]["duration"]
    for key in ("mean_abs_return", "mean_spread"):
        assert summary["stats"][key]["value"] == pytest.approx(real[key], rel=0.3)
