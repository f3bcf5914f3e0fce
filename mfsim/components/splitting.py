"""The order-splitting process, compiled."""

from collections.abc import Iterator

import numpy as np
from scipy.special import zeta

from mfsim.jit import kernel

ENDLESS = 2**53  # a hidden order of this size outlasts any run


def split_orders(beta: float, count: int, rng: np.random.Generator, chunk: int) -> Iterator[np.ndarray]:
    left = _stationary_remainders(beta, count, rng) * rng.choice([-1, 1], count)
    while True:
        signs = np.empty(chunk, np.int8)
        fresh = np.minimum((1 - rng.random(chunk)) ** (-1 / beta), ENDLESS).astype(np.int64)
        _trade(left, rng.integers(count, size=chunk), fresh * (2 * rng.integers(2, size=chunk) - 1), signs)
        yield signs


def _stationary_remainders(beta: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """P(R = j) = P(V ≥ j) / E[V] is Zipf's law. NumPy's truncates a tail that matters for β near 1."""
    left = np.full(count, ENDLESS)
    pending = np.flatnonzero(rng.random(count) >= zeta(beta, ENDLESS) / zeta(beta))
    while len(pending):
        left[pending] = rng.zipf(beta, len(pending))
        pending = pending[left[pending] >= ENDLESS]
    return left


@kernel
def _trade(left: np.ndarray, picks: np.ndarray, fresh: np.ndarray, signs: np.ndarray) -> None:
    """`left` holds each hidden order's remaining size, with its sign."""
    for i in range(len(signs)):
        remaining = left[picks[i]]
        sign = 1 if remaining > 0 else -1
        signs[i] = sign
        left[picks[i]] = fresh[i] if remaining == sign else remaining - sign
