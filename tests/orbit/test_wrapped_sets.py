"""Element sets as bulletins and services wrap them, beside odd ones, and in every spelling."""

import csv
import io
import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from linksim.errors import InputError, LinksimWarning
from linksim.orbit.formats.elements import load_elements
from linksim.orbit.sgp4_orbit import Sgp4Orbit
from tests.orbit.samples import (
    BSTAR,
    DEMO,
    EPOCH,
    OMM,
    WRITERS,
    as_csv,
    as_json,
    as_kvn,
    as_xml,
    signed,
    tle,
)

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = replace(DEMO, bstar_per_earth_radius=BSTAR)
NAME, L1, L2 = tle().splitlines()
OTHER = tle("OTHER", "90002")
_, O1, O2 = OTHER.splitlines()
OTHER_OMM = OMM | {"OBJECT_NAME": "OTHER", "NORAD_CAT_ID": "90002"}
DECAY = datetime(2025, 3, 3, tzinfo=UTC)
ABOVE = "From: Ann <ann@example.org>\nSubject: Keps, week 9\n\nHello all,\n\n"
BELOW = "\n\nThat is all, until 8 March.\n-- \nAnn, https://example.org/?list=keps\n/EX\n"
KEY = """\
1 AAAAAU 00  0  0 BBBBB.BBBBBBBB  .CCCCCCCC  00000-0  00000-0 0  DDDZ
2 AAAAA EEE.EEEE FFF.FFFF GGGGGGG HHH.HHHH III.IIII JJ.JJJJJJJJKKKKKZ
"""
LONG_FORM = "Satellite: X\nCatalog number: 90001\nEpoch time: 25060.12345678\n"


@pytest.fixture
def load(tmp_path):
    def load(content, satellite=None, near=None):
        text = content if isinstance(content, str) else json.dumps(content, indent=1)
        (tmp_path / "sats.dat").write_text(text, "utf-8")
        return load_elements(tmp_path / "sats.dat", satellite, near)

    return load


def table(*rows, **options):
    csv.writer(text := io.StringIO(), **options).writerows(rows)
    return text.getvalue()


def indented(text, by):
    return "".join(by + line for line in text.splitlines(keepends=True))


WRAPPED = {
    "bulletin": f"{ABOVE}{KEY}\nTO ALL\n\n{OTHER}\n2 sets were late in 2025.\n\n{tle()}{BELOW}",
    "with the long form": f"  MEAN ELEMENTS\n\n{indented(tle(), '    ')}\n{LONG_FORM}{OTHER}",
    "quoted reply": "Ann wrote:\n" + indented(OTHER + tle(), "> > "),
    "underlined": f"{NAME}\n==========\n```\n{L1}\n{L2}\n```\n",
    "labelled": f"Name: {NAME}\nLine 1: {L1}\nLine 2: {L2}\n",
    "program": f"name = '{NAME}'\nline1 = '{L1}'\nline2 = '{L2}'\n",
    "reflowed": (OTHER + tle()).replace("\n", " "),
    "put out of use": tle() + indented(tle(epoch="25070.00000000"), "% "),
    "SatNOGS": [{"tle0": f"0 {NAME}", "tle1": L1, "tle2": L2, "norad_cat_id": 90001}],
    "Space-Track": [{"TLE_LINE2": L2, "TLE_LINE1": L1, "TLE_LINE0": f"0 {NAME}"}],
    "part of an OMM": {"OBJECT_NAME": NAME, "MEAN_MOTION": 15.2, "TLE_LINE1": L1, "TLE_LINE2": L2},
    "N2YO": {"info": {"satid": 90001, "satname": NAME}, "tle": f"{L1}\r\n{L2}"},
    "TLE API": {
        "name": "A search",
        "member": [
            {"satelliteId": 90002, "name": "OTHER", "line1": O1, "line2": O2},
            {"satelliteId": 90001, "name": NAME, "line1": L1, "line2": L2},
        ],
    },
    "wheretheiss": {"id": "90001", "header": NAME, "name": "one", "line1": L1, "line2": L2},
    "nested": {"data": {"satellites": [{"name": NAME, "tle": {"first": L1, "second": L2}}]}},
    "list of lines": {"name": NAME, "tle": [L1, L2]},
    "rows": [["OTHER", 90002, O1, O2], [NAME, 90001, L1, L2]],
    "by name": {"OTHER": {"line1": O1, "line2": O2}, NAME: {"line1": L1, "line2": L2}},
    "text by name": {"OTHER": f"{O1}\n{O2}", NAME: f"{L1}\n{L2}"},
    "a whole file": {"name": "A group", "tle": OTHER + tle()},
    "JSON lines": f"{json.dumps(OTHER_OMM)}\n{json.dumps(OMM)}\n",
    "wrapped OMM": {"count": 2, "results": [OTHER_OMM, OMM]},
    "CSV": table(["TLE_LINE0", "TLE_LINE1", "TLE_LINE2"], [f"0 {NAME}", L1, L2]),
    "CSV reordered": table(["Line 2", "Name", "Line 1"], [L2, NAME, L1], delimiter=";"),
    "CSV of cells with lines": table(["name", "tle"], ["OTHER", OTHER], [NAME, f"{L1}\n{L2}"]),
    "CSV with no header": table([90002, "OTHER", O1, O2], [90001, NAME, L1, L2]),
    "XML": f"<xml><item><NAME>{NAME}</NAME><LINE1>{L1}</LINE1><LINE2>{L2}</LINE2></item></xml>",
    "KVN with no headers": as_kvn(OTHER_OMM, OMM).replace("CCSDS_OMM_VERS = 2.0", ""),
    "KVN and a state vector": as_kvn(OMM) + "CCSDS_OPM_VERS = 2.0\nEPOCH = 2025-01-01\n",
}
WRAPPED |= {f"mailed {w.__name__}": ABOVE + w(OTHER_OMM, OMM) + BELOW for w in WRITERS}
WRAPPED |= {f"joined {w.__name__}": w(OTHER_OMM) + w(OMM) for w in WRITERS}
WRAPPED |= {f"{w.__name__} then TLE": f"{w(OTHER_OMM)}\n{tle()}" for w in WRITERS}


