"""python -m benchmarks.scale: time and peak memory of whole commands. It needs Linux or macOS, and the test extra."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# Times the statistics and the report from inside the default command.
PHASES = """
import time
start, spent = time.perf_counter(), []
from mfsim.cli.main import command
from mfsim.report import page
from mfsim.run import summary
def timed(function):
    def wrapper(*arguments):
        before = time.perf_counter()
        result = function(*arguments)
        spent.append(time.perf_counter() - before)
        return result
    return wrapper
page.write, summary.completed, summary.diagnostics = map(timed, (page.write, summary.completed, summary.diagnostics))
command()
print(sum(spent), time.perf_counter() - start - sum(spent))
"""


VECTOR = """
import sys
from benchmarks.speed import vector_steps
count = int(sys.argv[1])
print(f"{1 / vector_steps('Execution', count)():,.0f} steps a second with {count:,} environments", file=sys.stderr)
"""


def measure(*words: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return _measure(["-m", "mfsim", *words, f"hydra.run.dir={folder}"], " ".join(words), Path(folder))


def _measure(arguments: list[str], label: str, folder: Path | None = None) -> float:
    """The memory is that of the largest process."""
    start, errors = time.perf_counter(), subprocess.DEVNULL if folder else None
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=errors)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, disk = time.perf_counter() - start, sum(path.stat().st_size for path in folder.rglob("*")) if folder else 0
    if status:
        raise SystemExit(f"{label} failed.")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{seconds:7.1f} s {memory / 1e6:6,.0f} MB of memory {disk / 1e6:7,.0f} MB of disk   {label}", flush=True)
    return seconds


def trading() -> None:
    """Ten times the days, the rows of a day, and the environments."""
    for days in (10, 100):
        measure("backtest", "strategy=market_maker", "stock=aapl_2012", f"days={days}")
    for orders in (200_000, 2_000_000):
        with tempfile.TemporaryDirectory() as folder:
            keys = f"orders={orders}", "size=lognormal", "arrival=poisson", "execution=size", "record=events"
            command = [sys.executable, "-m", "mfsim", *keys, "report=false", f"hydra.run.dir={folder}"]
            subprocess.run(command, check=True, capture_output=True)
            print(f"A day of {orders:,} orders:")
            measure("backtest", "strategy=market_maker", f"replay={folder}")
    for count in (256, 2560):
        _measure(["-c", VECTOR, str(count)], f"205 steps of {count:,} environments, with the making of the pool")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--billion", action="store_true", help="also run a billion orders")
    parser.add_argument("--trading", action="store_true", help="backtests and environments, in place of runs")
    arguments = parser.parse_args()
    if arguments.trading:
        return trading()
    measure()
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output([sys.executable, "-c", PHASES, f"hydra.run.dir={folder}"], text=True)
    after, before = map(float, output.split()[-2:])
    print(f"Statistics and report take {after:.2f} s, and start-up and simulation {before:.2f} s.")
    for record in ("trades", "events"):
        short, long = (measure(f"orders={orders}", f"record={record}") for orders in ("5e6", "5e7"))
        print(f"Ten times the orders take {long / short:.1f} times as long.")
    sweep = ("-m", "seed=range(12)", "orders=3e7")
    alone, shared = measure(*sweep), measure(*sweep, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    print(f"Two workers are {alone / shared:.2f} times as fast.")
    if arguments.billion:
        measure("orders=1e9")


if __name__ == "__main__":
    main()
