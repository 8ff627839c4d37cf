"""The `history` settings."""

from typing import Annotated

from pydantic import Field

from twin.section import Section


class HistorySettings(Section):
    days: Annotated[int, Field(ge=0, le=366)] = 28
    """How far back a first cycle reads the site's counts files."""
    profile_days: Annotated[float, Field(ge=1)] = 10.0
    """About how many recent days of each type a profile is the mean of."""
    learned_forecast: bool = True
    """Train small neural networks on the site's past days, and mix them into the statistical forecast."""
    check_detectors: bool = True
    """Leave out stuck, dead and impossible readings, and correct steady biases."""
    detect_incidents: bool = True
    """Look for unannounced incidents."""
    incident_minutes: Annotated[float, Field(ge=5)] = 30.0
    """The median length assumed for an incident with no known end. The site's `incident-log.csv` moves it."""
    budget_s: Annotated[float, Field(gt=0)] = 120.0
    """Seconds after which a cycle that is catching up on history skips to its last day."""