@pytest.mark.parametrize("form", WRAPPED)
def test_a_wrapped_set_is_read_by_name_and_by_number(load, form):
    assert load(WRAPPED[form], NAME) == load(WRAPPED[form], 90001) == CLEAN


def test_a_sentence_or_a_wrapper_names_no_satellite(load):
    assert load(f"Here is the set:\n{L1}\n{L2}").name == "90001"
    assert load(tle("My first cubesat.") + OTHER, "my first cubesat.").catalogue_number == 90001
    group = {"name": "A group", "sets": [{"l1": L1, "l2": L2}, {"l1": O1, "l2": O2}]}
    assert load(group, 90001).name == "90001"
    with pytest.raises(InputError, match="no satellite 'B'"):
        load({"A": {"line1": L1, "line2": L2}, "B": {"name": "B"}}, "B")


def test_a_record_whose_lines_are_of_another_number_warns(load):
    with pytest.warns(LinksimWarning, match="of satellite 7, but its TLE lines are of 90001"):
        load({"norad_cat_id": 7, "tle1": L1, "tle2": L2})


@pytest.mark.parametrize(
    ("fields", "bstar"),
    [
        ("  00000+0 42000-10", 0.42e-10),
        ("  00000+0-42000-10", -0.42e-10),
        (" 12345-11  42000-1", 0.042),
        (" " * 18, 0),
    ],
)
def test_rare_forms_of_the_drag_term(load, fields, bstar):
    line = signed(L1[:43] + fields + L1[61:68])
    assert load(f"{line}\n{L2}").bstar_per_earth_radius == bstar


NEW = OMM | {"EPOCH": "2025-03-02T00:00:00.000000"}
_, N1, N2 = tle(epoch="25061.00000000").splitlines()
RECORDS = [{"tle0": NAME, "tle1": L1, "tle2": L2}, {"tle0": "OTHER", "tle1": O1, "tle2": O2}]
NEW_ROW = as_csv(NEW).splitlines()[1]


def between(text):
    return f"{tle()}{text}\n{OTHER}"


def csv_with(row):
    return f"{as_csv(OMM)}{row}\n{as_csv(OTHER_OMM).splitlines()[1]}\n"


