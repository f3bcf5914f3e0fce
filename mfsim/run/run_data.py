"""A run's results, in memory or in a folder."""

import shutil
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from mfsim import parquet, saved
from mfsim.errors import MfsimError
from mfsim.files import atomic, claim, plain, write_json
from mfsim.run import summary
from mfsim.run.measures import Measures

READ_AT_ONCE = 2**27  # bytes. A larger table stays on disk until it is used


class RunData:
    """A run without its figures, which `mfsim.Run` adds.

    With `measures`, its statistics are still to be computed.
    """

    def __init__(self, head: dict[str, Any], tables: dict[str, Any], measures: Measures | None) -> None:
        self.head = head
        self._tables = tables  # each a pyarrow.Table or a Path
        self._measures = measures

    @classmethod
    def load(cls, folder: Path) -> "RunData":
        head, diagnostics = saved.read_run(folder)
        names = ["trades", "events"] if head["config"]["record"] == "events" else ["trades"]
        result = cls(head, {name: folder.absolute() / f"{name}.parquet" for name in names}, None)
        result.diagnostics = diagnostics
        for name, path in result._tables.items():
            rows = parquet.opened(parquet.footer, path)[0]
            if name == "trades" and rows != head["flow"]["transactions"]:
                raise MfsimError(f"{path} does not belong to the summary beside it. Restore it, or run it again.")
            if path.stat().st_size < READ_AT_ONCE:
                result.table(name)
        return result

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summary.completed(self.head, self._measures) if self._measures else self.head

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        assert self._measures
        return summary.diagnostics(self._measures)

    def curves(self, names: Iterable[str]) -> dict[str, Any]:
        """Return some of the diagnostics' curves, without the cost of the others."""
        assert self._measures
        return plain(self._measures.curves(names))

    def book(self) -> dict[str, Any] | None:
        """Return the diagnostics' heat map, without the cost of the curves."""
        assert self._measures
        return self._measures.heat_map()

    def table(self, name: str) -> pa.Table | None:
        if isinstance(self._tables.get(name), Path):
            self._tables[name] = parquet.opened(parquet.read, self._tables[name])
        return self._tables.get(name)

    def save(self, folder: Path) -> None:
        whole = self.summary
        diagnostics = self.diagnostics
        claim(folder)
        write_json(folder / "summary.json", self.head | saved.INCOMPLETE)
        for name, table in self._tables.items():
            with atomic(folder / f"{name}.parquet") as partial:
                if isinstance(table, Path):
                    shutil.copyfile(table, partial)
                else:
                    with parquet.writer(partial, table.schema) as writer:
                        writer.write_table(table)
        saved.finish_run(folder, whole, diagnostics)

    def __getstate__(self) -> dict[str, Any]:
        # The series behind the measures do not pickle, and a process pool needs to send runs back.
        return vars(self) | {"summary": self.summary, "diagnostics": self.diagnostics, "_measures": None}
