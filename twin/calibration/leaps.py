"""Moves that the gradient can't make, or would make too slowly."""

import numpy as np

from twin.calibration.balance import Balance
from twin.calibration.loss import count_variance
from twin.calibration.ranges import Ranges
from twin.engines import LinkParameters, Observables, Parameters
from twin.measurements import INTERVAL, Measurements, mean_known
from twin.network import Network
from twin.network.regions import Regions

_QUEUED, _FLOWING = 0.6, 0.7  # shares of the free speed
_LATELY = 2  # intervals
_TO_FORM_A_QUEUE = 0.93  # of the flow: a bottleneck that passes all that arrives would never build one


def balanced(
    balance: Balance, parameters: Parameters, observed: Observables, measured: Measurements, ranges: Ranges
) -> Parameters:
    """Inflows and turning shares moved toward the window's totals, as one Gauss-Newton step."""
    links, inflow = parameters.links, np.asarray(parameters.inflow)
    missed = mean_known(measured.counts - np.asarray(observed.detector_count))
    variance = np.where(np.isnan(missed), np.inf, count_variance(np.nan_to_num(mean_known(measured.counts)), 0.0))
    # As in the loss, a detector that is far off pulls no harder for it.
    variance *= np.sqrt(1 + np.nan_to_num(missed) ** 2 / variance) / 2
    shift = balance.shift(links, inflow.mean(axis=0), missed[None], variance)
    links = links._replace(
        choice_weight=links.choice_weight + shift.choice_weight[0], exit_weight=links.exit_weight + shift.exit_weight[0]
    )
    return parameters._replace(links=ranges.clip(links), inflow=(inflow * np.exp(shift.log_inflow)).astype(np.float32))


def with_bottlenecks(
    network: Network,
    regions: Regions,
    links: LinkParameters,
    observed: Observables,
    measured: Measurements,
    ranges: Ranges,
) -> LinkParameters:
    """Capacities that the readings show outright.

    A bottleneck that isn't binding in the simulation has no gradient. But the head of a real queue discharges at
    capacity, and no road's capacity is below what it has just carried.
    """
    link, capacity = network.detectors.link, np.array(links.capacity)
    free_speed = np.asarray(links.free_speed)[link]
    flow, pace = mean_known(measured.counts[-_LATELY:]) / INTERVAL, mean_known(measured.speeds[-_LATELY:]) / free_speed
    simulated = np.asarray(observed.detector_speed)[-1] / free_speed
    is_head = (pace > _FLOWING) & (pace < np.inf) & (pace[regions.upstream] < _QUEUED)
    is_head &= regions.downstream[regions.upstream] == np.arange(len(link))
    np.fmax.at(capacity, link[~is_head], flow[~is_head])
    is_missing = is_head & (simulated[regions.upstream] > _FLOWING)
    np.fmin.at(capacity, link[is_missing], _TO_FORM_A_QUEUE * flow[is_missing])
    return ranges.clip(links._replace(capacity=capacity))
