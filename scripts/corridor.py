"""A simulated motorway with a parallel arterial, as a SUMO scenario and a site. One of its two lanes is closed."""

from pathlib import Path
from xml.etree.ElementTree import Element

import polars as pl

from connectors.site.writing import write_config, write_table
from scripts.demo_city.scenario import CAR, add_element, run_tool, save_xml, write_configuration

DAY = "2026-03-09"
BEGIN, END = 6 * 3600 + 15 * 60, 8 * 3600 + 15 * 60  # of the demand
CLOSED_FROM, CLOSED_UNTIL = 7 * 3600 + 2 * 60, 7 * 3600 + 22 * 60
_NODES = {
    **{f"m{index}": (x, 0) for index, x in enumerate((0, 1500, 3000, 4200, 5400, 5700, 6500, 6800, 8000))},
    **{f"a{index}": (x, -250) for index, x in enumerate((2500, 3300, 4300, 5300, 6200, 7000))},
}
# Each link's ends, lanes and km/h. The third lane of `weave` ends, and is the on-ramp's.
_LINKS = {
    "west": ("m0", "m1", 2, 110),
    "approach": ("m1", "m2", 2, 110),
    "main-1": ("m2", "m3", 2, 110),
    "main-2": ("m3", "m4", 2, 110),
    "scene": ("m4", "m5", 2, 110),
    "main-3": ("m5", "m6", 2, 110),
    "weave": ("m6", "m7", 3, 110),
    "east": ("m7", "m8", 2, 110),
    "off": ("m2", "a1", 1, 70),
    "street-in": ("a0", "a1", 2, 60),
    "street-1": ("a1", "a2", 2, 60),
    "street-2": ("a2", "a3", 2, 60),
    "street-3": ("a3", "a4", 2, 60),
    "street-out": ("a4", "a5", 2, 60),
    "on": ("a4", "m6", 1, 70),
}
_MAIN, _STREET = "main-1 main-2 scene main-3", "street-1 street-2 street-3"
_FLOWS = {  # vehicles an hour, on their usual routes
    f"west approach {_MAIN} weave east": 2800,
    f"west approach off {_STREET} street-out": 200,
    f"street-in {_STREET} street-out": 300,
    f"street-in {_STREET} on weave east": 200,
}
_SIGNALS = {"a2": (54, 4, 32), "a3": (54, 4, 32)}  # s of green, amber and red
_SETTINGS = """\
[site]
timezone = "UTC"
note = "Simulated with SUMO."

[engine]
name = "cells"

[control]
period_minutes = 5

[control.routes.arterial]
from_link = "approach"
to_link = "weave"
cooperating = {cooperating}
"""


def write_site(site: Path, cooperating: float) -> Path:
    """The twin is told of the closure two minutes after it starts. Every link but the two shortest has a loop."""
    site.mkdir(parents=True)
    write_config(site, "corridor")
    nodes = [(name, *place) for name, place in _NODES.items()]
    write_table(site / "node.csv", pl.DataFrame(nodes, ["node_id", "x_coord", "y_coord"], orient="row"))
    columns = ["link_id", "from_node_id", "to_node_id", "lanes", "free_speed", "length", "capacity"]
    links = [(name, *link, _length(*link[:2]), _capacity(*link)) for name, link in _LINKS.items()]
    write_table(site / "link.csv", pl.DataFrame(links, columns, orient="row"))
    watched = [name for name in _LINKS if name not in ("scene", "weave")]
    write_table(site / "detector.csv", pl.DataFrame({"detector_id": watched, "link_id": watched}))
    start, end, announced = map(_time, (CLOSED_FROM, CLOSED_UNTIL, CLOSED_FROM + 120))
    event = {"link_id": "scene", "start": start, "end": end, "announced": announced, "capacity_factor": 0.5}
    write_table(site / "events.csv", pl.DataFrame([event]))
    (site / "twin.toml").write_text(_SETTINGS.format(cooperating=cooperating))
    return site


def write_scenario(folder: Path, *, is_closed: bool = True) -> Path:
    nodes, edges, routes, extra = map(Element, ("nodes", "edges", "routes", "additional"))
    for name, (x, y) in _NODES.items():
        kind = "traffic_light" if name in _SIGNALS else "zipper" if name == "a1" else "priority"
        add_element(nodes, "node", id=name, x=x, y=y, type=kind)
    for name, (start, end, lanes, kph) in _LINKS.items():
        add_element(
            edges, "edge", id=name, from_=start, to=end, numLanes=lanes, speed=kph / 3.6, length=_length(start, end)
        )
    sources = "-n", save_xml(nodes, folder / "city.nod.xml"), "-e", save_xml(edges, folder / "city.edg.xml")
    run_tool("netconvert", *sources, "-o", folder / "city.net.xml", "--no-internal-links")
    for name, durations in _SIGNALS.items():
        signal = add_element(extra, "tlLogic", id=name, type="static", programID="fixed")
        for seconds, state in zip(durations, ("GG", "yy", "rr"), strict=True):
            add_element(signal, "phase", duration=seconds, state=state)
    if is_closed:
        closure = add_element(extra, "rerouter", id="closure", edges="scene", probability=0)
        period = add_element(closure, "interval", begin=CLOSED_FROM, end=CLOSED_UNTIL)
        add_element(period, "closingLaneReroute", id="scene_0", disallow="all")
    add_element(routes, "vType", id="car", **CAR)
    for number, (path, flow) in enumerate(_FLOWS.items()):
        span = {"begin": BEGIN, "end": END, "departLane": "best", "departSpeed": "max"}
        vehicles = add_element(routes, "flow", id=number, type="car", period=f"exp({flow / 3600})", **span)
        add_element(vehicles, "route", edges=path)
    files = {
        "route-files": save_xml(routes, folder / "city.rou.xml").name,
        "additional-files": save_xml(extra, folder / "city.add.xml").name,
    }
    return write_configuration(folder, {"net-file": "city.net.xml", "begin": BEGIN, **files})


def _length(start: str, end: str) -> int:
    return round(abs(complex(*_NODES[start]) - complex(*_NODES[end])))


def _capacity(_start: str, end: str, _lanes: int, kph: int) -> int:
    """A lane's, from the usual handbook values."""
    return 2000 if kph > 100 else round(1800 * (_SIGNALS[end][0] / sum(_SIGNALS[end]) if end in _SIGNALS else 1))


def _time(seconds: int) -> str:
    return f"{DAY}T{seconds // 3600:02}:{seconds // 60 % 60:02}:00+00:00"
