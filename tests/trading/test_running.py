"""A backtest gives one result for any number of workers, and keeps its finished days whatever stops it."""

import csv
import importlib
import json
import math
import os
import random
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import ClassVar

import psutil
import pyarrow.parquet as pq
import pytest
import simpy

import mfsim
from mfsim.backtesting import results
from tests.trading.test_real_days import OPENING, file_of

SHORT = {"stock": "aapl_2012", "orders": 500}
posix = pytest.mark.skipif(os.name != "posix", reason="it sends signals")
OWN = """
import os, pathlib, time

def slow_later(market, trader):
    trader.market_order("buy", 5)
    if market._background.config.keys.seed > 2:
        pathlib.Path(f"busy {os.getpid()}").touch()
        time.sleep(600)
    yield market.done

def dies_later(market, trader):
    if market._background.config.keys.seed == 5:
        os.kill(os.getpid(), 9)
    yield market.done

def takes_a_list(market, trader, first=None):
    trader.market_order(first[1], first[0])
    yield market.done
"""


def rows_in(folder):
    return list(csv.DictReader(Path(folder, "backtest.csv").read_text().splitlines()))


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def busy_backtest(folder, workers):
    """A command that has finished three days, and would need ten minutes for each of the others."""
    (folder / "own.py").write_text(OWN)
    words = "backtest", "strategy=own.py:slow_later", "orders=500", "patience=1000", "hydra.run.dir=a"

    def as_in_a_terminal():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    command = [sys.executable, "-m", "mfsim", *words, f"workers={workers}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"TMPDIR": str(folder)}
    parent = psutil.Popen(
        command, cwd=folder, env=environment, start_new_session=True, preexec_fn=as_in_a_terminal, **pipes
    )
    wait_for(lambda: len(list(folder.glob("busy *"))) == workers, 300)
    return parent, parent.children(recursive=True)


@posix
@pytest.mark.parametrize(
    ("name", "workers", "send"),
    [
        ("SIGINT", 2, "killpg"),
        ("SIGHUP", 2, "killpg"),
        ("SIGTERM", 1, "kill"),
        pytest.param("SIGINT", 1, "kill", marks=pytest.mark.slow),
        pytest.param("SIGTERM", 2, "kill", marks=pytest.mark.slow),
        pytest.param("SIGTERM", 2, "killpg", marks=pytest.mark.slow),
    ],
)
def test_a_signal_saves_the_finished_days_and_waits_for_no_other(tmp_path, name, workers, send):
    parent, children = busy_backtest(tmp_path, workers)
    getattr(os, send)(parent.pid, getattr(signal, name))
    out, err = parent.communicate(timeout=60)
    assert parent.returncode == 130 and "twap" not in out and "3 simulated days" in out
    assert all(line.startswith("mfsim: ") for line in err.splitlines()) and "finished days are kept" in err
    assert [row["day"] for row in rows_in(tmp_path / "a")] == ["0", "1", "2"]
    wait_for(lambda: all(map(is_gone, children)), 30)
    assert not list(tmp_path.glob("mfsim-*"))


@posix
def test_no_worker_outlives_a_parent_that_is_killed(tmp_path):
    parent, children = busy_backtest(tmp_path, 2)
    parent.kill()
    parent.communicate(timeout=60)
    assert len(children) >= 2
    wait_for(lambda: all(map(is_gone, children)), 30)


@posix
def test_a_worker_that_dies_costs_only_the_days_under_way(cli):
    Path("own.py").write_text(OWN)
    words = "strategy=own.py:dies_later", "orders=500", "days=4000", "workers=2", "report=false", "hydra.run.dir=a"
    done = cli("backtest", *words)
    assert done.code == 1 and "A worker process died" in done.err and 4 <= len(rows_in("a")) < 100


@posix
def test_a_death_is_reported_when_the_last_day_has_finished():
    def first_dies(market, trader):
        if market.result().summary["config"]["seed"] == 0:
            time.sleep(4)
            os.kill(os.getpid(), signal.SIGKILL)
        yield market.done

    with pytest.raises(mfsim.MfsimError, match="A worker process died") as raised:
        mfsim.backtest(first_dies, 2, orders=500, workers=2)
    assert raised.value.backtest.days["day"].to_pylist() == ["1"]


def test_a_script_needs_no_guard_and_may_have_used_openmp(python, tmp_path):
    (tmp_path / "script.py").write_text(
        """
import ctypes, ctypes.util, os
import mfsim

def in_two_threads():
    if name := ctypes.util.find_library("gomp"):
        ctypes.CDLL(name).GOMP_parallel(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(id), None, 2, 0)

def buying(size, parent=os.getpid()):
    def strategy(market, trader):
        in_two_threads()
        print("in a worker:", os.getpid() != parent)
        trader.market_order("buy", size)
        yield market.done
    return strategy

in_two_threads()
print(mfsim.backtest(buying(7), 2, stock="aapl_2012", orders=500, workers=2).days["volume"].to_pylist())
"""
    )
    done = python("script.py")
    assert done.stdout.splitlines() == ["in a worker: True"] * 2 + ["[7, 7]"] and not done.stderr


def test_workers_see_what_the_program_has_changed_in_its_modules(tmp_path, monkeypatch):
    (tmp_path / "my_settings.py").write_text("SIZE = 1\n")
    (tmp_path / "my_strategy.py").write_text(
        "import my_settings\ndef buy(market, trader):\n    yield trader.market_order('buy', my_settings.SIZE).done\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_strategy")
    module.my_settings.SIZE = 9
    assert mfsim.backtest(module.buy, 2, workers=2, **SHORT).days["volume"].to_pylist() == [9, 9]


class FailsToArrive:
    def __reduce__(self):
        return int, ("not a number",)


@pytest.mark.parametrize("obstacle", [threading.Lock, FailsToArrive])
def test_a_strategy_that_cannot_be_sent_runs_in_this_process(obstacle):
    held, processes = obstacle(), set()

    def strategy(market, trader):
        processes.add((os.getpid(), held))
        yield market.done

    with pytest.warns(mfsim.MfsimWarning, match="cannot be sent"):
        result = mfsim.backtest(strategy, 3, workers=2, **SHORT)
    assert len(result.days) == 3 and processes == {(os.getpid(), held)}


class Remembers:
    sizes: ClassVar = []
    limits: ClassVar = [1, 2]

    def run(self, market, trader):
        self.sizes.append(self.limits[0])
        SEEN.append(market.bid)
        yield trader.market_order("buy", len(self.sizes)).done


SEEN = []


@pytest.mark.parametrize(("workers", "named"), [(1, {"Remembers.sizes"}), (2, {"Remembers.sizes", "SEEN"})])
def test_state_that_days_share_is_named(recwarn, workers, named):
    mfsim.backtest(Remembers, 3, workers=workers, **SHORT)
    assert {str(warning.message).split()[3].rstrip(",") for warning in recwarn} == named


class Random:
    def __init__(self):
        self.size = random.randint(1, 40)

    def run(self, market, trader):
        trader.market_order("buy", self.size)
        yield trader.market_order("sell", random.randint(1, 40)).done


def test_the_seed_reaches_a_strategy_on_a_real_day(tmp_path, cli):
    file = file_of(tmp_path, [*OPENING, "10:00:05,fill,2,sell,10.02,40"])

    def sizes(seed):
        return mfsim.backtest(Random, replay=file, seed=seed, response={"Y": 0}).fills["size"].to_pylist()

    assert sizes(1) == sizes(1) and all(one != other for one, other in zip(sizes(1), sizes(2), strict=True))
    words = f"strategy={__file__}:Random", f"replay={file}", "seed=2", "response.Y=0", "report=false"
    assert cli("backtest", *words, "hydra.run.dir=a").code == 0
    assert pq.read_table("a/fills.parquet")["size"].to_pylist() == sizes(2)


def closes(market, trader):
    trader.market_order("buy", 30)
    yield market.done
    trader.market_order("sell", trader.position)


def cancels_and_closes(market, trader):
    trader.market_order("buy", 30)
    quote = trader.limit_order("buy", market.bid - 900)
    yield market.done
    quote.cancel()
    yield quote.done
    yield market.env.timeout(trader.latency)
    trader.market_order("sell", trader.position)


@pytest.mark.parametrize("strategy", [closes, cancels_and_closes])
@pytest.mark.parametrize("latency", [1e-6, 2])
def test_a_closing_order_is_delivered(strategy, latency):
    result = mfsim.backtest(strategy, 1, latency=latency, **SHORT)
    (day,) = result._study["settings"][0]["days"]
    assert result.fills["position"][-1].as_py() == day["position"][-1] == 0 and day["profit"][-1] == day["pnl"]


def test_a_loop_on_a_timer_stops_at_the_close_and_its_last_orders_arrive(tmp_path):
    def each_second(market, trader):
        while True:
            trader.market_order("buy")
            yield market.env.timeout(1)

    file = file_of(tmp_path, [*OPENING, "10:00:05,fill,2,sell,10.02,40"])
    fills = mfsim.backtest(each_second, replay=file, latency=2.5).fills
    assert fills["time"].to_pylist() == [2.5, 3.5, 4.5, 5.5, 6.5, 7.5]


def test_a_strategy_that_never_stops_answering_is_ended():
    def endless(market, trader):
        yield market.done
        while True:
            yield trader.market_order("buy").done

    with pytest.warns(mfsim.MfsimWarning, match="never arrived"):
        assert mfsim.backtest(endless, 1, latency=0.5, **SHORT).days["volume"].to_pylist() == [10]


class RiskError(Exception):
    def __init__(self, position, limit):
        super().__init__(f"{position} is over {limit}")


def raises_its_own(market, trader):
    yield market.env.timeout(1)
    raise RiskError(7, 5)


def parses(market, trader):
    yield market.env.timeout(1)
    json.loads("{")


def awaits_a_process(market, trader):
    yield market.env.process(raises_its_own(market, trader)) | market.done


def waits_for_nan(market, trader):
    yield market.env.timeout(math.nan)


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (raises_its_own, r"RiskError: 7 is over 5\n +raise RiskError"),
        (awaits_a_process, r"RiskError: 7 is over 5\n +raise RiskError"),
        (parses, r"JSONDecodeError: Expecting property name.*\n +json.loads"),
        (waits_for_nan, r"this one is NaN.\n +yield market.env.timeout"),
    ],
)
def test_an_exception_keeps_its_message_and_its_line(strategy, message):
    with pytest.raises(mfsim.MfsimError, match=rf"test_running.py: .*{message}"):
        mfsim.backtest(strategy, 1, **SHORT)


