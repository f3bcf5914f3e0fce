"""The trader's view of the real data, beside that of a family's sessions."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from mfsim.calibration.observed.traders_view import GAINS, HORIZONS, MEASURES, View
from mfsim.calibration.scorecard.comparison import band_of

MOVES = ("move", "long_move")


def compared_views(real: View, sessions: list[View], naive: View | None, fitted_to: Collection[str]) -> dict[str, Any]:
    """Gains and moves are in real mean spreads. `fitted_to` names the measures of these data that the fit matched."""

    def in_spreads(view: View) -> dict[str, float]:
        return {name: value / (real.spread if name in GAINS + MOVES else 1) for name, value in view.measures.items()}

    observed = in_spreads(real)
    simulated = [in_spreads(view) for view in sessions]
    bands = {name: band_of([one[name] for one in simulated]) for name in MEASURES}
    curves = np.reshape([view.markouts for view in sessions], (-1, len(HORIZONS))) / real.spread
    return {
        "wait": real.wait,
        "spread": real.spread,
        "observed": observed,
        "simulated": bands,
        "naive": naive and in_spreads(naive),
        "fitted": [name for name in (*MEASURES, "mean_abs_return") if name in fitted_to],
        "gap": gap({name: band["value"] for name, band in bands.items()}, observed),
        "naive_gap": naive and gap(in_spreads(naive), observed),
        "markouts": {
            "seconds": np.multiply(HORIZONS, real.wait),
            "observed": np.divide(real.markouts, real.spread),
            "simulated": [band_of(column.tolist()) for column in curves.T],
        },
    }


def gap(simulated: dict[str, float], real: dict[str, float]) -> float:
    """The root mean square error of the markout, the saving and the makers' gain."""
    return math.sqrt(sum((simulated[name] - real[name]) ** 2 for name in GAINS) / len(GAINS))
