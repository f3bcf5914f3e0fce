"""Rules for the probability that a resting order is cancelled in one step."""

from dataclasses import dataclass

from mfsim.hooks import hookimpl
from mfsim.parameters import parameter


@dataclass
class Poisson:
    """A constant rate λ per order and step. The default is the paper's figure for AZN."""

    rate: float = parameter(0.04, at_least=0, at_most=1)

    def probability(self, y: float, n_imb: float, n_tot: int, age: int, distance: int) -> float:
        return self.rate

    def bound(self, n_imb: float, n_tot: int) -> float:
        return self.rate


@hookimpl
def mfsim_cancellations() -> dict[str, type]:
    return {"poisson": Poisson}
