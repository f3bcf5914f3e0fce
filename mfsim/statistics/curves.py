"""Short curves for figures, from histograms of whole numbers and from autocorrelations."""

import numpy as np

Curve = tuple[np.ndarray, np.ndarray]
_LAG_GROWTH = 1.2  # from one bin of lags to the next
_DIGITS = 7  # as many as a figure can use


def centres(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:] - 1) / 2


def survival(counts: np.ndarray, edges: np.ndarray) -> Curve:
    """P(X ≥ x) at the occupied bins."""
    used = counts > 0
    at_least = np.cumsum(counts[::-1])[::-1]
    return edges[:-1][used], at_least[used] / max(counts.sum(), 1)


def density(counts: np.ndarray, edges: np.ndarray) -> Curve:
    used = counts > 0
    return centres(edges)[used], (counts / np.diff(edges))[used] / max(counts.sum(), 1)


def by_log_lag(acf: np.ndarray) -> Curve:
    """Average an autocorrelation over lags from 1 up, in bins that widen by a fifth each."""
    if len(acf) < 2:
        return np.empty(0), np.empty(0)
    powers = np.arange(np.log(len(acf)) / np.log(_LAG_GROWTH))
    starts = np.unique((_LAG_GROWTH**powers).astype(int))
    edges = np.append(starts[starts < len(acf)], len(acf))
    return centres(edges), np.add.reduceat(acf, edges[:-1]) / np.diff(edges)


def stored(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """Return a curve for saving, with no more digits than a figure can use."""
    return {"x": _rounded(x), "y": _rounded(y)}


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values])
