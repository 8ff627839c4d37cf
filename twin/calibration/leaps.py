"""Moves that the gradient can't make, or would make too slowly."""

import numpy as np

from twin.calibration.balance import Balance
from twin.calibration.loss import count_variance
from twin.calibration.ranges import Ranges
from twin.engines import Observables, Parameters
from twin.measurements import Measurements, mean_known
from twin.network import Network

_ENOUGH_ALIKE = 8  # detectors
_MOST_SCALED = 3.0


def like_similar_roads(network: Network, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The links with no count, and the mean and variance of the counts on roads of the same lanes and speed.

    Many sets of flows fit the detectors equally well. This picks one in which unseen roads are like the rest.
    """
    links, nodes, known = network.links, network.nodes, np.isfinite(counts)
    traits = (
        links.lanes,
        np.round(links.free_speed / 6),
        nodes.is_centroid[links.from_node],
        nodes.is_centroid[links.to_node],
    )
    kind = np.unique(np.column_stack(traits), axis=0, return_inverse=True)[1]
    seen = network.detectors.link[known]
    number, total, squares = (np.bincount(kind[seen], counts[known] ** power, kind.max() + 1) for power in (0, 1, 2))
    unseen = np.setdiff1d(np.flatnonzero(number[kind] >= _ENOUGH_ALIKE), seen)
    mean = total[kind[unseen]] / number[kind[unseen]]
    return unseen, mean, np.maximum(squares[kind[unseen]] / number[kind[unseen]] - mean**2, 0.0) + 1 + mean


def balanced(
    balance: Balance, parameters: Parameters, observed: Observables, measured: Measurements, ranges: Ranges
) -> Parameters:
    """Inflows and turning shares moved toward the window's totals, as one Gauss-Newton step."""
    links, inflow = parameters.links, np.asarray(parameters.inflow)
    if balance.network.trips:  # routes are no longer local, so only the level of demand can leap
        simulated = np.asarray(observed.detector_count)[np.isfinite(measured.counts)].sum()
        level = np.clip((np.nansum(measured.counts) + 1) / (simulated + 1), 1 / _MOST_SCALED, _MOST_SCALED)
        return parameters._replace(inflow=(level * inflow).astype(np.float32))
    missed = mean_known(measured.counts - np.asarray(observed.detector_count))
    variance = np.where(np.isnan(missed), np.inf, count_variance(np.nan_to_num(mean_known(measured.counts)), 0.0))
    # As in the loss, a detector that is far off pulls no harder for it.
    variance *= np.sqrt(1 + np.nan_to_num(missed) ** 2 / variance) / 2
    unseen, usual, doubt = like_similar_roads(balance.network, mean_known(measured.counts))
    missed = np.append(missed, usual - np.asarray(observed.link_count).mean(axis=0)[unseen])
    at = np.append(balance.network.detectors.link, unseen)
    shift = balance.shift(links, inflow.mean(axis=0), missed[None], np.append(variance, doubt), np.zeros(len(at)), at)
    links = links._replace(
        choice_weight=links.choice_weight + shift.choice_weight[0], exit_weight=links.exit_weight + shift.exit_weight[0]
    )
    return parameters._replace(links=ranges.clip(links), inflow=(inflow * np.exp(shift.log_inflow)).astype(np.float32))
