"""The paper's rule for cancellation. Its signs and its placement are general options, `fgn` and `student`."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from mfsim.parameters import parameter


@dataclass
class MikeFarmer:
    """A·(1 − e^−y)·(n_imb + B)/n_tot, capped at 1.

    Switching a factor off holds y at 1, n_imb at 1/2, or n_tot at the parameter `n_tot`.
    """

    RUNAWAY: ClassVar[str] = (
        "Under mike_farmer, total cancellation does not grow with the book, so a large tick or a small A lets it grow "
        "without bound. Lower stock.tick, raise stock.A or the cancellation rate, or raise book.max_orders."
    )

    A: float = parameter(stock="A", at_least=0)
    B: float | None = parameter(stock="B", at_least=0)
    use_y: bool = True
    use_n_imb: bool = True
    use_n_tot: bool = True
    n_tot: float = parameter(16.0, above=0)

    def __post_init__(self) -> None:
        # A calibration whose data did not determine B has fitted A without that factor.
        self._offset = self.B or 0.0
        self.use_n_imb = self.use_n_imb and self.B is not None

    def _idle(self, given: dict[str, Any]) -> dict[str, str]:
        idle = {"n_tot": "it counts only with cancel.use_n_tot=false"} if self.use_n_tot else {}
        return idle | ({"use_n_imb": "without B that factor is off"} if self.B is None else {})

    def probability(self, y: float, n_imb: float, n_tot: int, age: int, distance: int) -> float:
        imbalance = (n_imb if self.use_n_imb else 0.5) + self._offset
        rate = self.A * imbalance / (n_tot if self.use_n_tot else self.n_tot)
        return min(rate * (1 - math.exp(-y if self.use_y else -1.0)), 1.0)

    def bound(self, n_imb: float, n_tot: int) -> float:
        imbalance = (n_imb if self.use_n_imb else 0.5) + self._offset
        return self.A * imbalance / (n_tot if self.use_n_tot else self.n_tot)
