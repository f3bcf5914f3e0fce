import inspect

import pytest
import simpy

import mfsim

pytestmark = pytest.mark.filterwarnings("error::mfsim.MfsimWarning")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stock.penetration": 0.3, "execution": "single"}, "stock.penetration has no effect"),
        ({"stock.hurst": 0.6, "sign": "iid"}, "stock.hurst has no effect"),
        ({"stock.prefactor": 0.2}, "stock.prefactor has no effect"),
        ({"stock.alpha": 1.5, "placement.alpha": 1.2}, "stock.alpha has no effect"),
        ({"stock.A": 1, "cancel": "poisson"}, "stock.A has no effect"),
        ({"stock.hurst": 0.6, "sign": {"name": "splitting", "beta": 1.5}}, "stock.hurst has no effect"),
        ({"placement": {"name": "uniform", "width": 0.01, "sigma": 0.001}}, "placement.sigma has no effect"),
        ({"cancel.n_tot": 20}, "cancel.n_tot has no effect"),
        ({"stock.execution": "level", "execution": "single"}, "stock.execution has no effect"),
        ({"stock.sigma": 24}, "stock.sigma=24 is very large"),
        ({"placement.sigma": 0.24}, "placement.sigma=0.24 is very large"),
        ({"stock.B": 20}, "not a percentage"),
    ],
)
def test_in_a_run_and_in_a_shock(keys, message):
    with pytest.warns(mfsim.MfsimWarning, match=message):
        mfsim.simulate(orders=10, warmup=0, **keys)
    market = mfsim.Market(simpy.Environment(), warmup=0)
    with pytest.warns(mfsim.MfsimWarning, match=message):
        market.shock(**keys)
    market.shock(size="lognormal")  # it is said once


def test_the_empirical_family_reads_no_sigma(calibration):
    with pytest.warns(mfsim.MfsimWarning, match="stock.sigma has no effect"):
        mfsim.simulate(calibration=calibration, placement="empirical", stock={"sigma": 0.003}, orders=10)


def test_a_key_that_is_read_gets_no_warning():
    stock = {
        "hurst": 0.7,
        "prefactor": 0.1,
        "alpha": 1,
        "sigma": 0.004,
        "penetration": 0.3,
        "A": 1,
        "B": 0,
        "tick": 1e-3,
    }
    run = mfsim.simulate(stock=stock, sign="splitting", cancel={"use_n_tot": False, "n_tot": 20}, orders=10)
    assert run.summary["status"] == "ok"


@pytest.mark.parametrize("function", [mfsim.simulate, mfsim.Market, mfsim.calibrate])
def test_help_explains_every_argument(function):
    assert all(f"{name}: " in function.__doc__ for name in inspect.signature(function).parameters)


@pytest.mark.parametrize("name", mfsim.__all__)
def test_every_public_object_has_a_docstring(name):
    thing = getattr(mfsim, name)
    members = [value for key, value in vars(thing).items() if key[0] != "_"] if inspect.isclass(thing) else []
    assert all(inspect.getdoc(one) for one in [thing, *members])
    # getdoc also takes a base class's text, and the signature that a dataclass or a named tuple is given.
    assert thing.__doc__ and not thing.__doc__.startswith(f"{name}(")


def test_a_session_has_no_warm_up_and_its_own_end():
    with pytest.warns(mfsim.MfsimWarning, match="warmup has no effect"):
        run = mfsim.simulate(stock="aapl_2012", orders=2000, warmup=5000)
    assert run.trades == mfsim.simulate(stock="aapl_2012", orders=2000).trades
    with pytest.warns(mfsim.MfsimWarning, match="orders has no effect: the session ends"):
        mfsim.simulate(stock="aapl_2012", orders=1e6)


def test_a_runaway_blames_only_the_rule_that_ran():
    with pytest.warns(mfsim.MfsimWarning, match="Raise the cancellation rate") as given:
        mfsim.simulate(cancel={"name": "poisson", "rate": 0}, book={"max_orders": 100})
    assert "mike_farmer" not in str(given[0].message)
