import gc
import json
import os
import pickle
import shutil
import signal
import tracemalloc
from dataclasses import dataclass

import hydra
import numpy as np
import pytest

import mfsim
from mfsim.components.signs import Iid


def test_names_mappings_and_dotted_keys_agree_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = mfsim.simulate(stock={"name": "blt", "alpha": 1.2}, cancel={"name": "poisson", "rate": 0.03}, orders=1e3)
    second = mfsim.simulate(stock="blt", cancel="poisson", orders=1000, **{"stock.alpha": 1.2, "cancel.rate": 0.03})
    assert first.summary == second.summary and first.summary["config"]["placement"]["alpha"] == 1.2
    assert not os.listdir()


def test_it_works_inside_another_hydra_application(tmp_path):
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        config = hydra.compose(overrides=["+stock.name=blt", "+stock.alpha=1.2", "+orders=100"])
        assert mfsim.simulate(**config).summary["config"]["placement"]["alpha"] == 1.2


def test_returns_are_changes_of_the_mid_with_zeros():
    run = mfsim.simulate(orders=5000)
    assert np.abs(run.returns()).mean() == pytest.approx(run.summary["stats"]["mean_abs_return"]["value"])
    assert run.returns(10)[0] == pytest.approx(run.returns()[:10].sum()) and (run.returns() == 0).any()


@pytest.mark.parametrize(
    "keys", [{"orders": 1}, {"orders": 40, "warmup": 0}, {"stock.alpha": 0.1}, {"stock.alpha": 0.01}]
)
def test_short_and_extreme_runs_give_strict_json_and_a_report(keys, tmp_path):
    mfsim.simulate(**{"orders": 30_000} | keys).save(tmp_path, report=True)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["stats"]["hurst_return"]["value"] is None) == ("orders" in keys)
    assert np.isfinite(mfsim.load(tmp_path).trades["mid"]).all()


def test_a_runaway_book_keeps_what_was_computed():
    with pytest.warns(mfsim.MfsimWarning, match="Lower stock.tick"):
        run = mfsim.simulate(stock={"name": "vod_2008", "tick": 4e-3}, book={"max_orders": 3000})
    assert run.summary["status"] == "runaway" and 0 < len(run.trades) < run.summary["flow"]["orders"] < 1e6


@dataclass
class Interrupting(Iid):
    def draws(self, rng, length):
        for count, signs in enumerate(super().draws(rng, length)):
            if count == 2:
                signal.raise_signal(signal.SIGINT)
            yield signs


def test_ctrl_c_keeps_the_orders_so_far(python):
    code = """
import signal, sys, mfsim
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits an ignored one
sys.path.insert(0, sys.argv[1])
from tests.run.test_api import Interrupting
try:
    mfsim.simulate(sign=Interrupting())
except KeyboardInterrupt as stopped:
    whole = mfsim.simulate(sign="iid").trades
    print(stopped.run.summary["status"], 0 < len(stopped.run.trades) < len(whole), stopped.run.trades == whole[:len(stopped.run.trades)])
"""  # noqa: E501
    assert python("-c", code, os.getcwd()).stdout.split() == ["interrupted", "True", "True"]


def test_a_run_survives_saving_and_pickling(tmp_path):
    run = mfsim.simulate(orders=3000, record="events")
    run.save(tmp_path / "é")
    for copy in (mfsim.load(tmp_path / "é"), pickle.loads(pickle.dumps(run))):
        assert (copy.trades, copy.events, copy.summary, copy.diagnostics) == (
            run.trades,
            run.events,
            run.summary,
            run.diagnostics,
        )
    with pytest.raises(mfsim.MfsimError, match="already holds results"):
        run.save(tmp_path / "é")


def rewrite(folder, **changes):
    (folder / "summary.json").write_text(json.dumps(json.loads((folder / "summary.json").read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: rewrite(folder, format=7), "has format 7"),
        (lambda folder: rewrite(folder, status="incomplete"), "incomplete"),
        (lambda folder: (folder / "summary.json").unlink(), "incomplete"),
        (lambda folder: (folder / "summary.json").write_text("{"), "damaged"),
        (lambda folder: (folder / "trades.parquet").write_bytes(b"PAR1"), "missing or damaged"),
        (lambda folder: shutil.copy(folder / "events.parquet", folder / "trades.parquet"), "does not belong"),
        (shutil.rmtree, "not a folder"),
    ],
)
def test_load_says_what_is_wrong(recorded, tmp_path, damage, message):
    damage(shutil.copytree(recorded, tmp_path / "run"))
    with pytest.raises(mfsim.MfsimError, match=message):
        mfsim.load(tmp_path / "run")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"oders": 5}, "Did you mean orders"),
        ({"stock": "azm"}, "Did you mean azn"),
        ({"stock": {"alfa": 1}}, "stock.alpha"),
        ({"stock": {"name": "blt_208", "tick": 3e-4, "execution": "single"}}, "Did you mean blt_2008"),
        ({"seed": True}, "seed must be a whole number"),
        ({"orders": 1e14}, "memory"),
        ({"book": 3}, "book takes keys"),
        ({"calibration": 3}, "must be a Calibration"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(mfsim.MfsimError, match=message):
        mfsim.simulate(**keys)


def test_a_dropped_run_frees_its_tables_at_once():
    mfsim.simulate(orders=1000, record="events")
    gc.disable()
    tracemalloc.start()
    try:
        mfsim.simulate(orders=200_000, record="events")
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert kept < peak / 5
