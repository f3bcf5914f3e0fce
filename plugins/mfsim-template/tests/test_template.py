import mfsim_template as plugin
import numpy as np
import pytest

import mfsim
from mfsim.testing import check_component, check_family

SIGNS, PLACEMENTS, RULES = plugin.mfsim_signs(), plugin.mfsim_placements(), plugin.mfsim_cancellations()
OPTIONS = {"sign": SIGNS, "placement": PLACEMENTS, "cancel": RULES}
OPTIONS |= {"size": plugin.mfsim_sizes(), "arrival": plugin.mfsim_arrivals()}


@pytest.mark.parametrize(("group", "name"), [(group, name) for group, names in OPTIONS.items() for name in names])
def test_keeps_the_contract(group, name):
    check_component(group, OPTIONS[group][name])


def test_the_family_keeps_the_contract():
    check_family(plugin.Resampled())


def test_markov_signs_repeat_as_often_as_stated():
    signs = next(plugin.Markov(0.8).draws(np.random.default_rng(0), None))
    assert np.mean(signs[1:] == signs[:-1]) == pytest.approx(0.8, abs=0.02)


def test_a_default_comes_from_the_stock():
    config = mfsim.simulate(placement=plugin.Laplace, orders=1000).summary["config"]
    assert config["placement"]["scale"] == config["stock"]["sigma"]


def test_a_fitting_transaction_takes_one_level_at_most():
    run = mfsim.simulate(size=plugin.Fitting, execution="size", orders=5000, record="events")
    prices = run.events.drop_null().group_by("aggressor_id").aggregate([("price", "count_distinct")])
    assert set(prices["price_count_distinct"].to_pylist()) == {1}


def test_joining_keeps_the_spread_from_growing():
    run = mfsim.simulate(placement=plugin.Joining, cancel=plugin.Crowded, sign="iid", orders=20_000)
    assert run.trades["spread"].to_numpy().max() < 0.05
