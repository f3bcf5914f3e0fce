"""Scales whole numbers without the bias that rounding each one would give."""

import numpy as np


def scaled_counts(counts: np.ndarray, factor: float) -> np.ndarray:
    """Multiply whole numbers by a factor. Their total keeps that factor, as far as numbers of at least 1 allow."""
    wanted = factor * counts.sum(dtype=float)
    scaled = np.maximum(factor * counts.astype(float), 1)
    if scaled.sum() > max(wanted, len(counts)):  # the larger numbers make up for those that were raised to 1
        scaled = 1 + (scaled - 1) * max(wanted - len(counts), 0) / (scaled.sum() - len(counts))
    fractions, wholes = np.modf(scaled)
    carried = np.diff(np.floor(np.cumsum(fractions) + 0.5), prepend=0)
    return wholes + carried
