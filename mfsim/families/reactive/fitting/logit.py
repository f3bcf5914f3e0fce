"""The multinomial logit of the next order's side and kind."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.optimize import minimize

from mfsim.families.reactive.components import kinds
from mfsim.families.reactive.components.features import EVENS
from mfsim.families.reactive.fitting.design import Design, penalties
from mfsim.threads import cores

RIDGE = 3.0
STEPS = 100
SMALLEST_GAIN = 3e-6  # of a step, as a share of the log likelihood
BLOCK = 1024  # orders, whose odds stay in the processor's cache


class _Block:
    def __init__(self, x: np.ndarray, choices: np.ndarray) -> None:
        self.even = x[:, :EVENS].T.copy()
        self.odd = x[:, EVENS:].T.copy()
        bits = choices["possible"].T[:, None, :] >> np.arange(kinds.COUNT)[:, None]
        self.possible = (bits & 1).astype(np.float32, "C")  # by side, kind and order
        self.chosen = np.ravel_multi_index((choices["side"], choices["kind"], np.arange(len(x))), bits.shape)
        self.possible.flat[self.chosen] = 1  # a real transaction may empty the book, which a simulated one may not

    def cost(self, fitted: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log likelihood, and its slope."""
        even = fitted[:, :EVENS] @ self.even
        odd = fitted[:, EVENS:] @ self.odd
        odds = np.empty_like(self.possible)
        np.add(even, odd, out=odds[0])
        np.subtract(even, odd, out=odds[1])
        own = odds.clip(-30, 30, out=odds).take(self.chosen).sum(dtype=float)
        np.exp(odds, out=odds)
        odds *= self.possible
        totals = odds.sum(axis=(0, 1))
        odds *= 1 / totals
        odds.reshape(-1)[self.chosen] -= 1
        slope = np.hstack([(odds[0] + odds[1]) @ self.even.T, (odds[0] - odds[1]) @ self.odd.T])
        return np.log(totals).sum(dtype=float) - own, slope


def fit_logit(features: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """A row of coefficients for each kind."""
    design = Design(features)
    blocks = [_Block(design.x[i : i + BLOCK], choices[i : i + BLOCK]) for i in range(0, len(choices), BLOCK)]
    counts = np.bincount(choices["kind"], minlength=kinds.COUNT)
    penalty = penalties(RIDGE)
    # In these units the likelihood curves about equally in all directions.
    unit = 1 / np.sqrt((counts[:, None] + 1) * design.variances + penalty)

    def cost(flat: np.ndarray, pool: ThreadPoolExecutor) -> tuple[float, np.ndarray]:
        fitted = flat.reshape(unit.shape) * unit
        single = fitted.astype(np.float32)
        costs, slopes = zip(*pool.map(lambda block: block.cost(single), blocks), strict=True)
        slope = np.sum(slopes, axis=0, dtype=float) + penalty * fitted
        return sum(costs) + np.sum(penalty * fitted**2) / 2, (slope * unit).ravel()

    start = np.zeros(unit.shape)
    start[:, 0] = np.log((counts + 0.1) / (sum(block.possible.sum(axis=(0, 2)) for block in blocks) + 1))
    options = {"maxiter": STEPS, "ftol": SMALLEST_GAIN}
    with ThreadPoolExecutor(cores()) as pool:
        found = minimize(cost, (start / unit).ravel(), (pool,), jac=True, method="L-BFGS-B", options=options)
    fitted = found.x.reshape(unit.shape) * unit
    fitted[counts == 0] = np.append(-30, np.zeros(unit.shape[1] - 1))  # what never happened does not happen
    return design.coefficients(fitted)
