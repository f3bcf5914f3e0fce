"""The paper's ablation: does long memory in the signs of orders fatten the tail of returns?

python docs/examples/ablation.py
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import mfsim

SIGNS = {"fgn": "Long memory", "iid": "A fair coin"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--orders", type=float, default=2e6, help="in each run")
parser.add_argument("--seeds", type=int, default=10)
parser.add_argument("--figure", default="ablation.png")
arguments = parser.parse_args()

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
for sign, label in SIGNS.items():
    # 1. Simulate. One seed gives both kinds of sign the same placements, so the runs are paired.
    runs = [mfsim.simulate(stock="azn", sign=sign, orders=arguments.orders, seed=i) for i in range(arguments.seeds)]

    # 2. Measure. P(|r| > x) falls as x to the power of minus the tail exponent, so a smaller exponent is a fatter tail.
    exponents = [run.summary["stats"]["tail_abs_return"]["value"] for run in runs]
    error = np.std(exponents, ddof=1) / np.sqrt(len(runs))
    print(f"{label}: the tail exponent of |return| is {np.mean(exponents):.2f} ± {error:.2f}")

    # 3. Draw. A return is a whole number of half ticks, and rounding makes equal returns compare as equal.
    sizes, counts = np.unique(
        np.round(1e4 * np.abs(np.concatenate([run.returns() for run in runs])), 6), return_counts=True
    )
    share_at_least = counts[::-1].cumsum()[::-1] / counts.sum()
    axes.loglog(sizes[sizes > 0], share_at_least[sizes > 0], label=f"{label}: exponent {np.mean(exponents):.2f}")

axes.set(xlabel="x, in basis points", ylabel="Share of returns with |return| ≥ x", title="AZN in the Mike–Farmer model")
axes.legend(title="Signs of orders")
figure.savefig(arguments.figure, dpi=150)
print(f"The figure is in {arguments.figure}")
