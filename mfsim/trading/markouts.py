"""The markout, by which backtests and the scorecard both judge a fill."""

import numpy as np


def markout(sign: np.ndarray, price: np.ndarray | float, later_mid: np.ndarray) -> np.ndarray:
    """What fills have gained against a later mid, in the unit of the prices. A buy's sign is +1."""
    return sign * (later_mid - price)
