"""An invented satellite, written out in every format."""

import json
from datetime import UTC, datetime

from linksim.orbit.element_set import Elements

EPOCH = datetime(2025, 3, 1, 2, 57, 46, 665792, tzinfo=UTC)
DEMO = Elements("DEMO (ONE)", 90001, EPOCH, 15.21234567, 0.0012345, 53.05, 120.5, 80.25, 280.125)
BSTAR = -0.00012345
OMM = {
    "OBJECT_NAME": "DEMO (ONE)",
    "EPOCH": "2025-03-01T02:57:46.665792",
    "MEAN_MOTION": "15.21234567",
    "ECCENTRICITY": ".0012345",
    "INCLINATION": "53.0500",
    "RA_OF_ASC_NODE": "120.5000",
    "ARG_OF_PERICENTER": "80.2500",
    "MEAN_ANOMALY": "280.1250",
    "NORAD_CAT_ID": "90001",
    "BSTAR": "-.12345E-3",
    "MEAN_MOTION_DOT": "0",
}


def signed(line):
    """The line with its checksum digit."""
    return line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10)


def tle(name="DEMO (ONE)", number="90001", epoch="25060.12345678", kind="0"):
    first = signed(f"1 {number}U 25001A   {epoch} -.00001000  00000+0 -12345-3 {kind}  999")
    second = signed(f"2 {number}  53.0500 120.5000 0012345  80.2500 280.1250 15.21234567 1234")
    return f"{name}\n{first}\n{second}\n".lstrip("\n")


def as_csv(*records, delimiter=","):
    rows = [records[0].keys(), *(record.values() for record in records)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def as_json(*records):
    return json.dumps(records)


def as_kvn(*records):
    messages = ({"CCSDS_OMM_VERS": "2.0", **record} for record in records)
    return "".join(f"{key} = {value}\n" for message in messages for key, value in message.items())


def as_xml(*records):
    bodies = ("".join(f"<{k}>{v}</{k}>\n" for k, v in record.items()) for record in records)
    messages = "".join(f"<omm><body>\n{body}</body></omm>\n" for body in bodies)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{messages}</ndm>\n'


WRITERS = (as_csv, as_json, as_kvn, as_xml)
TEXTS = {"tle": tle(), "3le": tle("0 DEMO (ONE)")} | {w.__name__: w(OMM) for w in WRITERS}
