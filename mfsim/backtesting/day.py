"""Runs a strategy through one day."""

import random
import re
import warnings
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import simpy

from mfsim.api.market import Market
from mfsim.backtesting.accounting import Outcome, RecordingTrader, outcome_of
from mfsim.backtesting.choosing import Strategy, located
from mfsim.backtesting.watchdog import Stalled, watched
from mfsim.errors import MfsimError, MfsimWarning
from mfsim.trading.exchange.venue import Exchange


class Day(NamedTuple):
    name: str
    real: bool
    keys: Mapping[str, Any]  # of `Market`
    drawn: bool  # the report shows its book


class Played(NamedTuple):
    outcome: Outcome | None
    failure: str | None
    warnings: list[str]


def play(strategy: Strategy, day: Day, account: Mapping[str, float], patience: float) -> Played:
    """It raises nothing of the strategy's or the market's, since another process may be waiting for the result."""
    outcome = failure = None
    with warnings.catch_warnings(record=True) as given, _seeded(day.keys.get("seed", 0)):
        warnings.simplefilter("always", MfsimWarning)
        market = market_of(day)
        if (lot := market._background.lot) != 1:
            message = f"The data's sizes have fractions, so sizes count lots of {lot:g}. For currency, multiply"
            warnings.warn(f"{message} profit, fees and drawdown by {lot:g}.", MfsimWarning, stacklevel=1)
        trader = RecordingTrader(market._gateway, **account)
        market._open_account(trader)
        if isinstance(venue := market._gateway.venue, Exchange):
            venue.keep_mids()
        opening_mid = venue.background_mid()
        try:
            with watched(market.env, patience):
                _run(strategy, market, trader)
            outcome = outcome_of(market, trader, opening_mid, day.drawn)
        except Stalled as error:
            what = (
                f"it ran for {patience:g} seconds without letting the market's time pass. Each loop needs a "
                "yield, such as yield market.env.timeout(1). If it is only slow, raise patience."
            )
            failure = f"The strategy was stopped on {_label(day)}{located(_first(error), what)}"
        except (Exception, SystemExit) as error:
            if found := re.search(r'(?s)File "(.*)", line (\d+).*Invalid yield value (.*)', str(error)):  # SimPy's text
                error = MfsimError(
                    f"line {found[2]} of {found[1]} yields {found[3]}. Yield an event, such as market.env.timeout(5)."
                )
            failure = f"The strategy failed on {_label(day)}{located(_first(error))}"
    return Played(outcome, failure, list(dict.fromkeys(str(warning.message) for warning in given)))


def market_of(day: Day) -> Market:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*(has no effect|is very large)")  # the keys were checked once, before
        return Market(simpy.Environment(), **day.keys)


def _run(strategy: Strategy, market: Market, trader: RecordingTrader) -> None:
    env, process = market.env, strategy.fresh()(market, trader)
    if not isinstance(process, Generator):
        raise MfsimError(
            f"{strategy.name} never yields, so no time passes for it. It must be a generator that waits between its "
            "actions, as in yield market.env.timeout(1)."
        )
    env.process(process)
    env.run(env.all_of([market.done]))  # stopping at `done` itself, SimPy 4.1.1 never wakes a strategy that awaits it
    while env.peek() <= env.now:  # a strategy may wait for the close, and then act
        env.step()


def _first(error: BaseException) -> BaseException:
    """SimPy raises a copy of a process's exception. The one with the user's lines is its cause."""
    while type(error.__cause__) is type(error) or (error.__cause__ and _is_simpys(error)):
        assert error.__cause__
        error = error.__cause__
    return error


def _is_simpys(error: BaseException) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    return bool(trace and trace.tb_frame.f_globals.get("__name__") == "simpy.core")


def _label(day: Day) -> str:
    return f"the real day ({day.name})" if day.real else f"the simulated day of seed {day.name}"


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """A strategy that uses the global random numbers then gives one result, whichever process runs it."""
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])  # noqa: NPY002
