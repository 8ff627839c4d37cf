"""Takes a first guess of the hour to one that agrees with the statistical forecast."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool

from twin.engines import Controls
from twin.estimation import Adjustments, Calibrator
from twin.estimation.hour_fit import HourProblem, fit_hour
from twin.estimation.observations import density_now, observations_of
from twin.forecasting.disruptions import Disruptions
from twin.forecasting.ensemble import BATCH, ForecastInputs, simulate_ensemble
from twin.forecasting.nowcast import affected_by_incidents
from twin.forecasting.settings import NowcastSettings
from twin.measurements import COUNT, INTERVAL, SPEED
from twin.runtime.compilation import compiled_lightly
from twin.runtime.seeds import Seeds
from twin.screening.congestion import FLOWING, QUEUED
from twin.statistics import ScreenedWindow

_applied = compiled_lightly(Adjustments.applied)


@dataclass(frozen=True)
class HourFitter:
    calibrator: Calibrator
    settings: NowcastSettings
    readings: ScreenedWindow
    seeds: Seeds
    out_of_time: Callable[[], bool]

    @property
    def is_of_use(self) -> bool:
        """On streets the signals set the queues, and with a demand table the drivers set the routes."""
        calibrator, readings = self.calibrator, self.readings
        traffic, roads = np.nansum(readings.expected_counts, axis=0), calibrator.roads
        is_motorway = 2 * traffic @ roads.is_fast[roads.detector_link] > traffic.sum()
        is_wanted = self.settings.is_steered and self.settings.iterations > 0 and not calibrator.engine.is_deterministic
        return (
            is_wanted and calibrator.network.trips is None and bool(is_motorway and readings.has_profile.mean() > 0.5)
        )

    def fitted(
        self,
        guess_under: Callable[[Disruptions], ForecastInputs],
        disruptions: Disruptions,
        *,
        is_announced: Bool[np.ndarray, " links"],
        held: Controls,
        last: Adjustments,
    ) -> tuple[ForecastInputs, Adjustments]:
        """Return the fitted hour, and the adjustments that the next cycle starts from.

        The statistics aren't told of an incident or an action that is to come. So the hour is fitted without those,
        under the actions `held` as they were, and the incidents are put in afterwards. Nor do they know how one that
        `is_announced` and under way will go on, so the detectors that it affects are left out.
        """
        calibrator, settings, is_disturbed = self.calibrator, self.settings, disruptions.is_disturbed_from_now
        network, roads, engine = calibrator.network, calibrator.roads, calibrator.engine
        guess = begun = self._with_bottlenecks(guess_under(disruptions), is_disturbed)
        if (is_disturbed & ~disruptions.is_disturbed_now).any():
            begun = self._with_bottlenecks(guess_under(disruptions.under_way()), is_disturbed)

        is_left_out = self._affected(_adjusted(begun, last, is_disturbed), held, is_announced)
        density = density_now(network, roads, self.readings, is_left_out=is_left_out)
        no_limit = np.full(len(network.entrances), np.inf)
        state = engine.corrected(guess.state, np.where(disruptions.is_disturbed_now, np.nan, density), no_limit)
        wanted = observations_of(network, roads, self.readings, is_left_out=is_left_out, platoon=engine.resolution)
        adjustments = fit_hour(
            engine,
            HourProblem(begun.with_ends(), state, held, is_disturbed, wanted),
            last,
            steps=settings.cold_iterations if last.are_none else settings.iterations,
            runs=calibrator.settings.runs,
            seeds=self.seeds,
            out_of_time=self.out_of_time,
        )
        return _adjusted(guess._replace(state=state), adjustments, is_disturbed), adjustments

    def _with_bottlenecks(self, guess: ForecastInputs, is_disturbed: Bool[np.ndarray, " links"]) -> ForecastInputs:
        """Where a queue is forecast to end, the road passes no more than is forecast just beyond it.

        A capacity that doesn't bind has no gradient, so the fit would never find a queue that has yet to form.
        """
        queues, traffic, given = self.calibrator.queues, self.readings.expected_traffic, guess.parameters.conditions
        assert given is not None
        pace, link = traffic[:, SPEED] / queues.free_speed, queues.link
        is_head = (pace > FLOWING) & (pace[:, queues.upstream] <= QUEUED) & self.readings.has_profile
        is_head &= self.calibrator.roads.is_fast[link] & ~is_disturbed[link] & ~is_disturbed[link[queues.upstream]]
        passing = traffic[:, COUNT] / (INTERVAL * np.asarray(guess.parameters.links.capacity)[link])
        factor = np.array(given.capacity_factor)
        np.fmin.at(factor.T, link, np.where(is_head, passing, np.nan).T)
        return guess.under(given._replace(capacity_factor=factor))

    def _affected(
        self, inputs: ForecastInputs, controls: Controls, by: Bool[np.ndarray, " links"]
    ) -> Bool[np.ndarray, " detectors"]:
        engine, at = self.calibrator.engine, self.calibrator.network.detectors.link
        if not by.any():
            return by[at]
        ensemble = simulate_ensemble(engine, inputs, controls, self.seeds, BATCH)
        return by[at] | affected_by_incidents(engine, inputs, controls, self.seeds, ensemble, by)[0]


def _adjusted(inputs: ForecastInputs, adjustments: Adjustments, is_disturbed: np.ndarray) -> ForecastInputs:
    return inputs._replace(parameters=jax.device_get(_applied(adjustments, inputs.parameters, is_disturbed)))
