import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import zeta

import mfsim
from mfsim.components.noise import autocovariance, memory_filter
from mfsim.components.signs import Fgn, Iid, Splitting


def take(component, count, seed=0, length=None):
    chunks, total = [], 0
    for chunk in component.draws(np.random.default_rng(seed), length):
        chunks.append(chunk)
        if (total := total + len(chunk)) >= count:
            return np.concatenate(chunks)[:count].astype(float)


def products(series, lags):
    return np.array([np.mean(series[lag:] * series[:-lag]) for lag in lags])


@pytest.mark.parametrize("length", [2_000_000, None])
def test_fgn_signs_follow_the_arcsine_law(length):
    signs = take(Fgn(0.77), 2_000_000, length=length)
    assert products(signs, (1, 10, 100)) == pytest.approx([0.300, 0.092, 0.032], abs=0.005)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.77, 0.95])
@pytest.mark.parametrize("length", [1, 2, 37])
def test_exact_noise_has_the_whole_covariance_matrix(hurst, length):
    rng = np.random.default_rng(0)
    samples = np.array([next(mfsim.fgn(hurst, rng, length)) for _ in range(4000)])
    lags = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    theory = ((lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + np.abs(lags - 1) ** (2 * hurst)) / 2
    assert np.abs(samples.T @ samples / 4000 - theory).max() < 0.08  # 3.5 standard errors, on the diagonal


@pytest.mark.parametrize("hurst", [0.05, 0.3, 0.55, 0.77, 0.9, 0.99])
def test_the_streams_autocorrelation_by_calculation(hurst):
    memory, lags = memory_filter(hurst), np.unique(np.rint(np.geomspace(1, 1e8, 300)))
    covariance = memory.gains[:, None] * memory.overlaps() * memory.gains
    weights = memory.direct * memory.gains + np.exp(-memory.rates) * covariance.sum(axis=1)
    acf = np.exp(-np.outer(lags - 1, memory.rates)) @ weights / (memory.direct**2 + covariance.sum())
    assert acf == pytest.approx(autocovariance(hurst, lags), rel=0.005)


def test_the_stream_remembers_across_chunks():
    # The mean of n values has the variance n^(2H − 2). Independent chunks would give half of it here.
    means = [np.mean([*itertools.islice(mfsim.fgn(0.9, np.random.default_rng(seed)), 3)]) for seed in range(600)]
    assert np.mean(np.square(means)) == pytest.approx((3 * 2**16) ** -0.2, rel=0.17)  # three standard errors


@pytest.mark.parametrize(("beta", "count"), [(1.46, 17), (1.8, 3), (1.5, 1)])
def test_splitting_against_its_exact_autocorrelation(beta, count):
    def theory(lag):
        picks = np.arange(lag)
        return stats.binom.pmf(picks, lag - 1, 1 / count) @ (zeta(beta, picks + 2) / zeta(beta)) / count

    # Many short runs, which also tests that each starts in the stationary state.
    lags = (1, 10, 100)
    found = np.array([products(take(Splitting(beta, count), 5000, seed), lags) for seed in range(300)])
    assert np.all(np.abs(found.mean(axis=0) - [theory(lag) for lag in lags]) < 3.5 * stats.sem(found))


def test_splitting_takes_its_defaults_from_the_stock():
    config = mfsim.simulate(sign="splitting", orders=1).summary["config"]["sign"]
    assert (config["beta"], config["hidden_orders"]) == (pytest.approx(1.46), 17)


def test_iid_is_a_fair_coin():
    signs = take(Iid(), 1_000_000)
    assert np.abs([signs.mean(), *products(signs, (1, 2, 10))]).max() < 0.004
