"""The commands that try prices out: `twin whatif` and `twin closed-loop`."""

from pathlib import Path

from connectors.errors import InputError
from twin.cli.display import console, show_facts
from twin.cli.options import From, Overrides, SiteFolder, To
from twin.cli.replaying import closing_facts, showing_cycles


def whatif(
    site: SiteFolder,
    /,
    *,
    at: str | None = None,
    toll: list[str] | None = None,
    close: list[str] | None = None,
    minutes: int = 60,
    plan: Path | None = None,
    events: Path | None = None,
    json: bool = False,
    overrides: Overrides = None,
) -> None:
    """Score your own plan or closure against doing nothing, over the hour after a recorded time.

    Parameters
    ----------
    at
        The cycle, such as 2026-03-03T07:00; by default the last recorded.
    toll
        LINK=AMOUNT or GROUP=AMOUNT. May be repeated.
    close
        A link to close. May be repeated.
    minutes
        How long those tolls and closures last.
    plan
        A JSON file with a plan's actions.
    events
        A table like events.csv, for partial closures.
    json
        Print one JSON object.
    """
    from twin.service.site import open_site
    from twin.service.whatif import Proposal, what_if

    opened = open_site(site, overrides or ())
    time, expected = what_if(opened, at, Proposal(toll or (), close or (), minutes, plan, events))
    if json:
        print(expected.model_dump_json())
        return
    verdict = "better" if expected.gain_low > 0 else "worse" if expected.gain_high < 0 else "no clear difference"
    losers = (f"{each.o_zone_id} to {each.d_zone_id} ({each.minutes_lost:.1f} min)" for each in expected.losers)
    facts = {
        "Doing nothing": f"{expected.without:,.1f} {expected.unit}",
        "With yours": f"{expected.with_plan:,.1f}: {verdict}",
        "Gain": f"{expected.gain_low:,.1f} to {expected.gain_high:,.1f}, at 95%",
        "Delay": f"{expected.delay_change_hours:+,.1f} vehicle-hours",
        "Distance": f"{expected.distance_change_km:+,.0f} vehicle-km",
        "Sent out": f"{expected.vehicles_sent_out:+,.0f} vehicles" if expected.vehicles_sent_out else None,
        "Revenue": f"{expected.revenue:,.0f} {opened.settings.control.currency}",
        "Lose most": ", ".join(losers) or None,
    }
    show_facts(f"The simulated hour from {time:%Y-%m-%d %H:%M}", facts)


def closed_loop(
    site: SiteFolder,
    config: Path,
    /,
    *,
    out: Path,
    start: From,
    end: To,
    seed: int = 0,
    value_of_time: float | None = None,
    cooperating: float | None = None,
    overrides: Overrides = None,
) -> None:
    """Let SUMO play the city, with the twin's plans and without. Needs the sumo extra.

    Parameters
    ----------
    config
        A .sumocfg whose edges have the site's link ids, and whose clock counts from midnight.
    out
        The folder for the messages, trips.json and report.html.
    seed
        SUMO's, and the drivers'.
    value_of_time
        What an hour is worth to SUMO's drivers; by default what the twin assumes.
    cooperating
        The share of them who follow route advice; by default the most that the twin assumes.
    """
    from connectors.sumo.drivers import Habits
    from twin.service import closed_loop as looping
    from twin.service.site import open_site

    opened = open_site(site, overrides or ())
    if value_of_time is not None and not value_of_time > 0:
        raise InputError("it must be above 0", "--value-of-time")
    if not 0 <= seed < 2**31:
        raise InputError("it must be from 0 to 2,147,483,647", "--seed")
    control = opened.settings.control
    if cooperating is None:
        cooperating = max((route.cooperating for route in control.routes.values()), default=0.0)
    if not 0 <= cooperating <= 1:
        raise InputError("it must be from 0 to 1", "--cooperating")
    habits = Habits(value_of_time or control.value_of_time, cooperating=cooperating)
    scenario = looping.Scenario(config, start or "", end or "", habits, seed)
    with showing_cycles(opened) as on_cycle:
        summary, priced = looping.closed_loop(opened, scenario, out, on_cycle)
    usual = looping.open_loop(opened, scenario)
    delivered = f"{priced.vehicle_hours:,.0f} vehicle-hours, against {usual.vehicle_hours:,.0f} with no twin"
    console().print()
    show_facts(f"Ran {opened.name} against SUMO", {**closing_facts(summary, out), "SUMO's trips": delivered})
