"""Moves that the gradient can't make, or would make too slowly."""

import numpy as np

from twin.calibration.balance import Balance
from twin.calibration.loss import count_variance
from twin.calibration.ranges import Ranges
from twin.engines import Observables, Parameters
from twin.measurements import Measurements, mean_known


def balanced(
    balance: Balance, parameters: Parameters, observed: Observables, measured: Measurements, ranges: Ranges
) -> Parameters:
    """Inflows and turning shares moved toward the window's totals, as one Gauss-Newton step."""
    links, inflow = parameters.links, np.asarray(parameters.inflow)
    missed = mean_known(measured.counts - np.asarray(observed.detector_count))
    variance = np.where(np.isnan(missed), np.inf, count_variance(np.nan_to_num(mean_known(measured.counts)), 0.0))
    # As in the loss, a detector that is far off pulls no harder for it.
    variance *= np.sqrt(1 + np.nan_to_num(missed) ** 2 / variance) / 2
    shift = balance.shift(links, inflow.mean(axis=0), missed[None], variance, np.zeros(len(missed)))
    links = links._replace(
        choice_weight=links.choice_weight + shift.choice_weight[0], exit_weight=links.exit_weight + shift.exit_weight[0]
    )
    return parameters._replace(links=ranges.clip(links), inflow=(inflow * np.exp(shift.log_inflow)).astype(np.float32))
