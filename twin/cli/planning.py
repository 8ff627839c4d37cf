"""The commands on demand tables: `twin assign` and `twin estimate-demand`."""

from pathlib import Path
from typing import Literal

from twin.cli.display import progress_bar, show_facts, show_warnings
from twin.cli.options import Overrides, SiteFolder


def assign(
    site: SiteFolder,
    /,
    *,
    out: Path,
    at: str | None = None,
    rota: float | None = None,
    groups: int = 2,
    overrides: Overrides = None,
) -> None:
    """Assign the demand table to the network, at equilibrium and at the system optimum.

    Parameters
    ----------
    out
        The folder for link_flow.csv and the other tables.
    at
        A time of day such as 07:30, whose period is reported in detail; by default the busiest.
    rota
        Plan a rota for this share of the drivers, such as 0.2.
    groups
        The rota's groups, and so its days.
    """
    from twin.service import assigning
    from twin.service.site import open_site

    opened = open_site(site, [*(overrides or ()), "network.destinations=true"])
    found = assigning.assign(opened, out, at, None if rota is None else assigning.Volunteers(rota, groups))
    show_warnings(opened.tables.notes)
    minutes = found.get("rota_trip_minutes")
    facts = {
        "Period": f"{found['period']}, of {found['periods']}",
        "Equilibrium": f"{found['vehicle_hours']:,.1f} vehicle-hours an hour, on {found['paths']:,} paths",
        "Relative gap": f"{found['relative_gap']:.1e} after {found['iterations']} rounds",
        "Optimum": f"{found['vehicle_hours_optimum']:,.1f}; the price of anarchy is {found['price_of_anarchy']:.3f}",
        "Rota": minutes
        and "a trip of {without:.2f} minutes takes volunteers {participants:.2f}, and others {others:.2f}".format(
            **minutes
        ),
        "Tables": out.resolve(),
    }
    show_facts(f"Assigned {opened.name}", facts)


def estimate_demand(
    site: SiteFolder,
    /,
    *,
    out: Path | None = None,
    minutes: int = 30,
    day_type: Literal["weekday", "saturday", "sunday"] = "weekday",
    overwrite: bool = False,
    overrides: Overrides = None,
) -> None:
    """Estimate a demand table from the recorded counts, starting from the site's own or from a gravity guess.

    Parameters
    ----------
    out
        The file to write, or its folder; by default the site's demand.csv.
    minutes
        The length of each period.
    day_type
        The days whose counts are used.
    overwrite
        Replace the file if it is there.
    """
    from twin.service import estimating
    from twin.service.site import open_site

    opened = open_site(site, [*(overrides or ()), "network.destinations=true"])
    path = out if out and out.suffix.lower() == ".csv" else (out or site) / "demand.csv"
    with progress_bar() as progress:
        task = progress.add_task("Periods", total=None)
        found = estimating.estimate_demand(
            opened, path, minutes, day_type, overwrite, lambda total: progress.update(task, total=total, advance=1)
        )
    show_warnings(opened.tables.notes)
    held_out = "too few detectors to hold any out"
    if found.held_out is not None:
        held_out = (
            f"{found.held_out:.0%} of counts that the fit never saw, against {found.held_out_before:.0%} at the start"
        )
    facts = {
        "From": f"{found.days} days of counts and {'the old table' if found.from_old_table else 'a gravity guess'}",
        "Table": f"{found.trips:,.0f} trips between {found.pairs:,} pairs, in {found.periods} periods",
        "GEH under 5": f"{found.fitted:.0%} of counts",
        "Held out": held_out,
        "Caution": "counts don't determine a table uniquely; this is the one nearest the start that fits them",
        "File": path.resolve(),
    }
    show_facts(f"Estimated the demand of {opened.name}", facts)
