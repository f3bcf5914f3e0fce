import errno
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mfsim
from mfsim.run.records import DiskRecords

QUICK = ("orders=2e4", "report=false")


def test_the_promised_command(python, tmp_path):
    done = python("-m", "mfsim", "sign=iid", "cancel=poisson")
    (folder,) = (tmp_path / "outputs").iterdir()
    assert (done.returncode, done.stderr) == (0, "")
    assert "13.9 ± 0.6" in done.stdout and folder.name in done.stdout
    assert sorted(os.listdir(folder)) == ["diagnostics.json", "report.html", "summary.json", "trades.parquet"]
    saved, direct = mfsim.load(folder), mfsim.simulate(sign="iid", cancel="poisson")
    assert (saved.trades, saved.summary, saved.diagnostics) == (direct.trades, direct.summary, direct.diagnostics)


def test_the_second_run_compiles_nothing(python):
    python("-m", "mfsim", *QUICK)
    output = python("-m", "mfsim", *QUICK, "stock.A=1", NUMBA_DEBUG_CACHE="1").stdout
    assert "data loaded" in output and "data saved" not in output


def test_help_lists_the_groups_and_imports_nothing_heavy(python):
    done = python("-X", "importtime", "-m", "mfsim", "--help")
    assert all(word in done.stdout for word in ("vod_2008", "splitting", "uniform", "poisson", "single", "long_memory"))
    assert "mfsim.cli" in done.stderr and not any(
        name in done.stderr for name in ("numba", "scipy.stats", "matplotlib")
    )


def test_the_recorded_command_repeats_the_run(cli):
    keys = (
        "stock=lloy",
        "stock.hurst=0.6",
        "sign=splitting",
        "cancel.use_y=false",
        "execution=single",
        "book.min_orders=3",
    )
    assert cli(*keys, *QUICK, "seed=4", "record=events", "hydra.run.dir=a b=é").code == 0
    first = mfsim.load("a b=é")
    assert cli(*shlex.split(first.summary["command"])[3:], "report=false", "hydra.run.dir=again").code == 0
    assert (mfsim.load("again").summary, mfsim.load("again").events) == (first.summary, first.events)


def test_a_users_own_stock_file(cli):
    Path("mine/stock").mkdir(parents=True)
    Path("mine/stock/acme.yaml").write_text("defaults: [blt, _self_]\nname: acme\nalpha: 1.9\nnote: null\n")
    assert cli("--config-dir", "mine", "stock=acme", *QUICK, "hydra.run.dir=run").code == 0
    summary = mfsim.load("run").summary
    assert (summary["config"]["placement"]["alpha"], summary["config"]["sign"]["hurst"], summary["paper"]) == (
        1.9,
        0.8,
        None,
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stock.hurst=1.2", "stock.hurst must be a number, above 0 and below 1, not 1.2"),
        ("stock.alpha=nan", "stock.alpha must be"),
        ("stock.sigma=inf", "stock.sigma must be"),
        ("orders=0", "orders must be a whole number, at least 1"),
        ("orders=2.5", "orders must be a whole number"),
        ("orders=1,000", "several values"),
        ("orders=1e15", "Ask for fewer orders"),
        ("seed=abc", "seed must be"),
        ("report=maybe", "report must be true or false"),
        ("record=event", "Did you mean events"),
        ("sign=idd", "Did you mean iid"),
        ("stock=AZN", "Did you mean azn"),
        ("execution=lvl", "Did you mean level"),
        ("experiment=tail", "Did you mean tails"),
        ("oders=5", "Did you mean orders"),
        ("--cfg job oders=5", "Unknown key 'oders'"),
        ("alpha=1.5", "stock.alpha"),
        ("stock.alfa=1", "Did you mean stock.alpha"),
        ("+stock.foo=1", "Unknown key 'stock.foo'"),
        ("cancel=poisson cancel.A=1", "goes with cancel=mike_farmer"),
        ("-m cancel=poisson,mike_farmer cancel.rate=0.1", "Sweep each option on its own"),
        ("-m seed=0,1 hydra.launcher=joblib", "hydra/launcher=joblib"),
        ("calibrat x.csv", "Did you mean calibrate"),
        ("--orders 5", "Unknown flag '--orders'"),
        ("seed=(", "Cannot read"),
        ("seed=${nothing}", "nothing"),
        ("stock=azn_2008 execution=level", "needs stock.penetration"),
        ("stock=azn_2008 sign=splitting", "needs stock.prefactor"),
        ("sign=splitting stock.hurst=0.5", "above 0.5"),
        ("placement=empirical", "needs calibration=PATH"),
        ("calibration=nowhere", "holds no calibration.json"),
        ("book.min_orders=40 book.max_orders=50", "more than twice"),
        ("-m sign=fgn,idd", "Did you mean iid"),
        ("-m seed=0,1 hydra/launcher=jobib", "hydra/launcher 'jobib'"),
        ("reproduce replicates=0", "replicates must be"),
        ("report", "Usage"),
    ],
)
def test_bad_input_gets_a_line_and_leaves_nothing(cli, words, message):
    done = cli(*words.split())
    assert done.code == 2 and message in done.err and len(done.err.splitlines()) == 1
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_results_are_never_overwritten(cli):
    cli(*QUICK, "hydra.run.dir=run")
    before = Path("run/summary.json").read_text()
    for words in (["seed=1"], ["-m", "seed=1,2"], ["reproduce"]):
        assert "already holds results" in cli(*words, "hydra.run.dir=run").err
    assert Path("run/summary.json").read_text() == before
    assert "Cannot write" in cli("hydra.run.dir=run/summary.json/below").err


