"""The records that the twin takes and publishes. Each is one JSON object; docs/messages.md describes them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, PlainSerializer, WithJsonSchema

# Written with the offset that it has, +00:00 included.
Time = Annotated[
    AwareDatetime,
    PlainSerializer(datetime.isoformat, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Status = Literal["proposed", "no_change", "withheld"]


class Record(BaseModel):
    # A NaN is refused here, so none can reach a file or a topic.
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Reading(Record):
    """What a detector counted. Its identity is detector, lane and start: a later version replaces an earlier one."""

    detector_id: str | int
    start: Time
    seconds: Annotated[int, Field(ge=1, le=3600)]
    count: Annotated[float, Field(ge=0)]
    speed: float | None = None
    """Mean speed in km/h."""
    occupancy: float | None = None
    """The share of the time that the loop was covered, from 0 to 1."""
    lane: str | int | None = None
    """Absent for a whole station."""


class Published(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    site: str


class Rejection(Published):
    """A message that the twin could not use."""

    id: str
    """The message's topic, partition and offset."""
    reason: str
    detail: str
    message: str
    """Its first 1,000 bytes, as text."""


class Nowcast(Published):
    """The next hour at one detector or link. Element 0 covers the `seconds` that start at `cycle`."""

    cycle: Time
    kind: Literal["detector", "link"]
    id: str
    seconds: int
    count: list[float]
    count_low: list[float]
    """With `count_high`, an 80% band."""
    count_high: list[float]
    speed: list[float]
    """km/h."""


class TollAction(Record):
    """A price for entering a link. It lapses at `end`."""

    type: Literal["toll"] = "toll"
    link_id: str
    start: Time
    end: Time
    amount: float
    currency: str


class Expected(Record):
    """The objective over the hour, on simulated runs that the search never saw."""

    objective: str
    unit: str
    without: float
    with_plan: float = Field(alias="with")
    gain_low: float
    """With `gain_high`, the 95% interval of the mean gain."""
    gain_high: float
    vehicles_sent_out: float
    """How many more vehicles leave the modelled network than without the plan."""
    delay_change_hours: float
    """The change in delay within the modelled network, in vehicle-hours."""


class Assumptions(Record):
    """How drivers are taken to respond to a price. These are settings: counts can't reveal them."""

    value_of_time: float
    """In `currency` an hour."""
    currency: str
    choice_scale_s: float
    mode: Literal["advisory", "active"]


class Target(Record):
    link_id: str
    vehicles_per_hour: float


class Plan(Published):
    """What one cycle proposes, to be applied whole or not at all. A proposed plan replaces all earlier ones."""

    id: str
    cycle: Time
    status: Status
    reason: str
    valid_from: Time
    valid_until: Time
    actions: list[TollAction]
    expected: Expected | None
    targets: list[Target]
    assumptions: Assumptions


class Seconds(Record):
    calibrate: float
    nowcast: float
    control: float
    total: float


class Fit(Record):
    """Mean absolute errors over the 30-minute window, at the detectors used; counts are vehicles in 5 minutes."""

    count_mae: float | None
    count_mae_start: float | None
    """Before this cycle's gradient steps."""
    count_mae_uncalibrated: float | None
    """With the network's own parameters, and every entrance at a quarter of its capacity."""
    speed_mae: float | None
    """km/h."""
    relative_error: float
    """Of the detectors' totals over the window."""
    iterations: int


class LeftOut(Record):
    detector_id: str
    reason: str


class Cycle(Published):
    """How one cycle went."""

    cycle: Time
    seconds: Seconds
    device: str
    status: Status
    """That of the cycle's plan."""
    fit: Fit | None
    coverage: float
    """The share of the window's counts that arrived."""
    detectors_used: int
    left_out: list[LeftOut]
    warmed_up: bool
    """Whether the network was filled afresh, for want of traffic carried from the last cycle."""
    overflows: int
    """Steps at which a link's buffer, and not its traffic, held a vehicle back."""
    cut_short: list[str]
    """The stages that ran out of time."""
