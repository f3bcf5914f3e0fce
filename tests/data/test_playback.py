"""The replay of order data gives the `market` record that the simulation's components saw."""

import numpy as np
import pytest

import mfsim
from mfsim.data.loading.reading import read_flow
from mfsim.data.options import Options
from mfsim.engine.view.record import MARKET
from tests.calibration.observing import records
from tests.data.files import BOOK, flow_of
from tests.scenario import REACTING, Bursts

WITHIN_THE_SESSION = ("elapsed",)  # a run of so many orders has none


@pytest.mark.filterwarnings("ignore:.*cannot compile")
@pytest.mark.parametrize("execution", ["size", "level"])
def test_a_replayed_run_gives_the_records_that_its_components_saw(tmp_path, execution):
    before, after = [], []

    class Signs(REACTING["sign"]):
        def choose(self, draw, market):
            before.append({name: np.copy(getattr(market, name)) for name in MARKET.names})
            return super().choose(draw, market)

    class Gaps(Bursts):
        def choose(self, draw, market):
            after.append({name: np.copy(getattr(market, name)) for name in MARKET.names})
            return super().choose(draw, market)

    keys = REACTING | {"sign": Signs, "arrival": Gaps, "placement": "student", "size": "lognormal"}
    mfsim.simulate(**keys | {"execution": execution}, orders=2500, warmup=0, record="events").save(tmp_path)
    (tape,) = read_flow([tmp_path], Options())[0].days
    for seen, replayed in zip((before, after), records(tape, reach=10), strict=True):
        assert len(seen) == len(replayed) == 2500
        for name in set(MARKET.names) - {"due", "value", *WITHIN_THE_SESSION}:
            np.testing.assert_allclose(
                replayed[name], [one[name] for one in seen], atol=1e-8, equal_nan=False, err_msg=name
            )
    spared = np.array([one["due"] for one in after]) - replayed["due"]  # by the floor, which leaves no trace
    assert spared.min() == 0 and np.mean(spared > 0) < 0.1 < np.mean(replayed["due"] > 0)


def test_the_record_of_a_small_file():
    rows = [(2, "cancel", 3, "buy", 9.98, 4), (3, "cancel", 5, "sell", 10.05, 10)]
    rows += [(4, "fill", 2, "sell", 10.02, 10), (4, "fill", 4, "sell", 10.03, 3), (9, "add", 6, "buy", 10.01, 7)]
    before, after = records(flow_of([*BOOK, *rows]).days[0], reach=1)
    met, left = before[3], after[3]
    assert (met["bid"], met["ask"], met["time"], met["elapsed"], met["wait"]) == (999, 1002, 3, 3 / 8, 3)
    assert (met["cancels"], met["signed_cancels"], met["near_volume"].tolist()) == (1, -1, [16, 20])
    assert (met["near_orders"].tolist(), met["gap"].tolist(), met["volumes"][0, :3].tolist()) == (
        [2, 2],
        [1, 1],
        [10, 6, 0],
    )
    assert [left[f"last_{name}"] for name in ("kind", "sign", "price", "size", "mid")] == [4, 1, 1003, 13, 1001]
    assert left["trade_signs"][:2].tolist() == [1 / 3, 1 / 12] and left["volume"].tolist() == [10, 7]
    assert after["last_kind"].tolist() == [0, 0, 0, 4, 2] and after["due"].tolist() == [0, 0, 1, 0, 0]
    assert left["mean_mids"][0] == 1000.5 + 0.5 / 4 and after[4]["limit_signs"][0] == pytest.approx(0.25 - 0.22265625)


def test_the_move_that_cancellations_make():
    rows = [(2, "cancel", 2, "sell", 10.02, 10), (3, "add", 6, "buy", 9.90, 7)]
    before, after = records(flow_of([*BOOK, *rows]).days[0], reach=1)
    assert (after[2]["mid"], before[3]["mid"], before[3]["cancel_move"]) == (1000.5, 1001, 0.5)
