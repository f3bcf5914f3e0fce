"""The JSON files of a run's folder. summary.json says `incomplete` until every other file is whole."""

from pathlib import Path
from typing import Any

from mfsim.errors import MfsimError
from mfsim.files import read_json, write_json

INCOMPLETE = {"status": "incomplete", "reason": "It is still running, or it was killed before it finished."}


def finish_run(folder: Path, summary: dict[str, Any], diagnostics: dict[str, Any]) -> None:
    write_json(folder / "diagnostics.json", diagnostics)
    write_json(folder / "summary.json", summary)


def read_summary(folder: Path) -> dict[str, Any]:
    if not folder.is_dir():
        raise MfsimError(f"{folder} is not a folder. Give the folder of a saved run.")
    if not (folder / "summary.json").exists():
        if any(folder.glob("*.parquet*")):
            raise MfsimError(f"The run in {folder} is incomplete: it has no summary.json. Run it again.")
        raise MfsimError(f"{folder} holds no run: it has no summary.json. In a sweep, each job has a subfolder.")
    return read_json(folder / "summary.json", ("status",))


def read_run(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summary and the diagnostics of a run that has results."""
    summary = read_summary(folder)
    if summary["status"] == "incomplete":
        raise MfsimError(f"The run in {folder} is incomplete. {summary.get('reason') or INCOMPLETE['reason']}")
    if summary["status"] != "ok" and not summary.get("stats"):
        raise MfsimError(f"The run in {folder} has no results. {summary.get('reason')}")
    for key in ("stats", "flow", "config"):
        if not isinstance(summary.get(key), dict):
            raise MfsimError(f"{folder / 'summary.json'} is damaged: it has no valid {key!r}.")
    return summary, read_json(folder / "diagnostics.json", ("curves",))


def read_recorded(folder: Path) -> dict[str, Any]:
    """The summary of a run that kept its events."""
    summary = read_run(folder)[0]
    if summary["config"]["record"] != "events":
        raise MfsimError(f"The run in {folder} kept only its trades. Run it again with record=events.")
    return summary
