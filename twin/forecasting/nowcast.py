"""From an ensemble and the detectors' own history to a forecast with bands."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from twin.engines import Controls, Engine, Observables, Parameters
from twin.engines.laws import link_speed
from twin.estimation import Calibrator, Fit
from twin.forecasting.ensemble import BATCH, ForecastInputs, simulate_ensemble
from twin.forecasting.queues import Crossings, crossings
from twin.forecasting.settings import NowcastSettings
from twin.forecasting.spreading import AtDetectors, OnLinks, link_counts, link_speeds, usual_link_speeds
from twin.measurements import COUNT, QUANTITIES, SPEED, mean_known, or_else, stack_quantities
from twin.runtime.seeds import Seeds
from twin.screening.noise import count_deviation, speed_deviation
from twin.statistics import History, ScreenedWindow
from twin.statistics.bands import Bands
from twin.statistics.blending import blend_predictors, share_explained
from twin.statistics.scoring import Issued

_BAND = 1.2816  # standard deviations either side that hold 80% of a normal distribution
_LATELY = 3  # intervals over which the simulation's error at a detector is taken
_AFFECTED = 0.2  # a detector is under an incident where that changes its simulated speed or count by this share


@dataclass(frozen=True)
class Series:
    """The hour at each detector, or on each link."""

    count: Float[np.ndarray, "intervals places"]
    count_low: Float[np.ndarray, "intervals places"]
    count_high: Float[np.ndarray, "intervals places"]
    speed: Float[np.ndarray, "intervals places"]  # m/s
    speed_low: Float[np.ndarray, "intervals places"]
    speed_high: Float[np.ndarray, "intervals places"]

    @classmethod
    def around(
        cls, count: np.ndarray, speed: np.ndarray, *, count_width: np.ndarray, speed_width: np.ndarray
    ) -> "Series":
        """Each band reaches its width either side."""
        count, speed = count.clip(0), speed.clip(0)
        return cls(
            count,
            (count - count_width).clip(0),
            count + count_width,
            speed,
            (speed - speed_width).clip(0),
            speed + speed_width,
        )


@dataclass(frozen=True)
class Nowcast:
    detectors: Series
    links: Series
    crossings: Crossings
    member_speeds: Float[np.ndarray, "members intervals links"]  # as simulated
    usual_speeds: Float[np.ndarray, "intervals links"]  # NaN where no detector tells
    class_shares: Float[np.ndarray, "intervals detectors+links classes"] | None
    issued: Issued  # what is kept of it, to be scored and learned from


def affected_by_incidents(
    engine: Engine,
    inputs: ForecastInputs,
    controls: Controls,
    seeds: Seeds,
    ensemble: Observables,
    on: Bool[np.ndarray, " links"],
) -> Bool[np.ndarray, "intervals detectors"]:
    """At each detector, until the first members' hour last differs from one with no incident `on` those links."""
    if not on.any():
        return np.zeros(ensemble.detector_count.shape[1:], bool)
    conditions = inputs.parameters.conditions
    assert conditions is not None
    capacity, speed = np.asarray(conditions.capacity_factor), np.asarray(conditions.speed_factor)
    cleared = conditions._replace(
        capacity_factor=np.where(on, np.maximum(capacity, 1), capacity), speed_factor=np.where(on, 1, speed)
    )
    if inputs.open_ended:
        inputs = inputs._replace(open_ended=inputs.open_ended._replace(lasting=inputs.open_ended.lasting * ~on))
    runs = simulate_ensemble(engine, inputs.under(cleared), controls, seeds, BATCH)
    usual = _at_detectors(runs).mean(axis=0)
    disturbed = _at_detectors(jax.tree.map(lambda each: each[:BATCH], ensemble)).mean(axis=0)
    noise = stack_quantities(counts=2 * count_deviation(usual[:, COUNT]), speeds=np.zeros_like(usual[:, SPEED]))
    differs = (np.abs(disturbed - usual) > np.maximum(_AFFECTED * usual, noise)).any(axis=1)
    return np.logical_or.accumulate(differs[::-1])[::-1]


def with_effect(readings: ScreenedWindow, ensemble: Observables, unchanged: Observables) -> ScreenedWindow:
    """The statistical forecast isn't told of a plan, so it is moved by what the plan changes in the runs."""
    effect = _at_detectors(ensemble).mean(axis=0) - _at_detectors(unchanged).mean(axis=0)
    effect[:, COUNT] *= readings.gains
    return replace(readings, statistical=(readings.statistical + effect).clip(0))


class UnderIncidents(NamedTuple):
    is_affected: Bool[np.ndarray, "intervals detectors"]
    is_announced: Bool[np.ndarray, "intervals detectors"]  # affected, by one that was
    is_disturbed: Bool[np.ndarray, " links"]


