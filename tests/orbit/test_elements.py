import json
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linksim.errors import InputError, LinksimWarning
from linksim.orbit.formats.elements import load_elements
from linksim.orbit.sgp4_orbit import Sgp4Orbit
from linksim.orbit.utc import parse_utc
from tests.orbit.samples import (
    BSTAR,
    DEMO,
    EPOCH,
    OMM,
    TEXTS,
    WRITERS,
    as_csv,
    as_json,
    as_kvn,
    as_xml,
    tle,
)

CLEAN = replace(DEMO, bstar_per_earth_radius=BSTAR)
NAME, FIRST, SECOND = tle().splitlines()
SAVED_AS = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "non-breaking spaces": lambda text: text.replace(" ", "\xa0").encode(),
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("elements") / "sats.dat"

    def load(content, satellite=None, near=None):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_elements(path, satellite, near)

    return load


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("form", TEXTS)
def test_every_format_gives_the_same_elements(load, form, saved_as):
    assert load(SAVED_AS[saved_as](TEXTS[form])) == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(OMM | {"MEAN_MOTION": 15.21234567, "NORAD_CAT_ID": 90001, "DECAY_DATE": None}),
        "COMMENT x\n" + as_kvn(OMM | {"INCLINATION": "53.05 [deg]"}),
        as_kvn(OMM | {"EPOCH": "2025-060T02:57:46.665792Z"}),
        as_xml(OMM).replace("<INCLINATION>", '<INCLINATION units="deg">'),
        re.sub(r"<(/?)(?=\w)", r"<\1n:", as_xml(OMM)),
        "sep=;\n" + as_csv(OMM, delimiter=";").replace(".", ",") + ";;;\n",
        "My satellites\n" + as_csv(OMM, delimiter="\t").replace("01T02", "01 02"),
        as_csv(OMM) + as_csv(OMM),
        "# saved today\n" + tle().replace("  53.05", " 053.05").replace(" 00000+0", "+00000+0"),
        tle("DEMO (ONE)\0"),
        "// note\n" + as_json(OMM),
    ],
)
def test_other_spellings_give_the_same_elements(load, text):
    assert load(text) == CLEAN


@pytest.mark.parametrize("name", ["1KUNS", "1 DEMO", "2 DEMO", "2025-001A", "007"])
def test_name_may_start_with_a_digit(load, name):
    assert load(tle(name) + tle("OTHER", "90002"), name) == replace(CLEAN, name=name)


def test_missing_checksum_is_accepted_with_a_warning(load):
    with pytest.warns(LinksimWarning, match="no checksum"):
        assert load(f"{NAME}\n{FIRST[:-1]}\n{SECOND[:-1]}") == CLEAN


def test_drag_term_rounded_by_a_spreadsheet_warns(load):
    with pytest.warns(LinksimWarning, match="BSTAR -1.23E-04 looks rounded"):
        assert load(as_csv(OMM | {"BSTAR": "-1.23E-04"})).bstar_per_earth_radius == -1.23e-4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tle().replace("53.05", "53.06"), "line 3: the checksum"),
        (tle().replace("  ", " "), "line 2: .* shifted"),
        (tle().replace("  53.0500 ", " 53.0500  "), "line 3: columns 9 to 16 .* shifted"),
        (tle().replace("0012345", "OO12345"), "line 3: .* eccentricity"),
        (f"{FIRST}\n{tle('', '90002').splitlines()[1]}", "line 2: .* different satellites"),
        (f"{SECOND}\n{FIRST}", "line 1: .* no line 1"),
        (f"{NAME}\n{FIRST}\n", "line 2: line 2 .* end of the file"),
        (f"{FIRST}\nSTRAY\n{SECOND}", "line 2: line 2 .* not 'STRAY'"),
        (tle(epoch="25366.00000000"), "line 2: 2025 has no day 366"),
        (tle(kind="4"), "line 2: ephemeris type 4"),
        ("\n<!DOCTYPE html><html>503</html>", "line 2: .* HTML page"),
        ("No GP data found", "line 1: 'No GP data found'"),
        ("Hello,\nno sets today.", "line 1: .* no known element format"),
        ('{"error": "log in first"}', "record 1: .*log in first"),
        (" \n", "empty"),
        ("[]", "no element sets"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep JSON"),
        (as_json(OMM)[:-9], "line 1, column .* not valid JSON"),
        (as_xml(OMM)[:-9], "line 15: not valid XML"),
        ('<!DOCTYPE ndm [<!ENTITY a "1">]><ndm>&a;</ndm>', "line 1: .* never expanded"),
        (as_kvn(OMM).partition("E-3")[0], "line 11: .* BSTAR may be cut short"),
        (as_kvn(OMM) + "BSTAR = 0\n", "line 13: BSTAR comes twice"),
        (as_kvn(OMM | {"INCLINATION": "0.9 [rad]"}), "line 6: .* wrong unit"),
        (as_kvn(OMM | {"EPOCH": "2025-03-01"}), "line 3: .* no seconds"),
        (as_kvn(OMM | {"EPOCH": "2025-366T00:00:00"}), "line 3: .* not an ISO 8601"),
        (as_csv(OMM)[:-8], "line 2: 10 cells"),
        (as_csv(OMM | {"EPOCH": "3/1/2025 2:57"}), "line 2: EPOCH .* spreadsheet"),
        (as_csv(OMM | {"EPOCH": "57:46.7"}), "line 2: EPOCH .* spreadsheet"),
        (as_csv(OMM | {"EPOCH": "2025-03-01 02:57:47"}), "line 2: EPOCH .* spreadsheet"),
        (as_csv(OMM | {"MEAN_MOTION": "15.21"}), "line 2: MEAN_MOTION .* spreadsheet"),
        (as_csv(OMM | {"NORAD_CAT_ID": "8E+08"}), "line 2: NORAD_CAT_ID"),
    ],
    ids=lambda value: value[:20],
)
def test_damaged_file_is_refused_with_place_and_cause(load, text, message):
    with pytest.raises(InputError, match=rf"sats\.dat.*{message}"):
        load(text)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("keyword", "value", "message"),
    [
        ("BSTAR", "", "no BSTAR"),
        ("ECCENTRICITY", "nan", "not a number"),
        ("INCLINATION", "530.5", "outside 0 to 180"),
        ("REF_FRAME", "GCRF", "not TEME"),
        ("TIME_SYSTEM", "TAI", "not UTC"),
        ("MEAN_ELEMENT_THEORY", "SGP4-XP", "not SGP4"),
    ],
)
def test_unusable_omm_is_refused(load, write, keyword, value, message):
    with pytest.raises(InputError, match=rf"sats\.dat, (line|record) \d+: .*{message}"):
        load(write(OMM | {keyword: value}))


