"""Short curves for figures, from histograms of whole numbers and from autocorrelations."""

import numpy as np

Curve = tuple[np.ndarray, np.ndarray]


def centres(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:] - 1) / 2


def survival(counts: np.ndarray, edges: np.ndarray) -> Curve:
    """P(X ≥ x) at the occupied bins."""
    used = counts > 0
    return edges[:-1][used], np.cumsum(counts[::-1])[::-1][used] / max(counts.sum(), 1)


def density(counts: np.ndarray, edges: np.ndarray) -> Curve:
    used = counts > 0
    return centres(edges)[used], (counts / np.diff(edges))[used] / max(counts.sum(), 1)


def by_log_lag(acf: np.ndarray) -> Curve:
    """Means over lags from 1 up, in bins that widen by a fifth each."""
    if len(acf) < 2:
        return np.empty(0), np.empty(0)
    starts = np.unique((1.2 ** np.arange(np.log(len(acf)) / np.log(1.2))).astype(int))
    edges = np.append(starts[starts < len(acf)], len(acf))
    return centres(edges), np.add.reduceat(acf, edges[:-1]) / np.diff(edges)


def stored(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """With no more digits than a figure can use."""
    return {name: np.array([float(f"{value:.7g}") for value in values]) for name, values in (("x", x), ("y", y))}
