"""A short form of the blind search of benchmarks/free_money.py."""

import pytest

from benchmarks.free_money import Effort, Rest, Rule, judge, measure, search, simulated_starts
from tools.presets import SOURCES

SHORT = Effort(rules=(10, 2, 1), seeds=(2, 2, 8), least_share=0.03)


@pytest.mark.parametrize("stock", SOURCES)
def test_the_search_finds_no_free_money_under_the_square_root_law(stock):
    findings = search(stock, "square_root", SHORT)
    assert findings and not [str(finding) for finding in findings if finding.flagged]


def test_a_longer_search_finds_it_under_the_fitted_response():
    """Few random rules pay even there, so it takes more of them to be sure of meeting one."""
    assert search("msft_2012", "fitted", SHORT._replace(rules=(40, 3, 1)))[0].flagged


def test_a_huge_passive_buyer_cannot_sell_into_its_own_impact():
    """If impact came late, this would earn several spreads."""
    scale, at_the_best = measure(stock="aapl_2012"), Rest(behind=0, every=5, patience=400)
    rule = Rule(scale.volume // 3, way_in=at_the_best, hold=400, way_out=at_the_best, trips=4)
    starts = [simulated_starts("aapl_2012", response, range(5)) for response in ("square_root", {"Y": 0})]
    (finding,) = judge([rule], *starts, scale)
    assert finding.gain.error > 0, "a rule that never trades is never flagged"
    assert not finding.flagged
