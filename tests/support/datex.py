"""Made-up DATEX II documents, for the fork of `tests.support.sites` put on the earth."""

NODES = (
    "node_id,x_coord,y_coord\n"
    "A,5.00001,52\nB,5.01461,52\nC,5.02631,52.0036\nD,5.02631,51.9964\nE,5.03801,52\nF,5.05261,52\n"
)
_VAN = "<lengthCharacteristic><vehicleLength>5.6</vehicleLength></lengthCharacteristic>"
_ANY = "<vehicleType>anyVehicle</vehicleType>"


def document(*parts):
    namespaces = 'xmlns="http://datex2.eu/schema/2/2_0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
    payload = f"<payloadPublication>{''.join(parts)}</payloadPublication>"
    return f'<?xml version="1.0"?>\n<d2LogicalModel {namespaces}>{payload}</d2LogicalModel>'


def _place(lon, lat):
    return f"<locationForDisplay><latitude>{lat}</latitude><longitude>{lon}</longitude></locationForDisplay>"


def site_record(name, lon, lat, side="eastBound"):
    """Index 1 is the total flow, 2 a class that is part of it, and 3 the speed."""
    tag = "measurementSpecificCharacteristics"
    channels = "".join(
        f'<{tag} index="{index}"><{tag}><period>300</period><specificLane>lane1</specificLane>'
        f"<specificVehicleCharacteristics>{kind}</specificVehicleCharacteristics></{tag}></{tag}>"
        for index, kind in enumerate((_ANY, _VAN, _ANY), 1)
    )
    where = f"<measurementSide>{side}</measurementSide>"
    where += f"<measurementSiteLocation>{_place(lon, lat)}</measurementSiteLocation>"
    return f'<measurementSiteRecord id="{name}">{channels}{where}</measurementSiteRecord>'


def measurements(name, time, *values):
    """Flows, and last a speed."""
    data = [*(f"<vehicleFlow><vehicleFlowRate>{each}</vehicleFlowRate></vehicleFlow>" for each in values[:-1])]
    data.append(f"<averageVehicleSpeed><speed>{values[-1]}</speed></averageVehicleSpeed>")
    indexed = (
        f'<measuredValue index="{n}"><measuredValue><basicData>{each}</basicData></measuredValue></measuredValue>'
        for n, each in enumerate(data, 1)
    )
    head = f'<measurementSiteReference id="{name}"/><measurementTimeDefault>{time}</measurementTimeDefault>'
    return f"<siteMeasurements>{head}{''.join(indexed)}</siteMeasurements>"


def situation(name, lon, lat, impact, status="active"):
    validity = f"<validityStatus>{status}</validityStatus><overallStartTime>2025-06-03T04:30:00Z</overallStartTime>"
    version = "<situationRecordVersionTime>2025-06-03T04:50:00Z</situationRecordVersionTime>"
    body = f"{version}<validity>{validity}</validity><impact>{impact}</impact>{_place(lon, lat)}"
    return f'<situation><situationRecord id="{name}">{body}</situationRecord></situation>'
