"""Impact."""

import csv
import json
from pathlib import Path

import pytest

import mfsim
from mfsim.studies.impact import _law


def test_the_law_is_read_from_exact_figures():
    rows = [{"share_of_volume": x, "impact": 0.02 * 0.7 * x**0.5, "error": 1e-5} for x in (0.001, 0.004, 0.02)]
    law = _law(rows, 0.02)
    assert (law["exponent"]["value"], law["prefactor"]["value"]) == pytest.approx((0.5, 0.7))
    assert _law([row | {"error": 1} for row in rows], 0.02)["exponent"]["value"] is None


def test_the_papers_model_has_a_linear_impact(cli):
    done = cli("impact", "sizes=[0.002,0.02]", "replicates=150", "report=false", "hydra.run.dir=a")
    assert done.code == 0 and "imposes" not in done.out and "already holds" in cli("impact", "hydra.run.dir=a").err
    assert json.loads(Path("a/impact.json").read_text())["exponent"]["value"] == pytest.approx(1, abs=0.3)


def test_the_square_root_is_imposed_with_its_y_and_decays(cli):
    keys = "stock=es_2023", "response=square_root", "response.Y=1", "sizes=[0.002,0.01]", "replicates=4"
    done, study = cli("impact", *keys, "hydra.run.dir=a"), json.loads(Path("a/impact.json").read_text())
    rows = list(csv.DictReader(Path("a/impact.csv").read_text().splitlines()))
    assert (
        done.code == 0
        and "does not predict" in done.out
        and "does not predict" in Path("a/report.html").read_text("utf-8")
    )
    assert study["prefactor"]["value"] == pytest.approx(1, rel=0.15) and abs(study["exponent"]["value"] - 0.5) < 0.05
    assert 0 < float(rows[1]["impact_after"]) < float(rows[1]["impact"]) and cli("report", "a").code == 0
    assert float(rows[1]["share_of_volume"]) == pytest.approx(0.01, rel=0.02) and float(rows[1]["error"]) > 0


def test_impact_on_a_real_day(cli):
    mfsim.simulate(stock="aapl_2012", orders=20_000, record="events").save("day")
    done = cli("impact", "replay=day", "sizes=[0.004,0.01,0.02]", "hydra.run.dir=a")  # over 4 seconds of its volume
    study = json.loads(Path("a/impact.json").read_text())
    assert done.code == 0 and "a replay of" in done.out and "no place" in cli("impact", "day", "sign=iid").err
    assert study["prefactor"]["value"] == pytest.approx(0.5, rel=0.15) and abs(study["exponent"]["value"] - 0.5) < 0.05
    assert 0 < study["sizes"][0]["cost"] < study["sizes"][-1]["cost"]


def test_with_no_trader_the_response_changes_nothing():
    one, other = (mfsim.simulate(stock="aapl_2012", orders=5000, response=name) for name in ("fitted", "square_root"))
    assert one.trades == other.trades and "imposes" in other.summary["note"]


@pytest.mark.parametrize("words", [["sizes=3"], ["sizes=[0.2]"], ["response=square_root"], ["participation=0"]])
def test_bad_requests(cli, words):
    done = cli("impact", *words)
    assert done.code == 2 and words[0].partition("=")[0] in done.err and not list(Path().iterdir())


def test_a_few_replicates_give_the_law_no_error(cli):
    assert cli("impact", "sizes=0.01", "replicates=3", "report=false", "hydra.run.dir=a").code == 0
    law = json.loads(Path("a/impact.json").read_text())["prefactor"]
    assert law["value"] is not None and law["error"] is None
