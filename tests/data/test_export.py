from pathlib import Path

import numpy as np
import pytest

import mfsim
from benchmarks.plain import plain_replay


@pytest.mark.filterwarnings("ignore:.*is very large")
@pytest.mark.parametrize("stock", [{}, {"alpha": 0.6, "tick": 0.02, "sigma": 0.1}])
def test_an_export_replays_to_its_book_file(cli, stock):
    run = mfsim.simulate(orders=8000, record="events", stock=stock)
    run.save("run")
    done = cli("export", "run", "levels=3")
    messages, book = sorted(Path("run").glob("*.csv"))
    rows, quotes = np.loadtxt(messages, delimiter=","), np.loadtxt(book, np.int64, delimiter=",")
    assert done.code == 0 and quotes.shape == (len(rows), 12) and ("left out" in done.out or not stock)
    assert np.array_equal(quotes[1:, [2, 0]], plain_replay(messages)[1:]) and (quotes[:, [1, 3]] > 0).all()
    assert np.array_equal(quotes[0], quotes[1]), "the book opens with two sides"
    assert rows[:, 4].min() > 0 and (np.diff(rows[:, 0]) >= 0).all() and 34200 <= rows[0, 0] < rows[-1, 0] < 57600

    # After each transaction's last row, the mid is the run's own, a cent to the tick.
    trading = np.isin(rows[:, 1], (4, 5))
    mids = quotes[trading & ~(np.roll(trading, -1) & (np.roll(rows[:, 0], -1) == rows[:, 0]))][:, [0, 2]].mean(axis=1)
    assert np.diff(mids) / 100 == pytest.approx(run.returns() / run.summary["config"]["stock"]["tick"], abs=1e-6)
    assert "exists" in cli("export", "run", "levels=3").err


def test_it_needs_the_events(cli):
    mfsim.simulate(orders=100).save("run")
    assert "record=events" in cli("export", "run").err and "record=events" in cli("calibrate", "run").err


def test_sizes_and_seconds_are_kept_and_the_opening_can_be_left_out(cli):
    run = mfsim.simulate(orders=2000, record="events", size="lognormal", arrival="poisson", execution="size")
    run.save("run")
    assert cli("export", "run", "opening=false").code == 0
    rows = np.loadtxt(next(Path("run").glob("*message*")), delimiter=",")
    flow = run.events.filter(run.events["time"].to_numpy() >= 0)
    assert rows[:, 0] - 34_200 == pytest.approx(flow["time"].to_numpy(), abs=1e-8)
    assert rows[rows[:, 1] != 5, 3].tolist() == [size for size in flow["size"].to_pylist() if size]
