import json
import math
import shutil
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import mfsim
from mfsim.config import schema, stocks
from mfsim.config.calibrations import checked_fits
from mfsim.engine.book import heaps, state

FIXTURES = Path(__file__).parents[1] / "fixtures"
FOLDER = FIXTURES / "format3/calibration"
FIT = json.loads((FOLDER / "calibration.json").read_text())
EXTREMES = (-(10**30), -(10**9), -1, 0, 1e-300, 10**9, 10**30, math.inf, math.nan)
NOT_NUMBERS = ("1", True, [[1], [1, 2]], {"a": 1})
GONE = object()


def value_at(path):
    return reduce(getitem, (int(key) if key.isdigit() else key for key in path.split(".")), FIT)


def fields(path):
    """The paths of the numbers and arrays under this one. Of like items, the first and the last stand for all."""
    value = value_at(path)
    if isinstance(value, dict):
        return [found for key in value for found in fields(f"{path}.{key}")]
    if isinstance(value, list) and isinstance(value[0], dict):
        return fields(f"{path}.0") + fields(f"{path}.{len(value) - 1}")
    return [] if np.array(value).dtype.kind == "U" else [path]


def changed(path, value, whole=FIT):
    key, _, rest = path.partition(".")
    key, copy = int(key) if key.isdigit() else key, whole.copy()
    copy[key] = changed(rest, value, whole[key]) if rest else value
    if copy[key] is GONE:
        del copy[key]
    return copy


def filled(path, value, index=slice(None)):
    array = np.array(value_at(path), object)
    array.reshape(-1)[index] = value
    return array.tolist()


def saved(folder, fit):
    shutil.copytree(FOLDER, folder)
    (folder / "calibration.json").write_text(json.dumps(fit))
    return folder


def run_briefly(fit, path):
    """The names of the results that are not finite."""
    part = path.partition(".")[0]
    keys = {"family": part if part in ("empirical", "reactive") else "mike_farmer"}
    keys |= {"value": "none"} if part == "reactive" and "with_value" not in path else {}
    keys |= {"response": "square_root"} if part == "reactive" else {"warmup": 0}
    market = mfsim.Market(env := simpy.Environment(), calibration=fit, orders=200, **keys)
    trader = market.trader()
    if part == "reactive":
        trader.market_order("buy", 10)
    env.run(market.done)
    trades, quotes = market.result().trades, [market.bid, market.ask]
    results = {"quotes": market.to_price(quotes), "cash": trader.cash, "wealth": trader.wealth}
    results |= {f"trades.{name}": trades[name].to_numpy() for name in trades.column_names}
    return [name for name, values in results.items() if not np.isfinite(values).all()]


FIELDS = [path for part in ("parameters", "config.book", "empirical", "reactive") for path in fields(part)]


@pytest.mark.filterwarnings("ignore::mfsim.MfsimWarning")
@pytest.mark.parametrize("path", FIELDS)
@settings(max_examples=2)
@given(st.data())
def test_a_damaged_number_is_refused_or_runs(path, data):
    array = np.array(value_at(path))
    damaged = [filled(path, value) for value in EXTREMES]
    if array.ndim:
        index, axis = data.draw(st.integers(0, array.size - 1)), data.draw(st.integers(0, array.ndim - 1))
        damaged += [filled(path, value, index) for value in EXTREMES]
        damaged += [np.delete(array, 0, axis).tolist(), np.repeat(array, 2, axis).tolist(), []]
    for value in damaged:
        with suppress(mfsim.MfsimError):
            assert run_briefly(changed(path, value), path) == [], value


