import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import mfsim
from mfsim.cli.main import main

settings.register_profile(
    "seeded", deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
