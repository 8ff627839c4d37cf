"""How far a plan's hour can be trusted, by how the twin has done on the last half hour."""

from typing import NamedTuple, Self

import numpy as np

from twin.estimation import Fit
from twin.forecasting.uncertainty import ParameterUncertainty

# In the logarithm: at the least, and more in a cycle with no recent fit to start from.
_DEMAND, _COLD_DEMAND = 0.03, 0.04
_CAPACITY, _COLD_CAPACITY = 0.03, 0.03
_PER_ERROR = 0.3  # of the fit's relative error, that is taken to be one of demand
_HALVING_ERROR = 0.25  # a fit that misses the counts by this share promises half
_COLD_SHARE = 0.8


class Confidence(NamedTuple):
    demand: float = 0.0
    capacity: float = 0.0
    # The share of a simulated saving of time that is promised. A search profits from the model's errors too, and fresh
    # runs of the same model can't show that.
    credit: float = 1.0

    @classmethod
    def of(cls, fit: Fit) -> Self:
        error, is_cold = float(np.nan_to_num(fit.errors.relative_error)), fit.warmed_up
        return cls(
            demand=float(np.hypot(_DEMAND + is_cold * _COLD_DEMAND, _PER_ERROR * error)),
            capacity=_CAPACITY + is_cold * _COLD_CAPACITY,
            credit=(_COLD_SHARE if is_cold else 1.0) / (1 + (error / _HALVING_ERROR) ** 2),
        )

    def added_to(self, doubt: ParameterUncertainty) -> ParameterUncertainty:
        return doubt._replace(demand=np.float32(self.demand), capacity=np.float32(self.capacity))
