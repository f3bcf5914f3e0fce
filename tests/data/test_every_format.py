"""One made-up market, written in every format, gives one fit."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mfsim.calibration.observed.sample import Sample
from mfsim.data.loading.reading import files_and_format, read_flow, replay_files
from mfsim.data.options import Options
from mfsim.families.empirical.tables import fit_tables
from mfsim.families.mike_farmer.fit import fit_parameters
from tests.calibration.observing import records
from tests.data.market import WRITERS, made_up

pytestmark = pytest.mark.filterwarnings("error::mfsim.MfsimWarning")


def written(factory, name, acts):
    WRITERS[name](acts, folder := factory.mktemp("format"))
    return folder


def contents(flow):
    """All that any fit can see."""
    before, after = records(flow.days[0], 5)
    return (
        flow.steps.tobytes(),
        before.tobytes(),
        after.tobytes(),
        flow.tick,
        flow.totals()["cancellations"],
        flow.warnings,
    )


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.generate])  # shrinking would take minutes
@given(st.integers(0, 10**6), st.integers(60, 400), st.sampled_from([300, 5000, 180_000]))
def test_any_market_gives_one_flow(tmp_path_factory, seed, orders, centre):
    flows = {}
    for name in WRITERS:
        files = files_and_format([written(tmp_path_factory, name, made_up(seed, orders, centre))], Options())
        flows[name] = contents(replay_files(*files, Options()))
    assert [name for name in flows if flows[name] != flows["events"]] == []


def test_the_fit_is_the_same(tmp_path_factory):
    acts = made_up()
    flows = [
        read_flow([written(tmp_path_factory, name, acts)], Options())[0] for name in ("events", "itch", "wind shenzhen")
    ]
    fits = [(fit_parameters(sample, 2), fit_tables(sample, 2)) for sample in map(Sample.of, flows)]
    assert fits[0] == fits[1] == fits[2]
    assert flows[0].totals()["transactions"] == sum(act.kind == "trade" for act in acts)
    assert flows[0].totals()["cancellations"] == sum(act.kind == "cancel" for act in acts)


@pytest.mark.parametrize(
    ("name", "out"), [("itch", "a.csv"), ("appl shenzhen", "b/a.parquet"), ("lobster", "a.csv.gz")]
)
def test_inspect_writes_a_cleaned_file_that_gives_the_same_flow(cli, tmp_path_factory, name, out):
    folder = written(tmp_path_factory, name, made_up(orders=300))
    done = cli("inspect", folder, f"out={out}")
    assert done.code == 0 and "a fit needs 500" in done.out and "09:30:00 to 09:32" in done.out
    assert ("2024-03-05" in done.out) == (name != "lobster") and "Tick      0.01" in done.out
    one, other = (replay_files(*files_and_format([Path(path)], Options()), Options()) for path in (folder, out))
    assert contents(one) == contents(other) and np.any(one.steps["transaction"])
    assert "exists" in cli("inspect", folder, f"out={out}").err


def test_inspect_counts_the_transactions_of_each_hour_when_a_file_runs_around_the_clock(cli, tmp_path_factory):
    acts = [act._replace(ms=(act.ms - 34_200_000) * 40) for act in made_up()]
    hours = Counter(act.ms // 3_600_000 for act in acts if act.kind == "trade")
    shown = cli("inspect", str(written(tmp_path_factory, "events", acts))).out
    assert len(hours) > 12 and ", ".join(f"{hour}h {count}" for hour, count in hours.items()) in shown
    assert "by hour" not in cli("inspect", str(written(tmp_path_factory, "events", made_up()))).out
