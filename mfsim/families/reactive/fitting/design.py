"""Features made ready for a regression, and its coefficients brought back to the features' own units."""

import numpy as np

from mfsim.families.reactive.components.features import COUNT, EVENS


class Design:
    """`x` is centred, scaled to unit size and turned to its principal axes. That leaves a ridge penalty as it is.

    Even and odd features are kept apart, and column 0 stays the constant. `variances` are those of the columns.
    """

    def __init__(self, features: np.ndarray) -> None:
        self._mean = features.mean(axis=0, dtype=float)
        self._mean[0] = self._mean[EVENS:] = 0
        centred = features - self._mean.astype(np.float32)
        moments = (centred.T @ centred).astype(float) / len(features)
        size = np.sqrt(np.diag(moments))
        inverse = np.divide(1, size, out=np.zeros(COUNT), where=size > 1e-4)
        self._turn = np.eye(COUNT)
        self.variances = np.ones(COUNT)
        for part in (np.s_[1:EVENS], np.s_[EVENS:]):
            variances, axes = np.linalg.eigh((moments * np.outer(inverse, inverse))[part, part])
            self._turn[part, part] = inverse[part, None] * axes
            self.variances[part] = variances.clip(0)
        self.x = centred @ self._turn.astype(np.float32)

    def coefficients(self, fitted: np.ndarray) -> np.ndarray:
        """From a row of coefficients of `x` for each outcome."""
        coefficients = fitted @ self._turn.T
        coefficients[:, 0] -= coefficients @ self._mean
        return coefficients


def penalties(ridge: float) -> np.ndarray:
    """The constant is all but free."""
    return np.append(0.01, np.full(COUNT - 1, ridge))