# Each has a sound set of OTHER, and of DEMO a sound one and a newer, damaged one.
DAMAGED = {
    "checksum": between(f"{NAME}\n{N1}\n{N2.replace('53.05', '53.06')}"),
    "squeezed": between(f"{N1}\n{N2}".replace("  ", " ")),
    "tabs": between(f"{N1}\n{N2}".replace(" ", "\t")),
    "wrapped": between(f"{N1[:33]}\n{N1[33:]}\n{N2[:33]}\n{N2[33:]}"),
    "no line 1": between(N2),
    "no line 2": between(N1),
    "mistyped number": between(f"{N1.replace('90001', '90007')}\n{N2}"),
    "no number": between(f"{NAME}\n{N1}\n{N2}".replace("90001", "9OOO1")),
    "labelled and squeezed": between(f"L1: {N1}\nL2: {N2}".replace("  ", " ")),
    "cut short": f"{tle()}{OTHER}{NAME}\n{N1[:5]}",
    "null lines": [*RECORDS, {"norad_cat_id": 90001, "tle1": None, "tle2": None}],
    "one line": [*RECORDS, {"tle1": N1, "tle2": "n/a"}],
    "no lines": [*RECORDS, {"tle0": NAME}],
    "twice in JSON": as_json(OMM, OTHER_OMM, NEW)[:-2] + ', "BSTAR": 0}]',
    "twice in KVN": as_kvn(OMM, OTHER_OMM, NEW) + "BSTAR = 0\n",
    "twice in XML": as_xml(OMM, NEW | {"bstar": "0"}, OTHER_OMM),
    "no = in KVN": as_kvn(OMM, OTHER_OMM, NEW) + "DECAY_DATE 2025-03-03\n",
    "wrapped KVN": as_kvn(OMM, OTHER_OMM) + as_kvn(NEW).replace("15.21", "15.21\n"),
    "cut KVN": as_kvn(OMM, OTHER_OMM) + as_kvn(NEW).partition("01\nBSTAR")[0],
    "short row": csv_with(NEW_ROW[:40]),
    "long row": csv_with(NEW_ROW.replace(NAME, "DEMO, (ONE)")),
    "other delimiter": csv_with(NEW_ROW.replace(",", ";")),
    "stray quote": csv_with('"' + NEW_ROW),
    "stray last quote": csv_with(NEW_ROW[:-1] + '"0'),
}
DAMAGED |= {
    f"number {number!r} {write.__name__}": write(OMM, NEW | {"NORAD_CAT_ID": number}, OTHER_OMM)
    for write in WRITERS
    for number in ("", "9E+04")
}


@pytest.mark.parametrize("form", DAMAGED)
def test_a_damaged_set_blocks_its_own_satellite_alone(load, form):
    with pytest.warns(LinksimWarning, match=r"sats\.dat, (line|record) \d+: .*passed over"):
        assert load(DAMAGED[form], "other") == replace(CLEAN, name="OTHER", catalogue_number=90002)
    for satellite in (NAME, "one", 90001):
        with pytest.raises(InputError, match=r"sats\.dat, (line|record) \d+: .*No other set"):
            load(DAMAGED[form], satellite)


def test_a_satellite_with_only_a_damaged_set_gives_its_error(load):
    text = OTHER + tle().replace("53.05", "53.06")
    for satellite in (NAME, 90001):
        with pytest.raises(InputError, match="line 6: the checksum"):
            load(text, satellite)
    with pytest.raises(InputError, match="holds 2 satellites"):
        load(text)


def test_a_damaged_namesake_blocks_the_name_but_not_the_number(load):
    text = tle() + tle(number="90002").replace("53.05", "53.06")
    with pytest.raises(InputError, match="checksum"):
        load(text, NAME)
    with pytest.warns(LinksimWarning, match="of another satellite"):
        assert load(text, 90001) == CLEAN


def space_track_xml(record):
    text = as_xml(record).replace("<DECAY_DATE>", '<USER_DEFINED parameter="DECAY_DATE">')
    return text.replace("</DECAY_DATE>", "</USER_DEFINED>")


def in_blocks(record):
    """JSON in the shape of the standard's XML."""
    rest = dict(record)
    mean = {key: rest.pop(key) for key in list(OMM)[1:8]}
    mean["INCLINATION"] = {"@units": "deg", "#text": mean["INCLINATION"]}
    two_line = {key: rest.pop(key) for key in ("NORAD_CAT_ID", "BSTAR")}
    own = [{"@parameter": "DECAY_DATE", "#text": rest.pop("DECAY_DATE", None)}]
    data = {"meanElements": mean, "tleParameters": two_line}
    data["userDefinedParameters"] = {"USER_DEFINED": own}
    return {"omm": {"body": {"segment": {"metadata": rest, "data": data}}}}


