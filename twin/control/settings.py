"""The `control` settings."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.engines.catalogue import EngineName
from twin.section import Ids, Section

Positive = Annotated[float, Field(gt=0)]


class ControlSettings(Section):
    enabled: bool = True
    """Search for prices. Off, every plan is `no_change`."""
    mode: Literal["advisory", "active"] = "advisory"
    """`advisory` assumes that plans are not applied; `active` simulates the prices of each proposed plan."""
    objective: Literal["auto", "flow_target", "travel_time"] = "auto"
    """`travel_time` needs a demand table. `auto` is that where there is one and no `targets`, else `flow_target`."""
    search_engine: EngineName = "ltm"
    """The engine whose gradient is followed to the least travel time."""
    marginal_start: bool = False
    """With no last plan, start that search from the marginal-cost tolls of a static assignment, and not from zero."""
    targets: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    """Vehicles an hour to hold links under, by link id. By default, the links forecast to be over capacity."""
    target_share: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The default target for a link over capacity, as a share of that capacity."""
    tollable_links: Ids | None = None
    """The links that may each have their own price. By default all, or none if there are `groups`."""
    groups: dict[str, Ids] = Field(default_factory=dict)
    """Cordons and corridors: for each name, the links that share one price."""
    max_links: Annotated[int, Field(ge=1)] = 8
    """The most links and groups that one plan prices."""
    max_toll: Annotated[float, Field(ge=0)] = 5.0
    """The highest toll."""
    allow_discounts: bool = False
    """Whether a price may be negative."""
    max_discount: Annotated[float, Field(ge=0)] = 2.0
    """The largest discount, where they are allowed."""
    price_step: Positive = 0.25
    """Prices are multiples of this."""
    max_change: Positive = 2.0
    """The largest change in a link's price from one period to the next, and from the price in force."""
    period_minutes: Annotated[int, Field(ge=5, le=60, multiple_of=5)] = 15
    """How long a price holds."""
    lead_minutes: Annotated[int, Field(ge=5, le=30, multiple_of=5)] = 5
    """From the end of the data to the start of a plan. It must cover the feed's delay and the cycle's own time."""
    currency: Annotated[str, Field(min_length=1)] = "USD"
    """The unit of every amount."""
    value_of_time: Positive = 18.0
    """What drivers would pay to save an hour. An assumption: counts can't reveal it."""
    iterations: Annotated[int, Field(ge=1)] | None = None
    """Gradient steps in the search. By default 6 for a flow target, and 30 for travel time."""
    runs: Annotated[int, Field(ge=1)] = 2
    """Simulations that each step's gradient is averaged over."""
    sizing_trials: Annotated[int, Field(ge=2)] = 4
    """Forward ensembles that then scale a plan found on the agents. More meet a target more exactly."""
    verification_members: Annotated[int, Field(ge=8, multiple_of=8)] = 16
    """Fresh runs, with and without the plan, that must confirm its gain; a multiple of 8."""
    budget_s: Positive = 90.0
    """Seconds after which the search stops and its best plan so far is verified."""

    @model_validator(mode="after")
    def _prices_can_move(self) -> Self:
        if self.max_change < self.price_step:
            raise ValueError("max_change is below price_step, so no price could ever be set")
        members = [link for links in self.groups.values() for link in set(links)]
        if shared := [link for link, groups in Counter(members).items() if groups > 1]:
            raise ValueError(f"link {min(shared)!r} is in more than one of groups")
        return self

    @property
    def lead(self) -> int:
        """In intervals."""
        return self.lead_minutes // 5

    def minimises_time(self, has_trips: bool) -> bool:
        return self.objective == "travel_time" or (self.objective == "auto" and has_trips and not self.targets)
