import os

# Two test workers would fight over the cores with their BLAS threads. This must come before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import simpy
from hypothesis import HealthCheck, settings

import mfsim
from mfsim.cli.main import main

settings.register_profile(
    "seeded", deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.fixturenames:
            item.add_marker("real_data")


@pytest.fixture(scope="session", autouse=True)
def _share_the_compiling():
    """Each worker starts on other kernels, and later finds the rest in numba's cache."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker == "gw0":
        mfsim.Market(simpy.Environment(), stock="aapl_2012").trader().limit_order("buy", 58_000).cancel()
        mfsim.simulate(stock="aapl_2012", orders=1)
    elif worker == "gw1":
        from mfsim.families.reactive.fitting import survey
        from tests.calibration.observing import observed_run

        observed = observed_run(orders=500)
        survey.survey(observed, np.ones(500, bool), survey.Settings(np.ones(4), np.ones(3), 9.0), np.zeros(500))


@pytest.fixture(scope="session", autouse=True)
def _shorter_trials():
    """The empirical family's trial runs are longer than most of the tests' data."""
    from mfsim.families.empirical import balance

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(balance, "ORDERS", 120_000)
        yield


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def python(tmp_path):
    """Runs a fresh interpreter, in an empty folder."""

    def run(*words, **environment):
        command = [sys.executable, *map(str, words)]
        return subprocess.run(command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True)

    return run


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """The folder of a small run with its events."""
    folder = tmp_path_factory.mktemp("recorded")
    mfsim.simulate(orders=20_000, record="events").save(folder)
    return folder


@pytest.fixture(scope="session")
def calibration(recorded):
    return mfsim.calibrate(recorded, orders=20_000)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("MFSIM_DATA"):
        pytest.skip("MFSIM_DATA does not name the folder of real files")
    return Path(os.environ["MFSIM_DATA"])


@pytest.fixture
def without_scorecard(monkeypatch):
    """For tests of the families with no clock, and their long runs. The rest is most of a calibration's time."""
    from mfsim.calibration.scorecard.card import Card

    monkeypatch.setattr("mfsim.defaults.CALIBRATED_FAMILIES", ("mike_farmer", "empirical"))
    monkeypatch.setattr("mfsim.calibration.study._Study._test_blocks", lambda *_: None)
    monkeypatch.setattr(Card, "_test", lambda *_: None)