@pytest.mark.parametrize("path", FIELDS)
def test_what_is_not_a_number_is_refused_by_name(path):
    for value in (*NOT_NUMBERS, filled(path, True, 0), filled(path, math.nan, -1), filled(path, 10**400, 0)):
        with pytest.raises(mfsim.MfsimError, match=f"{path} must be .* calibrate again"):
            checked_fits(changed(path, value), "It")


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("parameters", []),
        ("config.book", None),
        ("reasons", 1),
        ("empirical.placement", []),
        ("empirical.placement.0.counts", filled("empirical.placement.0.counts", 2048)),
        ("empirical.placement.1.from_spread", 1),
        ("reactive.size", GONE),
        ("reactive.features.scales", [1, 1, 2]),
        ("reactive.session.currency_tick", GONE),
        ("reactive.session.opening.age", None),
        ("reactive.session.opening.age", [1, 2]),
        ("reactive.session.opening.side", filled("reactive.session.opening.side", 0)),
        ("reactive.session.opening.price", filled("reactive.session.opening.price", 5)),
        ("reactive.session.opening.price", filled("reactive.session.opening.price", 2**61 + 1, -1)),
        ("reactive.session.duration", 1e9),
        ("reactive.clock.pace", filled("reactive.clock.pace", 1e-10, 100)),
        ("reactive.clock.gaps", filled("reactive.clock.gaps", 1e-9)),
        ("reactive.clock.gaps", (np.array(value_at("reactive.clock.gaps")) * [[0], [1], [1]]).tolist()),
    ],
)
def test_other_damage_is_named(path, value):
    with pytest.raises(mfsim.MfsimError, match=f"damaged: .*{path}"):
        mfsim.simulate(calibration=mfsim.Calibration(changed(path, value), {}), orders=1)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("reactive.session.opening.age", -1e9),
        ("reactive.session.opening.age", filled("reactive.session.opening.side", -(10**9))),
        ("reactive.response.volume", -1),
    ],
)
def test_the_command_names_the_field(cli, tmp_path, path, value):
    folder = saved(tmp_path / "fit", changed(path, value))
    done = cli("calibration=fit", "family=reactive", "response=square_root")
    assert done.code == 2 and f"{path} must be" in done.err and "calibrate again" in done.err
    with pytest.raises(mfsim.MfsimError, match=path):
        mfsim.Calibration.load(folder)


def test_the_presets_and_the_saved_formats_pass():
    presets = [name for name in stocks.options("stock") if stocks.fitted(name)]
    assert presets
    for name in presets:
        checked_fits(stocks.fitted(name) | {"parameters": stocks.preset(name)}, name)
    for folder in FIXTURES.glob("*/calibration"):
        mfsim.Calibration.load(folder)


def test_unusual_calibrations_pass():
    session = FIT["reactive"]["session"]
    opening = {"side": [0, 0, 1, 1], "price": [-(2**61), -9, -7, 2**61], "size": [1] * 4}
    coarse = np.array(value_at("reactive.clock.gaps"))
    coarse[:, :, 1:] = coarse[..., :-1] = 0
    for path, value in (
        ("reactive.session", session | {"currency_tick": None, "opening": opening, "unknown": "field"}),
        ("reactive.clock.gaps", coarse),
        ("reactive.response", None),
        ("reactive.response.drift", -0.1),
        ("reactive", None),
        ("parameters.hurst", None),
        ("config.book.unknown", 1),
    ):
        checked_fits(changed(path, value), path)


def test_the_limits_are_the_engines():
    assert (schema.LARGE, schema.INSTANT) == (state.LARGEST_SIZE, state.INSTANT)
    assert schema.FARTHEST == heaps.FARTHEST_KEY


@pytest.mark.parametrize("part", ["scorecard", "observed", "predicted", "holdout", "hypotheses", "errors"])
def test_damage_to_what_only_reports_read(cli, tmp_path, part):
    fit = mfsim.Calibration.load(saved(tmp_path / "fit", changed(part, "text")))
    done = cli("report", "fit")
    assert done.code == 2 and "damaged" in done.err
    uses = [fit.figures, lambda: fit.save(tmp_path / "copy", report=True)]
    uses += [fit._repr_html_] * (part not in ("holdout", "hypotheses"))
    for use in uses:
        with pytest.raises(mfsim.MfsimError, match="damaged"):
            use()


def test_damage_to_the_description_of_the_data(tmp_path):
    with pytest.raises(mfsim.MfsimError, match="damaged: data must be"):
        mfsim.Calibration.load(saved(tmp_path / "fit", changed("data", "text")))
