"""Which column of a table plays which role, by its title."""

import re
from collections.abc import Mapping

from connectors.errors import InputError, listed, shown
from connectors.files.tables import Table, column_key

_PLACE = r"(detector|det|station|site|sensor|loop|vds|counter|location|count_?point)"
_UNIT = r"(_(in_)?(local|utc|gmt|s|sec|secs|seconds|min|mins|minutes|deg|degrees|wgs84))?"
# For each role, the titles that can mean it, the surest first. They match a column's key in full.
_TITLES = {
    "detector": (rf"{_PLACE}_?(id|no|nr|number|code)|id_meetlocatie", rf"{_PLACE}(_?name)?", "id"),
    "start": (
        r"(interval_|period_)?(start|begin|from)(_?(date_?)?time|_meetperiode|_of_interval)?",
        r"(local_|measurement_)?(time_?stamp|date_?time)|\d+_minutes",
    ),
    "end": (
        r"(interval_|period_|time_)?(end|ending|eind|to)(_?(date_?)?time|_meetperiode|_of_interval)?|(time_)?period_ending",
    ),
    "date": (r"(local_|report_|count_)?(date|datum)", "day"),
    "time": (r"(local_)?(time|tijd|zeit|uhrzeit|time_of_day)", "hour"),
    "seconds": (r"seconds|minutes|duration|interval|period|interval_length",),
    "lane": (r"lane(_?(id|no|nr|number))?|rijstrook(_rijbaan)?",),
    "class": (r"(veh(icle)?_?)?(class|category)|veh(icle)?_?type|voertuigcategorie",),
    "direction": (r"heading|bearing|direction(_of_travel)?|dir|rijrichting",),
    "lon": (r"(start_locatie_)?(lon|lng|long|longitude)",),
    "lat": (r"(start_locatie_)?(lat|latitude)",),
    "link": (r"link_id",),
    "position": (r"position",),
    "observed": (r"%_observed|(pct|percent)_?observed|observed(_%|_pct|_percent)?",),
    "imputed": (r"(is_)?(imputed|estimated|interpolated)|data_error(_intensiteit)?",),
}
_AVERAGE, _SUFFIX = (
    r"((avg|average|mean|gem|total|all|traffic|vehicle|veh)_)*",
    r"(_(value|total|rate|in|per|veh|vehs|vehicles|vph|h|hr|hour|\d+|\d+_?min\w*|min\w*|mph|kph|kmh|km|m|s|%|pct|percent))*",
)
MEASURES = {
    "count": rf"{_AVERAGE}(carriageway_)?(counts?|volume|vol|flow|vehicles|intensiteit|intensity|vph|anzahl){_SUFFIX}",
    "speed": rf"{_AVERAGE}(speed|snelheid|velocity|geschwindigkeit|mph|kph){_SUFFIX}",
    "occupancy": rf"{_AVERAGE}(occupancy|occ){_SUFFIX}",
}
ROLES = (*_TITLES, *MEASURES)
_LANE = re.compile(r"lane_?(\d+)_?(.*)")
_TIME_OF_DAY = re.compile(r"(\d{1,2}:\d\d)(:00)?(\s*-.*)?")


def find_roles(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """Each role's column. One that the user gives as empty has none."""
    roles = {}
    for role, title in given.items():
        if title and column_key(title) not in table:
            raise InputError(
                f"there is no column {shown(title)}; it has {listed(list(table.titles.values()))}", table.path
            )
        roles[role] = column_key(title)
    patterns = {role: [each + _UNIT for each in (f"(?:{p})" for p in found)] for role, found in _TITLES.items()}
    for role, choices in (patterns | {role: [pattern] for role, pattern in MEASURES.items()}).items():
        for pattern in choices if role not in roles else ():
            keys = [key for key in table.titles if re.fullmatch(pattern, key) and key not in roles.values()]
            keys = [key for key in keys if "total" in key] or keys
            if len(keys) > 1:
                titles = listed([table.titles[key] for key in keys])
                raise InputError(f"any of {titles} could be the {role}; choose with --column {role}=TITLE", table.path)
            if keys:
                roles[role] = keys[0]
                break
    return {role: key for role, key in roles.items() if key}


def lane_columns(table: Table) -> dict[str, dict[str, str]]:
    """For titles such as `Lane 2 Flow`, each lane's columns by role."""
    lanes: dict[str, dict[str, str]] = {}
    for key in table.titles:
        if found := _LANE.fullmatch(key):
            for role, pattern in MEASURES.items():
                if re.fullmatch(pattern, found[2] or "count"):
                    lanes.setdefault(found[1], {})[role] = key
    return {lane: columns for lane, columns in lanes.items() if "count" in columns}


def time_columns(table: Table) -> dict[str, str]:
    """The columns that are titled with a time of day, and those times."""
    return {key: found[1] for key, title in table.titles.items() if (found := _TIME_OF_DAY.fullmatch(title))}


def looks_like_header(keys: list[str]) -> bool:
    """It names a time, or the place of a detector, beside something else."""
    known = (pattern for role in ("start", "end", "date", "time", "lat", "link") for pattern in _TITLES[role])
    is_named = any(re.fullmatch(f"(?:{pattern}){_UNIT}", key) for pattern in known for key in keys)
    return is_named and sum(map(bool, keys)) > 1 and not (len(keys) == 2 and re.match(r"\d+_\d+_\d+", keys[1]))
