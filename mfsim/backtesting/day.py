"""Runs a strategy through one day."""

import warnings
from collections.abc import Generator, Mapping
from typing import Any, NamedTuple

import simpy

from mfsim.api.backgrounds import Recording, SimulationNeeded
from mfsim.api.market import Market
from mfsim.backtesting.accounting import Outcome, RecordingTrader, outcome_of
from mfsim.backtesting.choosing import Strategy
from mfsim.backtesting.failures import keep_exceptions, located, original
from mfsim.backtesting.seeding import seeded
from mfsim.backtesting.watchdog import Stalled, watched
from mfsim.engine.scheduling import drop_events
from mfsim.errors import MfsimError, MfsimWarning
from mfsim.trading.account import Account

LATENCIES_AFTER_CLOSE = 10  # a strategy may answer each delivery with another order, so there must be an end


class Day(NamedTuple):
    name: str
    real: bool
    keys: Mapping[str, Any]  # of `Market`
    drawn: bool  # the report shows its book


class Played(NamedTuple):
    outcome: Outcome | None
    failure: str | None
    warnings: list[str]


def play(strategy: Strategy, day: Day, account: Account, patience: float, recording: Recording | None = None) -> Played:
    """It raises nothing of the strategy's or the market's, since the days that have finished must be kept.

    With a `recording` of the day, it raises `SimulationNeeded` if the strategy asks for more than that holds.
    """
    outcome = failure = None
    subject = f"The strategy {strategy.label!r}" if strategy.label else "The strategy"
    with warnings.catch_warnings(record=True) as given, seeded(day.keys.get("seed", 0)):
        warnings.simplefilter("always", MfsimWarning)
        try:
            market = _market_over(recording) if recording else market_of(day)
            outcome = _outcome(strategy, market, account, patience, day.drawn)
        except Stalled as error:
            what = (
                f"it ran for {patience:g} seconds without letting the market's time pass. Each loop needs a "
                "yield, such as yield market.env.timeout(1). If it is only slow, raise patience."
            )
            failure = f"{subject} was stopped on {_label(day)}{located(original(error), what)}"
        except (Exception, SystemExit) as error:
            failure = f"{subject} failed on {_label(day)}{located(original(error))}"
    if recording and recording.was_lacking:  # the strategy has caught the first exception
        raise SimulationNeeded
    return Played(outcome, failure, list(dict.fromkeys(str(warning.message) for warning in given)))


def market_of(day: Day) -> Market:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*(has no effect|is very large)")  # the keys were checked once, before
        return Market(simpy.Environment(), **day.keys)


def _market_over(recording: Recording) -> Market:
    market = object.__new__(Market)
    market._begin(simpy.Environment(), recording)
    return market


def _outcome(strategy: Strategy, market: Market, account: Account, patience: float, drawn: bool) -> Outcome:
    trader = RecordingTrader(market._gateway, account)
    market._open_account(trader)
    market._gateway.venue.keep_mids()
    with watched(market.env, patience):
        _start(strategy, market, trader)
        awaits_close = _run_to_close(market)
        close = market.env.now
        _deliver_requests(market, account.latency, awaits_close)
    return outcome_of(market, trader, close, drawn)


def _start(strategy: Strategy, market: Market, trader: RecordingTrader) -> None:
    keep_exceptions(market.env)
    process = strategy.fresh()(market, trader)
    if not isinstance(process, Generator):
        raise MfsimError(
            f"{strategy.name} never yields, so no time passes for it. It must be a generator that waits between its "
            "actions, as in yield market.env.timeout(1)."
        )
    market.env.process(process)


def _run_to_close(market: Market) -> bool:
    """Returns whether the strategy was waiting for the close."""
    env = market.env
    close = env.all_of([market.done])  # stopping at `done` itself, SimPy 4.1.1 never wakes a strategy that awaits it
    waiting = market.done.callbacks
    ours = len(waiting)
    env.run(close)
    while env.peek() <= env.now:
        env.step()
    return len(waiting) > ours


def _deliver_requests(market: Market, latency: float, awaits_close: bool) -> None:
    """Orders that are on their way at the close meet the closing book, and the strategy may answer their fills."""
    env = market.env
    gateway = market._gateway
    if not awaits_close:  # a loop on a timer knows nothing of the close, and would go on trading
        drop_events(env)
        gateway.schedule_requests()
    end = env.now + LATENCIES_AFTER_CLOSE * latency
    while env.peek() <= (end if awaits_close or gateway.has_requests() else env.now):
        env.step()
    if gateway.has_requests():
        message = f"{LATENCIES_AFTER_CLOSE} latencies after the close, the strategy was still sending orders."
        warnings.warn(f"{message} The last of them never arrived.", MfsimWarning, stacklevel=1)


def _label(day: Day) -> str:
    return f"the real day ({day.name})" if day.real else f"the simulated day of seed {day.name}"
