"""The inflows and turning shares that drive the coming hour."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from twin.engines import Conditions, LinkParameters, Parameters
from twin.measurements import HORIZON

_MEMORY = 0.6  # each interval of the window counts this much less than the one after it
_FEW = 20.0  # vehicles

Shifter = Callable[[LinkParameters, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def drive_hour(
    fitted: Parameters,
    simulated: Float[np.ndarray, "window detectors"],
    expected: Float[np.ndarray, "horizon detectors"],
    steers: Bool[np.ndarray, " detectors"],
    conditions: Conditions,
    shift: Shifter,
) -> Parameters:
    """Start from the window's fit, and change it as little as takes the detectors that `steers` to what is `expected`.

    The rise or fall that they share applies to every entrance, so one with no detector follows the day too.
    """
    weights = _MEMORY ** np.arange(len(simulated))[::-1]
    inflow, level = (np.average(values, axis=0, weights=weights) for values in (np.asarray(fitted.inflow), simulated))
    steers = steers & np.isfinite(expected).all(axis=0)
    common = (expected[:, steers].sum(axis=1, keepdims=True) + _FEW) / (level[steers].sum() + _FEW)
    variance = np.where(steers, (1 + level + (0.04 * level) ** 2) / 4, np.inf)
    log_inflow, choice, leaving = shift(fitted.links, inflow, expected / common - level, variance)
    coming = (common * inflow * np.exp(log_inflow)).astype(np.float32)
    conditions = conditions._replace(choice_shift=choice.astype(np.float32), exit_shift=leaving.astype(np.float32))
    return Parameters(fitted.links, coming.reshape(HORIZON, -1), conditions)