def make_nowcast(
    calibrator: Calibrator,
    fit: Fit,
    ensemble: Observables,
    inputs: ForecastInputs,
    history: History,
    readings: ScreenedWindow,
    settings: NowcastSettings,
    incidents: UnderIncidents,
    *,
    is_fitted: bool,
) -> Nowcast:
    """A simulation that `is_fitted` to the statistical forecast is no further evidence, and isn't blended into that."""
    parameters = inputs.parameters
    network, simulated = calibrator.network, _at_detectors(ensemble).mean(axis=0).clip(0)
    gains = stack_quantities(counts=readings.gains, speeds=np.ones_like(readings.gains))
    fitted = gains * _at_detectors(fit.observed)
    window_error = readings.measured.by_quantity() - fitted
    as_read = gains * simulated
    adjusted = (as_read + np.nan_to_num(mean_known(window_error[-_LATELY:]))).clip(0)

    forecast, count, speed = simulated, np.asarray(ensemble.link_count), link_speed(ensemble, parameters)
    counts, speeds = OnLinks(count.mean(axis=0).clip(0)), OnLinks(speed.mean(axis=0))
    is_known = np.isfinite(readings.statistical).all(axis=0)
    is_blended = ~(incidents.is_affected | is_fitted)
    if settings.correction:
        explained = share_explained(readings.measured.counts, fitted[:, COUNT])
        forecast = _blended(
            history, readings, incidents, is_blended, as_read=as_read, adjusted=adjusted, explained=explained
        )
        at = [AtDetectors((forecast / gains)[:, each], simulated[:, each], is_known[each]) for each in QUANTITIES]
        counts = link_counts(calibrator, fit, parameters, counts.mean, at[COUNT])
        speeds = link_speeds(calibrator, speeds.mean, at[SPEED], incidents.is_affected, incidents.is_disturbed)
        # A detector of which nothing is known reads what its link does, unless it is in a signal's queue.
        link, is_apart = network.detectors.link, np.isin(network.detectors.link, network.intersections.signalled_links)
        on_link = stack_quantities(
            counts=counts.mean[:, link], speeds=np.where(is_apart, simulated[:, SPEED], speeds.mean[:, link])
        )
        forecast = np.where(is_known, forecast, on_link)

    incident_doubt = incidents.is_affected[:, None] * np.nan_to_num(np.abs(forecast - readings.statistical))
    half_width = np.hypot(history.bands.half_width(count_deviation(forecast[:, COUNT])), incident_doubt[:, COUNT])
    # A long reading hides how its intervals differ, so the errors that bands learn from lack that noise.
    hidden_noise = _BAND * count_deviation(forecast[:, COUNT]) * np.sqrt(1 - 1 / readings.spans)
    free_speed = network.links.free_speed
    deviation = speed_deviation(forecast[:, SPEED], free_speed[network.detectors.link])
    is_seen = np.isin(np.arange(len(free_speed)), network.detectors.link[is_known[COUNT]])
    count_width = _link_width(history.bands, count_deviation(counts.mean), count, is_seen)
    speed_width = _link_width(history.speed_bands, speed_deviation(speeds.mean, free_speed), speed, is_seen)
    if_blended = np.where(is_blended, 1.0, np.nan)[:, None]
    return Nowcast(
        detectors=Series.around(
            forecast[:, COUNT],
            forecast[:, SPEED],
            count_width=np.hypot(half_width, hidden_noise),
            speed_width=np.hypot(history.speed_bands.half_width(deviation), incident_doubt[:, SPEED]),
        ),
        links=Series.around(
            counts.mean,
            speeds.mean,
            count_width=np.hypot(count_width, counts.doubt),
            speed_width=np.hypot(speed_width, speeds.doubt),
        ),
        crossings=crossings(network, inputs.with_ends(), ensemble, count=counts.mean, speed=speeds.mean),
        member_speeds=speed,
        usual_speeds=usual_link_speeds(
            calibrator, speeds.mean, forecast=forecast[:, SPEED], usual=readings.usual_speeds
        ),
        class_shares=_class_shares(ensemble, parameters),
        issued=Issued(
            forecast=forecast,
            simulated=simulated,
            as_read=if_blended * as_read,
            adjusted=if_blended * adjusted,
            half_width=half_width,
        ),
    )


def _blended(
    history: History,
    readings: ScreenedWindow,
    incidents: UnderIncidents,
    is_blended: Bool[np.ndarray, "horizon detectors"],
    *,
    as_read: np.ndarray,
    adjusted: np.ndarray,
    explained: float,
) -> Float[np.ndarray, "horizon quantities detectors"]:
    """Under an incident that was announced, the simulation stands, since the statistics aren't told.

    Any other incident was found in the readings, and the learned forecast has seen such readings before.
    """
    is_affected, statistical, share = incidents.is_affected, readings.statistical, readings.learned_share
    predictors = blend_predictors(
        readings.predictors, statistical, as_read=as_read, adjusted=adjusted, learned_share=share
    )
    forecast = or_else(np.where(is_blended[:, None], history.blends.predict(predictors), statistical), as_read)
    forecast += np.maximum(incidents.is_announced, is_affected * (1 - share))[:, None] * (as_read - forecast)
    # With no profile, the statistics can't tell what the counts return to after an incident, nor how a road fills.
    toward_simulation = np.where(is_affected[0], 1.0, explained) * ~readings.has_profile
    forecast[:, COUNT] += toward_simulation * (as_read - forecast)[:, COUNT]
    return forecast


def _at_detectors(runs: Observables) -> Float[np.ndarray, "... quantities detectors"]:
    return stack_quantities(counts=np.asarray(runs.detector_count), speeds=np.asarray(runs.detector_speed))


def _class_shares(ensemble: Observables, parameters: Parameters) -> np.ndarray | None:
    if ensemble.class_count is None or parameters.class_shares is None:
        return None
    where_empty = 1e-3 * parameters.class_shares.mean(axis=1)[:, None]
    count = np.asarray(ensemble.class_count).mean(axis=0).clip(0) + where_empty
    return count / count.sum(axis=2, keepdims=True)


def _link_width(bands: Bands, deviation: np.ndarray, members: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    """A link has no errors of its own to go by, so it takes the typical detector's. One with no detector adds the
    members' spread to that."""
    typical = bands.multiple[:, None] * np.median(bands.spread) * deviation
    return np.hypot(typical, ~is_seen * _BAND * members.std(axis=0, ddof=1))
