"""The forecast."""

from typing import Literal

from connectors.messages.base import Published, Time, optional


class Nowcast(Published):
    """The next hour at one detector, link or route. Element 0 covers the `seconds` that start at `cycle`."""

    cycle: Time
    kind: Literal["detector", "link", "route"]
    id: str
    seconds: int
    count: list[float]
    count_low: list[float]
    """With `count_high`, an 80% band."""
    count_high: list[float]
    speed: list[float]
    """km/h."""
    speed_low: list[float] | None = optional()
    """With `speed_high`, an 80% band."""
    speed_high: list[float] | None = optional()
    classes: dict[str, list[float]] | None = optional()
    """`count` by class of vehicle, where the engine has classes."""
    travel_time: list[float] | None = optional()
    """Seconds to cross a link, with any wait until it opens; or along a route, leaving as each interval starts."""
    travel_time_low: list[float] | None = optional()
    """With `travel_time_high`, a route's 80% band."""
    travel_time_high: list[float] | None = optional()
    travel_time_usual: list[float] | None = optional()
    """A route's, at the speeds that its detectors usually read at this time. Absent where they have no history."""
    travel_time_detour: list[float] | None = optional()
    """A route's by its `detour`, where one of its links is closed at some time in the hour and there is a way round."""
    detour: list[str] | None = optional()
    """The links of the quickest way between the route's first and last that is open all hour."""
    closed: list[bool] | None = optional()
    """For a link that is closed at some time in the hour, when. Its count and speed are then 0."""
    queue: list[float] | None = optional()
    """Metres of a link, or of a route, that are queued."""
