"""python -m benchmarks.scale: time and peak memory of whole commands. It needs Linux or macOS, and the joblib extra."""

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


def measure(*words: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "mfsim", *words, f"hydra.run.dir={folder}"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, disk = time.perf_counter() - start, sum(path.stat().st_size for path in Path(folder).rglob("*"))
    if status:
        raise SystemExit(f"{' '.join(command)} failed.")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{seconds:7.1f} s {memory / 1e6:6,.0f} MB of memory {disk / 1e6:7,.0f} MB of disk   {' '.join(words)}",
        flush=True,
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--billion", action="store_true", help="also run a billion orders")
    arguments = parser.parse_args()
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
