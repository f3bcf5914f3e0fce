"""A cancellation rule of your own, in ten lines: impatient traders cancel young orders sooner.

python docs/examples/plugin.py
"""

from dataclasses import dataclass

import mfsim
from mfsim.testing import check_component


@dataclass
class Impatient:
    rate: float = 0.2  # the chance of cancellation in an order's first step
    floor: float = 0.02  # and in each step of a very old order

    def probability(self, y, n_imb, n_tot, age, distance):
        return max(self.rate / (1 + age), self.floor)

    def bound(self, n_imb, n_tot):
        return max(self.rate, self.floor)


check_component("cancel", Impatient())

for name, rule in {"The paper's rule": "mike_farmer", "Impatient": Impatient()}.items():
    summary = mfsim.simulate(cancel=rule, orders=200_000).summary
    lifetime, spread = summary["flow"]["mean_lifetime"], 1e4 * summary["stats"]["mean_spread"]["value"]
    print(f"{name}: a cancelled order lived {lifetime:.1f} steps, and the mean spread is {spread:.1f} bp")
