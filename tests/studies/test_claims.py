import pytest

from mfsim.studies import claims


def replicates(*values):
    keys = ("tail_abs_return", "tail_spread", "std_abs_return")
    return [{"stats": {key: {"value": value, "error": None} for key in keys}} for value in values]


@pytest.mark.parametrize(
    ("iid", "verdict"), [((4, 4.1), "reproduced"), ((2, 2.1), "NOT reproduced"), ((2.9, 3.3), "inconclusive")]
)
def test_a_verdict_follows_the_figures(iid, verdict):
    assert claims.thinner_tails(replicates(3, 3.1), replicates(*iid))["verdict"] == verdict


def test_the_other_verdicts_can_go_either_way():
    def memory(level):
        return claims.return_memory([{"curves": {"acf_return": {"x": [1, 300], "y": [level, level]}}}])["verdict"]

    def volatility(value):
        return claims.volatility_memory({"hurst_abs_return": {"value": value, "error": 0.01}})["verdict"]

    def floor(*values):
        return claims.floor_matters(replicates(3, 3.01), replicates(*values), 2)["verdict"]

    assert memory(0.01) == volatility(0.63) == floor(2, 2.01) == "reproduced"
    assert memory(0.001) == volatility(0.55) == floor(3.01, 3.02) == "NOT reproduced"