@pytest.mark.parametrize("write", [*WRITERS, space_track_xml, in_blocks])
@pytest.mark.parametrize("keyword", ["DECAY_DATE", "USER_DEFINED_DECAY_DATE", "decay_date"])
def test_decay_means_the_same_in_every_syntax(load, write, keyword):
    for date in ("2025-03-03", "2025-062", "2025-03-03T00:00:00.000000"):
        assert load(write(OMM | {keyword: date})) == replace(CLEAN, decay_date=DECAY)
    for nothing in ("", "null"):
        assert load(write(OMM | {keyword: nothing})) == CLEAN


def test_decay_is_known_beside_lines_and_from_a_later_set(load):
    assert load({"DECAY_DATE": "2025-03-03", "tle": {"1": L1, "2": L2}}).decay_date == DECAY
    elements = load(as_json(OMM, NEW | {"DECAY_DATE": "2025-03-03"}), near=EPOCH)
    assert (elements.epoch, elements.decay_date) == (EPOCH, DECAY)
    with pytest.raises(InputError, match="DECAY_DATE stands outside any OMM"):
        load(f"DECAY_DATE: 2025-03-03\nline1: {L1}\nline2: {L2}\n")


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    "fields",
    [
        {"EPOCH": "2025-060T02:57:46.665792Z"},
        {"EPOCH": "2025-03-01 02:57:46", "EPOCH_MICROSECONDS": "665792"},
        {"MEAN_MOTION": "15.21234567 [REV/DAY]", "BSTAR": "-.12345E-3 [1/[Earth radii]]"},
        {"MEAN_ELEMENT_THEORY": "sgp/sgp4", "REF_FRAME": "TEME of Date", "CENTER_NAME": "Earth"},
        {"MEAN_ELEMENT_THEORY": "TLE", "EPHEMERIS_TYPE": "0", "BTERM": "0.0"},
        {"USER_DEFINED_EPOCH": "2020-01-01", "USER_DEFINED_TLE_LINE1": O1, "meanMotion": "0.066"},
    ],
    ids=lambda fields: ",".join(fields),
)
def test_a_field_means_the_same_in_every_syntax(load, write, fields):
    assert load(write(OMM | fields)) == CLEAN


@pytest.mark.parametrize("write", [*WRITERS, in_blocks])
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"MEAN_ELEMENT_THEORY": "SGP4XP"}, "not SGP4"),
        ({"MEAN_ELEMENT_THEORY": "SGP"}, "not SGP4"),
        ({"EPHEMERIS_TYPE": "4"}, "SGP4-XP"),
        ({"EPHEMERIS_TYPE": "2"}, "Brouwer"),
        ({"BTERM": "0.02"}, "SGP4-XP"),
        ({"MEAN_ANOMALY": "4.9 [rad]"}, "wrong unit"),
        ({"MEAN_MOTION": "", "SEMI_MAJOR_AXIS": "6900"}, "MEAN_MOTION"),
    ],
    ids=str,
)
def test_what_is_not_for_sgp4_is_refused_in_every_syntax(load, write, fields, message):
    with pytest.raises(InputError, match=message):
        load(write(OMM | fields))


def test_a_unit_in_a_heading_counts(load):
    assert load(as_csv(OMM).replace("INCLINATION", "Inclination (deg)")) == CLEAN
    with pytest.raises(InputError, match="wrong unit"):
        load(as_csv(OMM).replace("INCLINATION", "INCLINATION [rad]"))


def test_the_long_form_of_a_bulletin_is_named(load):
    with pytest.raises(InputError, match=r"AMSAT's long form.*two-line"):
        load(ABOVE + LONG_FORM)


def test_the_shared_inputs(shared):
    def loaded(name, satellite="DEMO-1"):
        return load_elements(shared / "inputs" / name, satellite)

    for name in ("bulletin.txt", "satnogs.json", "two_digit_exponent.tle"):
        assert loaded(name) == loaded("plain.tle")
    assert loaded("two_digit_exponent.tle", "DEMO-2").bstar_per_earth_radius == 0.42e-10
    with pytest.raises(InputError, match="decayed"):
        Sgp4Orbit(loaded("decay.kvn", None), datetime(2026, 1, 5))
