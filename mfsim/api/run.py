"""simulate, Run and load."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from mfsim.config.resolution import resolve
from mfsim.engine.trader import whole
from mfsim.errors import MfsimWarning
from mfsim.report import page, runs, tables
from mfsim.report.document import Document
from mfsim.run import simulation
from mfsim.run.run_data import RunData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """The results of `simulate`, `load` or `Market.result`."""

    def __init__(self, result: RunData) -> None:
        self._result = result

    @property
    def trades(self) -> pa.Table:
        """One row for each transaction: step, sign, spread, mid, size, book_size and trader."""
        return self._result.table("trades")

    @property
    def events(self) -> pa.Table | None:
        """Every placement, cancellation and fill, if the run had record="events"."""
        return self._result.table("events")

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json, computed on first use."""
        return self._result.summary

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The contents of diagnostics.json: the curves behind the figures."""
        return self._result.diagnostics

    def returns(self, transactions: int = 1) -> np.ndarray:
        """Changes of the log mid over this many transactions, without overlap."""
        return np.diff(self.trades["mid"].to_numpy()[:: whole("transactions", transactions, 1)])

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures, by name."""
        return figures_of(self._document())

    def save(self, folder: str | os.PathLike[str], *, report: bool = False) -> None:
        """Write the run to a folder that holds no results yet, with report.html on request."""
        path = Path(folder).expanduser()
        self._result.save(path)
        if report:
            page.write(self._document(), path / "report.html")

    def _document(self) -> Document:
        return runs.document([runs.Shown("This run", self.summary, self.diagnostics["curves"])])

    def __repr__(self) -> str:
        head = self._result.head
        return f"<Run {tables.describe(head)}: {head['flow']['orders']:,} orders, {head['status']}>"

    def _repr_html_(self) -> str:
        notes = [note for note in (self.summary["reason"], self.summary["note"], tables.UNITS) if note]
        return page.fragment(repr(self)[1:-1], tables.run_table(self.summary), " ".join(notes))


def simulate(
    *,
    stock: Any = None,
    sign: Any = None,
    placement: Any = None,
    cancel: Any = None,
    execution: str | None = None,
    calibration: Any = None,
    orders: float = 1_000_000,
    seed: int = 0,
    **keys: Any,
) -> Run:
    """Run the model, and write nothing. The keys are those of the command line.

    A group takes an option's name, a mapping such as `{"name": "poisson", "rate": 0.03}`, or a component object.
    Dotted keys work too, as in `**{"stock.alpha": 1.5}`. A runaway book ends the run early, with a warning. Ctrl-C
    raises a KeyboardInterrupt whose `run` holds what was computed.
    """
    groups = {"stock": stock, "sign": sign, "placement": placement, "cancel": cancel, "execution": execution}
    config = resolve(groups | {"calibration": calibration, "orders": orders, "seed": seed} | keys)
    config.keys.length()
    with simulation.deferred_interrupt() as stop:
        run = Run(simulation.in_memory(config, stop))
    if stop.is_set():
        interrupt = KeyboardInterrupt("The orders so far are in this exception's `run`.")
        vars(interrupt)["run"] = run
        raise interrupt
    if run._result.head["reason"]:
        warnings.warn(run._result.head["reason"], MfsimWarning, stacklevel=2)
    return run


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a saved run. It needs none of the plugins that made it."""
    return Run(RunData.load(Path(folder).expanduser()))


def figures_of(document: Document) -> dict[str, "Figure"]:
    from mfsim.report import drawing

    return {chart.name: drawing.figure(chart) for chart in document.charts()}
