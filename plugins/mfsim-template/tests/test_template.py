import numpy as np
import pytest

import mfsim
from mfsim.testing import check_component

plugin = pytest.importorskip("mfsim_template")


@pytest.mark.parametrize(("group", "name"), [("sign", "markov"), ("placement", "laplace"), ("cancel", "impatient")])
def test_keeps_the_contract(group, name):
    check_component(group, name)


def test_markov_signs_repeat_as_often_as_stated():
    signs = next(plugin.Markov(0.8).draws(np.random.default_rng(0), None))
    assert np.mean(signs[1:] == signs[:-1]) == pytest.approx(0.8, abs=0.02)


def test_runs_by_name():
    summary = mfsim.simulate(sign="markov", placement="laplace", cancel="impatient", orders=10_000).summary
    assert summary["status"] == "ok"
    assert summary["config"]["placement"]["scale"] == summary["config"]["stock"]["sigma"]
