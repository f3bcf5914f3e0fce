"""Runs each page's examples in order, in an empty folder."""

import re
import shlex
import sys
import types
from pathlib import Path

import pytest

from mfsim.hooks import Hooks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FEWER = {"reproduce": ["orders=2e4", "replicates=2"], "report": [], "export": [], "inspect": [], "resume=true": []}


def blocks(page):
    return re.findall(r"```(python|sh)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "example", module := types.ModuleType("example"))
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
            continue
        for line in code.splitlines():
            assert line.startswith("python -m mfsim")
            words = shlex.split(line, comments=True)[3:]
            done = cli(*words, *FEWER.get("".join(words[:1]), ["orders=2e4"]))
            assert done.code == 0, f"{line}: {done.err}"


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower(), f"{page.name}: {anchor}"


def test_every_hook_and_page_is_documented():
    assert all(
        name in (ROOT / "docs/plugins.md").read_text("utf-8") for name in vars(Hooks) if name.startswith("mfsim_")
    )
    assert all(f"docs/{page.name}" in PAGES[0].read_text("utf-8") for page in PAGES[1:])
