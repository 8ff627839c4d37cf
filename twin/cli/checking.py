"""`twin check`."""

import json as jsonlib
from dataclasses import asdict

from twin.cli.display import show_facts, show_warnings, tallied
from twin.cli.options import Overrides, SiteFolder


def check(site: SiteFolder, /, *, json: bool = False, overrides: Overrides = None) -> None:
    """Validate a site and say what was understood.

    Parameters
    ----------
    json
        Print one JSON object.
    """
    from twin.service.checking import check_site
    from twin.service.site import open_site

    found = check_site(open_site(site, overrides or ()))
    if json:
        print(jsonlib.dumps(asdict(found)))
        return
    span = f", from {found.first_reading} to {found.last_reading}" if found.readings else ""
    facts = {
        "Network": f"{found.nodes:,} nodes, {found.links:,} links, {found.length_km:,.1f} km",
        "Boundary": f"{found.entrances:,} entrances, {found.exits:,} exits, {found.zones:,} zones",
        "Detectors": f"{found.detectors:,}",
        "Readings": f"{found.readings:,} with {found.vehicles:,.0f} vehicles{span}",
        "Rejected": tallied(found.rejected_by_reason),
    }
    show_facts(f"Site {found.site}", facts)
    show_warnings(found.warnings, stderr=False)
