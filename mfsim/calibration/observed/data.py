"""All the order flow of a calibration, of which each fit sees a part."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mfsim.calibration.observed.day import Day, days_of
from mfsim.calibration.observed.sample import Sample
from mfsim.data.replay.order_flow import OrderFlow

Masks: TypeAlias = list[np.ndarray]  # for each day, a flag for each of its orders


@dataclass
class Data:
    flow: OrderFlow
    min_orders: int  # the floor that the fits allow for
    lot: float | None = None  # by default the flow's own

    @cached_property
    def days(self) -> list[Day]:
        return days_of(self.flow, self.lot)

    def everything(self) -> Masks:
        return [np.ones(len(day.orders), bool) for day in self.days]

    def begun(self, chosen: Masks) -> list[Day]:
        """The days whose first order is chosen."""
        return [day for day, mask in zip(self.days, chosen, strict=True) if mask[0]]

    def split(self, flags: np.ndarray) -> Masks:
        """Cut the flags of all orders into those of each day."""
        return np.split(flags, np.cumsum([len(day.orders) for day in self.days])[:-1])

    def sample(self, chosen: Masks | None) -> Sample:
        """Without `chosen`, the sample has every order."""
        used = self.flow.steps["used"].copy()
        if chosen is not None:
            used[used] = np.concatenate(chosen)
        return Sample.of(self.flow, used)
