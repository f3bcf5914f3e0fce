"""Components share work for one order through `share_features` and `market.features`."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import simpy

import mfsim
from mfsim.config.resolution import resolve
from mfsim.engine.compiler.methods import sharing_rows
from mfsim.engine.parts import PLACE_FEATURES, SIGN_FEATURES, SIZE_FEATURES
from mfsim.engine.view.record import LEVELS, MARKET
from mfsim.families.reactive.components import features as known
from mfsim.families.reactive.components import kinds
from mfsim.run.simulation import new_flow
from mfsim.testing import check_component

COMPILED = pytest.mark.filterwarnings("error::mfsim.MfsimWarning")
IN_PYTHON = pytest.mark.filterwarnings("ignore:.*cannot compile")
SHORT = {"orders": 3000, "warmup": 0}


@dataclass
class Sharing:
    scale: float = 1.0

    def share_features(self, features, market):
        features[0] += self.scale * market.spread  # they start at 0
        features[-1] = market.side


@dataclass
class SharingSign(Sharing):
    def choose(self, draw, market):
        return 1 if draw < 0.5 + 0.01 * (market.features[0] % 2) else -1


@dataclass
class SharingSize(Sharing):
    def choose(self, draw, market):
        right = market.features[0] == self.scale * market.spread and market.features[-1] == -1 and market.side >= 0
        return 1 + market.features[0] % 3 if right else -1.0


@dataclass
class SlowSign(SharingSign):
    def share_features(self, features, market):
        super().share_features(features, market)


@dataclass
class Reader(mfsim.ReactiveFeatures):
    depth: float = 0.1  # the name of a function that the base class calls

    def choose(self, draw, market):
        return 1 if draw < 0.5 + self.depth * market.features[-1] else -1


def sharers(**keys):
    return list(sharing_rows(new_flow(resolve(keys)).model.components))


def test_equal_features_are_taken_once():
    assert sharers(sign=SharingSign, size=SharingSize, **SHORT) == [SIGN_FEATURES]
    assert sharers(sign=SharingSign, size=SharingSize(2.0), **SHORT) == [SIGN_FEATURES, SIZE_FEATURES]
    assert sharers(stock="aapl_2012") == sharers(stock="aapl_2012", sign=Reader) == [SIGN_FEATURES]
    assert sharers(stock="aapl_2012", sign="iid") == [PLACE_FEATURES]
    assert sharers(stock="aapl_2012", sign=SharingSign) == [SIGN_FEATURES, PLACE_FEATURES]


@pytest.mark.parametrize("sign", ["iid", SharingSign(), SharingSign(2.0)], ids=["none", "equal", "other"])
@COMPILED
def test_a_component_finds_its_own_features_whoever_came_before(sign):
    check_component("size", SharingSize(), sign=sign)


@COMPILED
def test_the_reactive_features_are_the_same_compiled_and_in_python():
    check_component("sign", Reader, stock="aapl_2012")


@IN_PYTHON
def test_features_that_are_taken_in_python_give_the_same_run():
    slow, quick = (mfsim.simulate(sign=sign, size=SharingSize, **SHORT).trades for sign in (SlowSign, SharingSign))
    assert slow == quick


def test_features_that_differ_when_compiled_are_taken_in_python():
    class Wrapping(SharingSign):
        def share_features(self, features, market):
            features[0] = np.float64(np.uint8(200) + np.uint8(100))  # only Python wraps around

        def choose(self, draw, market):
            return 1 if draw < market.features[0] / 100 else -1

    class Wrapped(Wrapping):
        def share_features(self, features, market):
            features[0] = 44.0

    with pytest.warns(mfsim.MfsimWarning, match=r"share_features.*they differ"):
        run = mfsim.simulate(sign=Wrapping, **SHORT)
    assert run.trades == mfsim.simulate(sign=Wrapped, **SHORT).trades


def test_a_feature_beyond_the_end_stops_the_run():
    class Beyond(SharingSign):
        def share_features(self, features, market):
            features[len(features)] = 1.0

    with pytest.raises(mfsim.MfsimError, match=r"share_features.*IndexError"):
        mfsim.simulate(sign=Beyond, **SHORT)


@IN_PYTHON
def test_a_plugin_reads_the_features_of_its_own_order():
    pairs = []

    class Watcher(Reader):
        def choose(self, draw, market):
            pairs.append((market.features[: known.COUNT].copy(), np.concatenate(known.features(market, self._scales))))
            return 1 if draw < 0.5 else -1

    mfsim.simulate(stock="aapl_2012", sign=Watcher, orders=200)
    np.testing.assert_allclose(*zip(*pairs, strict=True), atol=1e-9, equal_nan=False)


def test_the_next_component_takes_the_features_after_a_shock():
    market = mfsim.Market(env := simpy.Environment(), sign=SharingSign, size=SharingSize, warmup=0)
    for sign in ("iid", SharingSign(2.0), SharingSign()):
        market.shock(sign=sign)
        env.run(env.now + 300)  # a size that finds other features stops the run
    assert market.step == 900


@pytest.mark.parametrize("how", ["copy", "pickle"])
def test_a_copy_has_the_same_future(how):
    market = mfsim.Market(simpy.Environment(), stock="aapl_2012")
    market.env.run(10)
    market.shock(sign="iid")
    other = market.copy(simpy.Environment(10)) if how == "copy" else pickle.loads(pickle.dumps(market))
    for one in (market, other):
        one.env.run(one.env.now + 20)
    assert market.result().trades == other.result().trades


@pytest.mark.parametrize("stride", [1, 2, 7, 40])
def test_an_octave_can_be_joined_if_it_holds_a_level_and_opened_if_it_has_room(stride):
    record, depths = (
        np.zeros((), MARKET),
        np.append(0, np.cumsum(np.random.default_rng(1).integers(stride, size=63) + 1)),
    )
    record["prices"][1], record["levels"] = 1000 + depths, LEVELS
    bits = kinds.possible(mfsim.MarketRecord(record), 1, 100)
    counts = np.bincount(np.minimum(np.frexp(depths[1:])[1], kinds.OCTAVES) - 1, minlength=kinds.OCTAVES)
    for index, count in enumerate(counts):
        assert (bits >> kinds.JOINS + index & 1, bits >> kinds.OPENS + index & 1) == (count > 0, count < 2**index)