def test_a_strategy_cannot_harm_its_account_through_its_lists():
    def trading(tidies):
        def strategy(market, trader):
            for side in ("buy", "buy", "sell"):
                order = trader.market_order(side, 20)
                if tidies:
                    trader.fills.pop()
                    order.fills.clear()
                yield market.env.timeout(1)

        return mfsim.backtest(strategy, 1, **SHORT)

    assert trading(True).fills == trading(False).fills and trading(True).days == trading(False).days


def test_a_sweep_of_lists_is_saved(cli):
    Path("own.py").write_text(OWN)
    words = (
        "-m",
        "strategy=own.py:takes_a_list",
        "strategy.first=[1,buy],[2,'sell']",
        "orders=500",
        "days=1",
        "workers=1",
    )
    assert cli("backtest", *words, "hydra.run.dir=a").code == 0
    found = [(row["strategy.first"], row["volume"]) for row in rows_in("a")]
    assert found == [("[1, 'buy']", "1"), ("[2, 'sell']", "2")]


def test_a_failure_to_save_does_not_hide_the_result(cli, monkeypatch):
    def full_disk(*_):
        raise mfsim.MfsimError("No space left.")

    monkeypatch.setattr(results, "write_csv", full_disk)
    done = cli("backtest", "strategy=twap", "orders=500", "days=1")
    assert done.code == 2 and "Profit" in done.out and "No space left." in done.err and "Results:" not in done.out


@pytest.mark.parametrize("keys", [{"orders": 500}, SHORT], ids=["paper", "exchange"])
def test_quotes_among_many_traders_leave_out_only_ones_own(keys):
    market, chance = mfsim.Market(simpy.Environment(), **keys), random.Random(0)
    traders = [market.trader() for _ in range(12)]
    alone = 0
    for _ in range(300):
        trader, side = chance.choice(traders), chance.choice(("buy", "sell"))
        if chance.random() < 0.2:
            trader.cancel_all()
        behind = chance.randint(-1, 3)
        trader.limit_order(side, market.bid - behind if side == "buy" else market.ask + behind, post_only=True)
        other = market.copy(simpy.Environment())
        other.traders[traders.index(trader)].cancel_all()
        assert trader.quotes == (other.bid, other.ask)
        alone += trader.quotes != (market.bid, market.ask)
    assert alone > 10
