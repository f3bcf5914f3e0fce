"""No component can change the `market` record, and type checkers know its fields."""

import textwrap
import warnings

import numpy as np
import pytest
import simpy

import mfsim
from mfsim.engine.view.record import FACTORS, MARKET, Factors

WRITES = [
    "market.prices[0].sort()",
    "market.bid = 3",
    "market.volumes[0, 0] = 0",
    "market.levels.fill(99)",
    "row = market.orders if draw < 2 else np.zeros(2, np.int64); row[0] = 99",
    "row = market.orders; row += 1",
    "np.add(market.orders, 1, market.orders)",
    "market.prices.ravel()[:] = 0",
    "market.prices.T[0, 0] = 0",
    "market.orders.view(np.float64)[0] = 1.0",
    "np.random.shuffle(market.prices[0])",
    "np.asarray(market.orders).reshape(2, 1)[0, 0] = 9",
    "clear((market.orders, market.levels)[0])",
    "market.orders.setflags(write=True); market.orders[0] = 99",
]


def sign_rule(statement):
    source = f"""
    def clear(values):
        values[:] = 0

    class Rule:
        def choose(self, draw, market):
            if market.step == 2000:
                {statement}
            return 1 if draw < 0.5 else -1
    """
    exec(textwrap.dedent(source), names := {"np": np, "mfsim": mfsim, "__name__": "rules"})
    return names["Rule"]()


@pytest.mark.filterwarnings("ignore:.*runs in Python")
@pytest.mark.parametrize("statement", WRITES)
def test_a_write_at_one_order_only_is_refused(statement):
    with pytest.raises(mfsim.MfsimError, match="writes to market"):
        mfsim.simulate(sign=sign_rule(statement), orders=2100, warmup=0)


@pytest.mark.filterwarnings("ignore:.*runs in Python")
@pytest.mark.parametrize(
    "statement",
    [
        "np.fill_diagonal(market.volumes, 0)",
        "market.orders.flat[0] = 99",
        "[x.fill(0) for x in np.nditer(market.orders)]",
    ],
)
def test_a_write_that_numba_does_not_check_stays_out_of_the_record(statement):
    clean = mfsim.Market(simpy.Environment(), sign=sign_rule("pass"), orders=2001, warmup=0)
    clean.env.run(clean.done)
    try:
        market = mfsim.Market(simpy.Environment(), sign=sign_rule(statement), orders=2001, warmup=0)
        market.env.run(market.done)
    except mfsim.MfsimError as error:  # a later numba may check it
        assert "writes to market" in str(error)
    else:
        assert market._gateway.venue.state.optional.queues.market == clean._gateway.venue.state.optional.queues.market


def test_a_copy_is_the_components_to_change():
    changes = "row = market.prices[0]; row = row.copy(); row[0] = np.median(market.volumes[0]); "
    changes += "row[1] = market.last_kind == mfsim.OrderKind.CLEARING"
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # so both are compiled
        runs = [mfsim.simulate(sign=sign_rule(one), orders=2100, warmup=0) for one in (changes, "pass")]
    assert runs[0].trades == runs[1].trades


def test_the_declared_fields_are_those_of_the_record():
    assert set(mfsim.MarketRecord.__annotations__) == set(MARKET.names)
    assert set(Factors.__annotations__) == set(FACTORS.names)
    for name, kind in mfsim.MarketRecord.__annotations__.items():
        assert MARKET[name].shape or MARKET[name] == np.dtype(kind)


def test_numba_disable_jit_gets_a_message(python):
    done = python("-m", "mfsim", "orders=100", NUMBA_DISABLE_JIT="1")
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT" in done.stderr and "breakpoint()" in done.stderr


def test_a_method_with_a_breakpoint_runs_in_python(monkeypatch):
    stops = []
    monkeypatch.setattr("sys.breakpointhook", lambda: stops.append(1))
    with pytest.warns(mfsim.MfsimWarning, match="runs in Python"):
        mfsim.simulate(sign=sign_rule("breakpoint()"), orders=2100, warmup=0)
    assert stops == [1]
