"""The book as a ladder, with the asks above the bids."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from mfsim.codes import BUY, SELL, SIDE_NAMES
from mfsim.errors import unknown

LEVELS = 10
ROW = 12  # pixels
WIDTH = 320  # pixels
LONGEST_BAR = 30  # characters
MOST_DECIMALS = 8
WHITE = 255
COLOURS = {"sell": (213, 94, 0), "buy": (0, 114, 178), "own": (0, 0, 0)}
MODES = ["ansi", "rgb_array"]


class Frame(NamedTuple):
    depth: np.ndarray  # the prices in ticks, then the sizes, of each side's best LEVELS
    own: Mapping[int, int]  # the trader's resting size, by price
    to_price: Callable[[float], float]
    position: int
    wealth: float


def checked_mode(mode: str | None) -> str | None:
    if mode not in (None, *MODES):
        raise unknown("render_mode", mode, MODES)
    return mode


def render(frame: Frame, mode: str) -> str | np.ndarray:
    return _as_text(frame) if mode == "ansi" else _as_picture(frame)


def _ladder(frame: Frame) -> list[tuple[str, int, int, int]]:
    """Each level's side, price and size, and the trader's part of it."""
    asks, bids = (frame.depth[:, side].T.tolist() for side in (SELL, BUY))
    levels = [(SELL, *level) for level in asks[::-1]] + [(BUY, *level) for level in bids]
    return [(SIDE_NAMES[side], price, size, frame.own.get(price, 0)) for side, price, size in levels if size]


def _as_text(frame: Frame) -> str:
    ladder = _ladder(frame)
    largest = max((size for _, _, size, _ in ladder), default=1)
    prices = np.array([frame.to_price(price) for _, price, _, _ in ladder])
    decimals = _decimals(prices)
    lines = []
    for (side, _, size, own), price in zip(ladder, prices, strict=True):
        bar = "#" * _bar_length(size, largest, LONGEST_BAR)
        yours = f" ({own:,} yours)" if own > 0 else ""
        lines.append(f"{side:>4} {price:>10.{decimals}f} {size:>9,} {bar}{yours}")
    return "\n".join([*lines, f"position {frame.position:,}, wealth {frame.wealth:,.2f}"])


def _decimals(prices: np.ndarray) -> int:
    """The fewest decimals that show all these prices exactly."""
    for digits in range(MOST_DECIMALS):
        if (prices.round(digits) == prices).all():
            return digits
    return MOST_DECIMALS


def _bar_length(size: int, largest: int, longest: int) -> int:
    """The length is rounded up, so that the smallest size shows."""
    return (longest * size + largest - 1) // largest


def _as_picture(frame: Frame) -> np.ndarray:
    """A bar for each level, with the trader's part in black."""
    ladder = _ladder(frame)
    picture = np.full((2 * LEVELS * ROW, WIDTH, 3), WHITE, np.uint8)
    largest = max((size for _, _, size, _ in ladder), default=1)
    asks = sum(side == "sell" for side, *_ in ladder)
    for row, (side, _, size, own) in enumerate(ladder, start=LEVELS - asks):
        stripe = picture[row * ROW + 1 : (row + 1) * ROW - 1]
        stripe[:, : _bar_length(size, largest, WIDTH)] = COLOURS[side]
        stripe[:, : _bar_length(own, largest, WIDTH)] = COLOURS["own"]
    return picture
