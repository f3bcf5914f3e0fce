"""The trader's view of the real data, beside that of the reactive family's sessions."""

import math
from typing import Any

import numpy as np

from mfsim.calibration.observed.traders_view import GAINS, HORIZONS, MEASURES, View
from mfsim.calibration.scorecard.trials import band_of
from mfsim.families.reactive.fitting.balance import FITTED

MOVES = ("move", "long_move")


def compared_views(real: View, sessions: list[View], naive: View | None, wait: float, fitted: bool) -> dict[str, Any]:
    """Gains and moves are in real mean spreads. `fitted` if the fit has seen these data."""

    def in_spreads(view: View) -> dict[str, float]:
        return {name: value / (real.spread if name in GAINS + MOVES else 1) for name, value in view.measures.items()}

    observed, simulated = in_spreads(real), [in_spreads(view) for view in sessions]
    bands = {name: band_of([one[name] for one in simulated]) for name in MEASURES}
    curves = np.reshape([view.markouts for view in sessions], (-1, len(HORIZONS))) / real.spread
    return {
        "wait": wait,
        "spread": real.spread,
        "observed": observed,
        "simulated": bands,
        "naive": naive and in_spreads(naive),
        # The saving is close to a function of the markout and the fill rate, so it is no independent test.
        "fitted": [name for name in MEASURES if fitted and name in (*FITTED, "saving")],
        "gap": gap({name: band["value"] for name, band in bands.items()}, observed),
        "naive_gap": naive and gap(in_spreads(naive), observed),
        "markouts": {
            "seconds": np.multiply(HORIZONS, wait),
            "observed": np.divide(real.markouts, real.spread),
            "simulated": [band_of(column.tolist()) for column in curves.T],
        },
    }


def gap(simulated: dict[str, float], real: dict[str, float]) -> float:
    """The root mean square error of the markout, the saving and the makers' gain."""
    return math.sqrt(sum((simulated[name] - real[name]) ** 2 for name in GAINS) / len(GAINS))
