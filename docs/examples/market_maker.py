"""A market maker on a real day, beside simulated days like it.

    python docs/examples/market_maker.py AAPL_FILE
    python docs/examples/market_maker.py YOUR_FILE --calibration FOLDER

The simulated days are those of the preset aapl_2012, unless you give a calibration of your own file. With no file, the
export of one simulated day stands in for the real day.
"""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import dataclass

import matplotlib.pyplot as plt

import mfsim


@dataclass
class SkewedQuotes:
    """Quotes both sides, and moves both quotes against the position, so that the position tends to shrink."""

    size: int = 100
    limit: int = 500  # on the position, either way
    skew: int = 5  # ticks by which the quotes have moved when the position is at its limit

    def run(self, market, trader):
        while True:
            trader.cancel_all()
            bid, ask = trader.quotes
            shift = round(self.skew * trader.position / self.limit)
            if trader.position + self.size <= self.limit:
                trader.limit_order("buy", bid - shift, self.size, post_only=True)
            if trader.position - self.size >= -self.limit:
                trader.limit_order("sell", ask - shift, self.size, post_only=True)
            yield trader.next_fill() | market.env.timeout(5)


def stand_in(folder):
    """A simulated day in LOBSTER's format. Its seed is none of the backtest's."""
    print("No file was given, so the export of a simulated day stands in for the real day.")
    mfsim.simulate(stock="aapl_2012", seed=1000, record="events").save(f"{folder}/run")
    command = [sys.executable, "-m", "mfsim", "export", f"{folder}/run", f"hydra.run.dir={folder}/day"]
    subprocess.run(command, check=True, capture_output=True)
    return f"{folder}/day"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", help="a real day")
    parser.add_argument("--calibration", help="the folder of a fit to that day")
    parser.add_argument("--days", type=int, default=40, help="simulated")
    parser.add_argument("--figure", default="market_maker.png")
    arguments = parser.parse_args()

    # 1. Run the strategy on the real day and on the simulated days.
    like_it = {"calibration": arguments.calibration} if arguments.calibration else {"stock": "aapl_2012"}
    with tempfile.TemporaryDirectory() as folder:
        result = mfsim.backtest(SkewedQuotes(), arguments.days, replay=arguments.files or stand_in(folder), **like_it)
    print(result)

    # 2. Draw the real day's profit among the others. If it lies far outside them, the simulation misses something.
    profits, is_real = result.days["pnl"].to_numpy(), result.days["real"].to_numpy()
    figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
    axes.hist(profits[~is_real], bins=12, color="lightsteelblue", label="Simulated days")
    axes.vlines(profits[is_real], *axes.get_ylim(), color="black", label="Real day" if arguments.files else "Stand-in")
    axes.set(xlabel="Profit of the day, in currency", ylabel="Days", title="A market maker's profit")
    axes.legend()
    figure.savefig(arguments.figure, dpi=150)
    print(f"The figure is in {arguments.figure}")
