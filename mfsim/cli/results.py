"""What every verb does with its results."""

from pathlib import Path

from mfsim.report import page
from mfsim.report.document import Document


def write_report(document: Document, folder: Path) -> None:
    path = folder / "report.html"
    redrawn = " (redrawn)" if path.exists() else ""
    page.write(document, path)
    print(f"Report:  {path}{redrawn}")
