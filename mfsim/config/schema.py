"""Rules for stored numbers and their shapes. Compiled code reads those numbers without bounds checks.

The ranges are far wider than any fit needs. They keep a run safe, and do not judge whether it is plausible.
"""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mfsim.errors import MfsimError

SMALL = 1e-12
LARGE = 1e12  # the engine takes no size above it
FARTHEST = 2**61  # in ticks. The replay puts stub orders no farther, and beyond it the engine would cross the book
INSTANT = 2.0**-30  # the engine rounds each wait to a multiple of this
WIDEST = 100  # in log price: the usual distance of an order from the quotes. Far beyond it, prices overflow


class Numbers(NamedTuple):
    """One number, or nested lists of them. A length in `shape` may be a range."""

    low: float
    high: float
    shape: tuple[int | range, ...] = ()
    whole: bool = False


class Flag(NamedTuple):
    """True or false."""


class Text(NamedTuple):
    """Any string."""


class OrNull(NamedTuple):
    rule: "Rule"


class ListOf(NamedTuple):
    rule: "Rule"
    most: int


# A dict gives the rules of a mapping's fields. A name that ends in "?" may be missing. Other fields are ignored.
Rule: TypeAlias = Numbers | Flag | Text | OrNull | ListOf | dict[str, "Rule"]


def require(holds: bool | np.bool_, path: str, wanted: str) -> None:
    if not holds:
        raise MfsimError(f"{path} must {wanted}.")


def check(value: Any, rule: Rule, path: str = "") -> None:
    if isinstance(rule, Numbers):
        require(_fits(value, rule), path, f"be {_in_words(rule)}")
    elif isinstance(rule, Flag):
        require(isinstance(value, bool), path, "be true or false")
    elif isinstance(rule, Text):
        require(isinstance(value, str), path, "be text")
    elif isinstance(rule, OrNull):
        if value is not None:
            check(value, rule.rule, path)
    elif isinstance(rule, ListOf):
        require(isinstance(value, list) and 0 < len(value) <= rule.most, path, f"be a list of 1 to {rule.most} items")
        for index, item in enumerate(value):
            check(item, rule.rule, f"{path}.{index}")
    else:
        require(isinstance(value, Mapping), path, "be a mapping")
        for key, inner in rule.items():
            name = key.removesuffix("?")
            if name in value or name == key:
                # `...` fits no rule, so the error for a missing field says what it must be.
                check(value.get(name, ...), inner, f"{path}.{name}" if path else name)


def _fits(value: object, rule: Numbers) -> bool:
    try:
        items = np.array(value, object)  # as floats, true and "1" would pass for 1
        lengths = (wanted if isinstance(wanted, range) else (wanted,) for wanted in rule.shape)
        if items.ndim != len(rule.shape) or any(n not in one for n, one in zip(items.shape, lengths, strict=True)):
            return False
        types = set(map(type, items.ravel().tolist()))
        if bool in types or not all(issubclass(one, Integral if rule.whole else Real) for one in types):
            return False
        numbers = items.astype(np.int64 if rule.whole else float)
    except (ValueError, OverflowError):
        return False
    # As Python numbers, which compare exactly. NaN fails.
    return not numbers.size or rule.low <= numbers.min().item() <= numbers.max().item() <= rule.high


def _in_words(rule: Numbers) -> str:
    kind = "whole number" if rule.whole else "number"
    limits = f"from {rule.low:g} to {rule.high:g}"
    lengths = " by ".join(f"({n[0]:,} to {n[-1]:,})" if isinstance(n, range) else str(n) for n in rule.shape)
    return f"{lengths} {kind}s, each {limits}" if lengths else f"a {kind} {limits}"
