"""The codes that simulated and real order flow share. Compiled code calls these functions too."""

from typing import Any

import numpy as np

ADD, CANCEL, FILL = range(3)
EVENT_NAMES = ("add", "cancel", "fill")
BUY, SELL = range(2)
SIDE_NAMES = ("buy", "sell")
NO_ID = -1


def sign_of(side: Any) -> Any:
    """+1 for a buy and −1 for a sell."""
    return 1 - 2 * side


def key_of(side: Any, price: Any) -> Any:
    """The price of a sell, or minus the price of a buy. The best order of either side has the smallest key."""
    return price * (2 * side - 1)


def price_of(side: Any, key: Any) -> Any:
    return key * (2 * side - 1)


def trend_bin(trend: Any, bins: int) -> Any:
    """Which of this many equal bins from −1 to 1 holds the trend."""
    return np.minimum(np.int64((1 + trend) * bins / 2), bins - 1)
