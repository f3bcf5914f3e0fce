"""The `response` group: how a market in a session, or a replay, answers traders."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from mfsim.config.keys import RESPONSES
from mfsim.errors import MfsimError, unknown
from mfsim.files import plain
from mfsim.parameters import build, parameter
from mfsim.trading.exchange.rules import ImpactLaw

IMPOSED = "response=square_root imposes the square-root law on traders' impact. The model does not predict it."
GAMEABLE = (
    "response=fitted can be gamed: simple round trips earn hundreds of basis points in it. It is for research on how "
    "order flow reacts. To judge a strategy, use response=square_root."
)
MOST_TERMS = 16
SHORTEST_DECAY = 1e-6
LONGEST_DECAY = 1e12


@dataclass
class SquareRoot:
    Y: float = parameter(0.5, at_least=0, at_most=10)
    decay: object = 4680.0  # in seconds: a fifth of a day of six and a half hours
    weights: object = None

    def law(self) -> ImpactLaw:
        decays = _numbers(self.decay, SHORTEST_DECAY, LONGEST_DECAY)
        if not 0 < len(decays) <= MOST_TERMS:
            raise MfsimError(
                f"response.decay must be seconds from {SHORTEST_DECAY:g} to {LONGEST_DECAY:g}, or a list of up to "
                f"{MOST_TERMS} of them, not {self.decay!r}."
            )
        weights = _numbers(1 if self.weights is None else self.weights, 0, 1)
        if len(weights) != len(decays) or not math.isclose(sum(weights), 1, abs_tol=1e-6):
            raise MfsimError(
                "response.weights must give each response.decay a share, and the shares must add up to 1, as in "
                f"'response.decay=[60,4680]' 'response.weights=[0.4,0.6]'. They are {self.weights!r}."
            )
        return ImpactLaw(self.Y, decays, weights)


def _numbers(value: object, low: float, high: float) -> tuple[float, ...]:
    """One number, or a list of them. The result is empty unless all are in the range."""
    listed = plain(value)
    items = listed if isinstance(listed, list) else [listed]
    if all(isinstance(item, Real) and not isinstance(item, bool) and low <= float(item) <= high for item in items):
        return tuple(map(float, items))
    return ()


class Response(NamedTuple):
    law: ImpactLaw | None  # None is response=fitted
    is_default: bool = True
    warning: str | None = None  # for a trader's first order

    @property
    def settings(self) -> dict[str, Any]:
        """The keys that give this response."""
        if self.law is None:
            return {"name": "fitted"}
        settings = {"name": "square_root", "Y": self.law.Y}
        if len(self.law.decays) == 1:
            return settings | {"decay": self.law.decays[0]}
        return settings | {"decay": list(self.law.decays), "weights": list(self.law.weights)}


def response_of(given: Mapping[str, Any], in_session: bool, reader: str | None = None) -> Response:
    """`reader` names a user's own component that reads the market. It may be meant to see traders."""
    values = {key: value for key, value in given.items() if value is not None}
    usual = "square_root" if in_session and not reader else "fitted"
    chosen = values.pop("name", None)
    name = ("square_root" if values and in_session else usual) if chosen is None else chosen
    if name not in RESPONSES:
        raise unknown("response", name, RESPONSES)
    if name == "fitted":
        for key in values:
            raise MfsimError(
                f"response.{key} is not a key of response=fitted. Y, decay and weights go with response=square_root."
            )
        why = f"{reader} reads the market, so the response stays fitted, and the flow sees traders' orders. "
        return Response(None, name == usual, why * (chosen is None) + GAMEABLE if in_session else None)
    law = build(SquareRoot, values, "response.").law()
    if not in_session:
        raise MfsimError(
            "response=square_root needs a session or a replay. Use a fitted family with a clock, or stock=aapl_2012."
        )
    return Response(law, name == usual and law == SquareRoot().law())
