"""Order flow as a family's fit gets it."""

import numpy as np

import mfsim
from mfsim.calibration.observed.data import Data
from mfsim.calibration.observed.simulating import as_order_flow
from mfsim.data.replay.order_flow import OrderFlow
from mfsim.data.replay.playback import chosen_records, playback_of
from mfsim.data.replay.tape import OPENS


def simulated_flow(**keys):
    return as_order_flow(mfsim.simulate(record="events", **keys)._result)


def observed(*flows):
    return mfsim.Observed(Data(OrderFlow.joined(list(flows)), min_orders=2))


def observed_run(**keys):
    return observed(simulated_flow(**keys))


def records(tape, reach):
    """The record that each order of a day met, and the one that it left."""
    chosen = np.ones(np.count_nonzero(tape.rows["flags"] & OPENS), bool)
    before, after = zip(*chosen_records(playback_of(tape, reach), chosen), strict=True)
    return np.concatenate(before), np.concatenate(after)
