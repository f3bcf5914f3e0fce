"""Runs each page's examples in order, in an empty folder."""

import re
import shlex
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from mfsim.components.reactive import features
from mfsim.config import stocks
from mfsim.hooks import Hooks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FEWER = {"reproduce": ["orders=2e4", "replicates=2"], "impact": ["sizes=0.001", "replicates=2"]}
FEWER |= {verb: [] for verb in ("report", "export", "inspect", "resume=true", "--help")}
SMALLER = {"10_400": "10_004", "10, 24, 40": "2, 4, 1", "days=20": "days=2"}
# A quoted figure, what its page's examples found, and the tolerance.
QUOTED = {
    "traders.md": [(r"earns ([\d.]+) ticks", "gains['iid']", 0.3), (r"loses ([\d.]+) with", "-gains['fgn']", 0.5)],
    "gym.md": [(r"about (\d+) seconds of AAPL", "env.unwrapped._scales.interval", 0.5)],
}


def blocks(page):
    return re.findall(r"```(python|sh)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, cli, monkeypatch, request):
    monkeypatch.setitem(sys.modules, "example", module := types.ModuleType("example"))
    if page.name != "tutorial.md":
        request.getfixturevalue("without_scorecard")
    for language, code in blocks(page):
        if language == "python":
            for large, small in SMALLER.items():
                code = code.replace(large, small)
            exec(compile(code, page.name, "exec"), vars(module))
            continue
        for line in code.splitlines():
            assert line.startswith("python -m mfsim")
            words = shlex.split(line, comments=True)[3:]
            done = cli(*words, *FEWER.get("".join(words[:1]), ["orders=8000", "report=false"]))
            assert done.code == 0, f"{line}: {done.err}"
    for pattern, found, within in QUOTED.get(page.name, ()):
        assert eval(found, vars(module)) == pytest.approx(
            float(re.search(pattern, page.read_text("utf-8"))[1]), abs=within
        )


def test_the_quoted_facts_of_the_reactive_family():
    text = (ROOT / "docs/reactive.md").read_text("utf-8")
    misses = dict(re.findall(r"\| `(\w+_\d+)` \|.*\| ([\d.]+) \|", text))
    cards = {
        name: stocks.fitted(name)["scorecard"]["preset"] for name in stocks.options("stock") if stocks.fitted(name)
    }
    assert misses == {name: f"{card['families']['reactive']['miss']:.2f}" for name, card in cards.items()}
    ratios = np.array(re.findall(r"([\d.]+) \(([\d.]+)\)", text)[:24], float)
    assert "{:.2f}, against {:.2f}".format(*np.sqrt(np.mean(np.log(ratios) ** 2, axis=0))) in text
    assert f"the same {features.COUNT} features" in text


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings], page.name


def test_every_hook_and_page_is_documented():
    assert all(
        name in (ROOT / "docs/plugins.md").read_text("utf-8") for name in vars(Hooks) if name.startswith("mfsim_")
    )
    assert all(f"docs/{page.name}" in PAGES[0].read_text("utf-8") for page in PAGES[1:])
