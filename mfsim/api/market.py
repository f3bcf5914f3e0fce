"""Market."""

import dataclasses
import warnings
from typing import Any

import simpy

from mfsim.api.run import Run
from mfsim.config.dotted import nested
from mfsim.config.resolution import GROUPS, resolve
from mfsim.engine.market import Venue
from mfsim.errors import MfsimError, MfsimWarning
from mfsim.registry import COMPONENT_GROUPS
from mfsim.run import simulation, summary
from mfsim.run.records import Records
from mfsim.run.run_data import RunData


class Market(Venue):
    """The market inside your own SimPy environment. One background order arrives at each whole time.

    It takes the keys of `simulate`. Without `orders` the flow never ends, so give `env.run` an `until`. Prices are
    whole ticks of log price.
    """

    def __init__(self, env: simpy.Environment, *, orders: float | None = None, **keys: Any) -> None:
        if not isinstance(env, simpy.Environment):
            raise MfsimError(f"Market needs a simpy.Environment first, not {env!r}.")
        self._config = self._current = resolve(keys | {"orders": orders})
        self._shocks: list[dict[str, Any]] = []
        settings = self._config.keys
        self._records = Records(self._config.model.tick, settings.record == "events")
        flow = simulation.new_flow(self._config)
        super().__init__(env, flow, settings.orders, self._records, settings.record == "events")
        self.done.callbacks.append(self._warn_of_early_end)

    def shock(self, **changes: Any) -> None:
        """Change the model from the next order on, as in `shock(cancel={"A": 3})`."""
        for key in changes:
            if key.partition(".")[0] not in (*GROUPS, "book"):
                raise MfsimError(f"A shock cannot change {key!r}. It can change: {', '.join(GROUPS)}, book.")
        old, new = self._current, resolve(nested(changes, GROUPS, self._current.given))
        if new.model.tick != old.model.tick:
            raise MfsimError("A shock cannot change stock.tick: orders are resting on that lattice.")
        kept = {
            group: getattr(old.model, group)
            for group in COMPONENT_GROUPS
            if new.resolved[group] == old.resolved[group] and not any(key.partition(".")[0] == group for key in changes)
        }
        new = dataclasses.replace(new, model=dataclasses.replace(new.model, **kept))
        self._flow.adopt(new.model)
        self._current = new
        changed = {key: value for key, value in new.resolved.items() if value != old.resolved[key]}
        self._shocks.append({"step": self.step, "config": changed, "components": new.packages})

    def result(self) -> Run:
        """Everything so far. The market can go on afterwards."""
        self._flow.flush()
        status, reason = self._outcome()
        head = summary.outline(self._config, status, reason, self._flow)
        if self._shocks:
            head["shocks"] = list(self._shocks)
        if self._shocks or self._desk.used:
            head["command"] = None
        return Run(RunData(head, self._records.tables(), simulation.measures(self._config, self._flow, self._records)))

    def _outcome(self) -> tuple[str, str | None]:
        if self._abandoned:
            return self._abandoned
        if self._runaway:
            return "runaway", summary.runaway_reason(self._flow)
        if self._config.keys.orders not in (None, self.step):
            return "interrupted", f"Taken after {self.step:,} orders, before the end."
        return "ok", None

    def _warn_of_early_end(self, _: simpy.Event) -> None:
        if reason := self._outcome()[1]:
            warnings.warn(reason, MfsimWarning, stacklevel=2)

    def __repr__(self) -> str:
        return f"<Market after {self.step:,} orders: bid {self.bid}, ask {self.ask}>"
