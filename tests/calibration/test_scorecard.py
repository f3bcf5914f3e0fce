import math

import numpy as np
import pytest

from mfsim.calibration.observed.day import days_of
from mfsim.calibration.scorecard.card import even_blocks
from mfsim.calibration.scorecard.comparison import MOST_ORDERS, miss
from mfsim.calibration.scorecard.profile import distance, profile
from mfsim.run.pictures import heat_map, signature
from tests.data.files import BOOK, flow_of


def test_l1_is_the_share_in_the_wrong_place():
    real = np.array([1, 1, 2, 2])
    assert [distance(real, np.array(x)) for x in ([2, 1], [1, 1, 1, 2], [0, 3], [0, 1])] == [0, 0.25, 1, 0.5]


def test_the_miss_is_the_root_mean_square_log_ratio():
    real = {"mean_abs_return": 1, "mean_spread": 2, "move_10": 3, "move_100": math.nan}
    assert miss(real | {"mean_abs_return": math.e, "mean_spread": 2 / math.e}, real) == pytest.approx(math.sqrt(2 / 3))


def test_the_profile_of_a_small_file():
    rows = [(2, "fill", 2, "sell", 10.02, 4), (4, "cancel", 5, "sell", 10.05, 10), (8, "fill", 2, "sell", 10.02, 6)]
    (day,) = days_of(flow_of([*BOOK, *rows, (9, "add", 6, "buy", 10.01, 7)]))
    found = profile([day], [np.arange(len(day.orders)) >= 3])
    assert day.orders["kind"][3:].tolist() == [3, 4, 2] and day.orders["part"][3:].tolist() == [4, 0, 0]
    assert found.statistics["mean_abs_return"] == pytest.approx(math.log(10.03 / 10.02) / 2)
    assert found.statistics["mean_spread"] == pytest.approx(math.log(10.02 / 9.99))
    assert (found.statistics["mean_size"], found.statistics["transactions_a_minute"]) == (5, pytest.approx(120 / 7))
    names = ("gap", "time_to_cancel", "cancellation_depth", "placement_depth")
    assert [found.samples[name].tolist() for name in names] == [[6, 1], [3], [3], [-2]]


def test_the_signature_is_flat_for_a_random_walk_and_falls_for_noise():
    steps, times = np.random.default_rng(0).standard_normal(2**15), np.arange(2.0**15)
    assert signature(times, np.cumsum(steps))[1][:7] == pytest.approx(1, rel=0.12)
    x, y = signature(times, steps)
    assert y == pytest.approx(np.sqrt(2 / x), rel=0.05)


def test_the_heat_map_puts_volume_at_its_price_and_time():
    depths = np.array([[[[99, 97], [101, 0]], [[5, 7], [3, 0]]], [[[100, 99], [101, 0]], [[1, 5], [3, 0]]]])
    found = heat_map(np.array([0, 1, 2.0]), depths[[0, 1, 1]], np.array([[1.5], [1.01], [1]]), 0.01)
    prices = np.linspace(*found["price"], 2 * len(found["volume"]) + 1)[1::2].round(2)
    columns = [
        {price: size for price, size in zip(prices, found["volume"][:, i], strict=True) if size} for i in (0, -1)
    ]
    assert columns == [{0.97: 7, 0.99: 5, 1.01: 3}, {0.99: 5, 1.0: 1, 1.01: 3}]


def test_the_blocks_of_a_long_day_lie_within_what_is_scored():
    times = np.arange(3.0 * MOST_ORDERS)
    assert np.count_nonzero(np.diff(even_blocks(times, times)[:MOST_ORDERS])) == 19