@pytest.mark.parametrize("warmup", [0, 10**6])
def test_a_runaway_book(cli, warmup):
    done = cli("stock=vod_2008", "stock.tick=4e-3", "book.max_orders=2000", f"warmup={warmup}", "hydra.run.dir=run")
    run = mfsim.load("run")
    assert done.code == 1 and "grow without bound" in done.err
    assert run.summary["status"] == "runaway" and bool(len(run.trades)) == (warmup == 0)


def test_a_full_disk(cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(DiskRecords, "_keep", full)
    assert "No space left" in cli(*QUICK, "hydra.run.dir=run").err
    assert os.listdir("run") == ["summary.json"]


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_run(tmp_path, name):
    command = [sys.executable, "-m", "mfsim", "orders=3e8", "hydra.run.dir=."]
    # A shell's background job inherits an ignored SIGINT.
    process = subprocess.Popen(command, cwd=tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    while process.poll() is None and not any(path.stat().st_size > 1e5 for path in tmp_path.glob("trades*")):
        time.sleep(0.05)
    process.send_signal(getattr(signal, name))
    code = process.wait()
    if name == "SIGINT":
        run = mfsim.load(tmp_path)
        assert code == 130 and run.summary["status"] == "interrupted"
        assert len(run.trades) == run.summary["flow"]["transactions"] > 0
    else:
        assert json.loads((tmp_path / "summary.json").read_text())["status"] == "incomplete"
        assert not (tmp_path / "trades.parquet").exists()
        with pytest.raises(mfsim.MfsimError, match="incomplete"):
            mfsim.load(tmp_path)


@pytest.mark.parametrize(("group", "name"), [("stock", "blt"), ("sign", "iid"), ("execution", "single")])
def test_a_groups_name_chooses_that_option(cli, group, name):
    assert cli(f"{group}.name={name}", *QUICK, "hydra.run.dir=run").code == 0
    assert mfsim.load("run").summary == mfsim.simulate(orders=2e4, **{group: name}).summary


def test_one_presets_parameters_cannot_take_anothers_name(cli):
    Path("mine/stock").mkdir(parents=True)
    Path("mine/stock/odd.yaml").write_text("defaults: [azn, _self_]\nname: blt\n")
    assert "has azn's parameters" in cli("--config-dir", "mine", "stock=odd").err
    assert "both choose" in cli("stock=lloy", "stock.name=blt").err


def test_only_a_key_that_was_set_gets_a_warning(cli):
    assert cli("sign=iid", "execution=single", "size=lognormal", "arrival=poisson", *QUICK).err == ""
    done = cli("stock.penetration=0.45", "execution=single", "stock.sigma=24", *QUICK)
    assert "stock.penetration has no effect" in done.err and "stock.sigma=24 is very large" in done.err