def test_decayed_satellite_is_refused_with_its_place(load):
    elements = load(as_csv(OMM | {"DECAY_DATE": "2025-03-03"}))
    with pytest.raises(InputError, match=r"sats\.dat, line 2: .* after 2025-03-03.* decayed"):
        Sgp4Orbit(elements, EPOCH + timedelta(days=3))


CATALOGUE = tle() + tle("DEMO (TWO)", "A0002") + tle("RELAY-17 DEB", "00005") + tle("", "90004")


@pytest.mark.parametrize(
    ("satellite", "number"),
    [("demo  (one)", 90001), ("Two", 100002), ("a0002", 100002), ("5", 5), (90004, 90004)],
)
def test_choice_by_name_or_number(load, satellite, number):
    assert load(CATALOGUE, satellite).catalogue_number == number


@pytest.mark.parametrize(
    ("satellite", "message"),
    [
        (None, "holds 4 satellites"),
        ("demo", r"fits 2 satellites: DEMO \(ONE\) \(number 90001\), DEMO \(TWO\)"),
        ("RELAY-17", "Did you mean RELAY-17 DEB"),
        ("REALY-17 DEB", "Did you mean RELAY-17 DEB"),
        (17, "no satellite 17. It holds"),
    ],
)
def test_unclear_choice_lists_candidates(load, satellite, message):
    with pytest.raises(InputError, match=message):
        load(CATALOGUE, satellite)


@pytest.mark.parametrize("write", WRITERS)
def test_nine_digit_number_beside_an_unusable_neighbour(load, write):
    text = write(OMM | {"BSTAR": ""}, OMM | {"NORAD_CAT_ID": "799500001"})
    assert load(text, "799500001") == replace(CLEAN, catalogue_number=799_500_001)


def test_epoch_is_the_nearest_or_newest_even_after_a_renaming(load):
    history = tle("TBA", epoch="99365.50000000") + tle(epoch="25070.00000000") + tle()
    assert load(history, "tba").epoch == datetime(2025, 3, 11, tzinfo=UTC)
    assert load(history, near=datetime(2025, 3, 4)).epoch == EPOCH
    assert load(history, near=datetime(2001, 1, 1)).epoch == datetime(1999, 12, 31, 12, tzinfo=UTC)


def test_no_changed_figure_of_a_tle_goes_unnoticed(load):
    text = tle("")
    for figure in re.finditer(r"\d", text):
        with pytest.raises(InputError):
            load(text[: figure.start()] + str((int(figure[0]) + 3) % 10) + text[figure.end() :])


@pytest.mark.filterwarnings("ignore::linksim.errors.LinksimWarning")
@pytest.mark.parametrize("form", TEXTS)
@settings(max_examples=80)
@given(data=st.data())
def test_any_edit_gives_an_orbit_or_an_input_error(load, form, data):
    raw = TEXTS[form].encode()
    at, cut = data.draw(st.integers(0, len(raw))), data.draw(st.integers(0, 6))
    plausible = st.text('0123456789 .,-+eE"\n<>[]{}:=', max_size=4).map(str.encode)
    edited = raw[:at] + data.draw(plausible | st.binary(max_size=4)) + raw[at + cut :]
    with suppress(InputError):
        elements = load(edited)
        assert np.isfinite(Sgp4Orbit(elements, elements.epoch).state(np.zeros(1))).all()


@pytest.mark.parametrize(
    "text", ["2025-03-01T12:00Z", " 2025-03-01 12:00:00 UTC", "2025-03-01T14:30+02:30"]
)
def test_parse_utc(text):
    assert parse_utc(text).isoformat() == "2025-03-01T12:00:00+00:00"


@pytest.mark.parametrize(
    "text", ["", "1/3/2025", "2025-02-30", "2025-03-01+02:00", "2025-03-01T12:30.5"]
)
def test_parse_utc_refuses(text):
    with pytest.raises(InputError, match="Write it like"):
        parse_utc(text)
