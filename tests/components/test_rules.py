import math

import numpy as np
import pytest
from scipy import stats

import mfsim
from mfsim import registry
from mfsim.components.placements import Gaussian, Student
from mfsim.families.mike_farmer.components import MikeFarmer
from mfsim.testing import check_component
from tests.components.test_signs import take
from tests.scenario import best_key, with_book


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1.31, 4, 1e6])
def test_student(alpha):
    x = take(Student(alpha, 0.002), 200_000)
    assert np.isfinite(x).all()
    assert stats.kstest(x / 0.002, stats.t(alpha).cdf).pvalue > 0.001
    assert np.sum(x > 0.002 * stats.t(alpha).isf(0.002)) == pytest.approx(400, abs=70)


def test_gaussian():
    assert stats.kstest(take(Gaussian(0.002), 100_000) / 0.002, "norm").pvalue > 0.001


def test_uniform_is_flat_from_one_tick_inside_the_opposite_best():
    run = mfsim.simulate(placement={"name": "uniform", "width": 5 * 3e-4}, orders=20_000, record="events")
    distances = [
        key + best_key(book["buy" if row["side"] == "sell" else "sell"])
        for row, key, book in with_book(run.events)
        if row["event"] == "add" and row["time"] >= 0
    ]
    assert np.bincount(distances) / 20_000 == pytest.approx([0] + [0.15] * 5, abs=0.01)


@pytest.mark.parametrize(
    ("switch", "expected"),
    [
        ({}, 1.12 * (1 - math.exp(-2)) * 0.9 / 10),
        ({"use_y": False}, 1.12 * (1 - math.exp(-1)) * 0.9 / 10),
        ({"use_n_imb": False}, 1.12 * (1 - math.exp(-2)) * 0.7 / 10),
        ({"use_n_tot": False}, 1.12 * (1 - math.exp(-2)) * 0.9 / 16),
        ({"B": None}, 1.12 * (1 - math.exp(-2)) * 0.5 / 10),
        ({"A": 100}, 1),
    ],
)
def test_each_factor_of_the_papers_rule(switch, expected):
    assert MikeFarmer(**{"A": 1.12, "B": 0.2} | switch).probability(2, 0.7, 10, 0, 0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("group", "name"),
    [
        (group, name)
        for group in registry.COMPONENT_GROUPS
        for name in registry.catalog(group).options
        if name != "reactive"
    ],
)
def test_every_option_keeps_the_contract(group, name, calibration):
    """The reactive ones are checked with their family."""
    check_component(group, name, **({"calibration": calibration} if name == "empirical" else {}))
