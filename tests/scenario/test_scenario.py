import fnmatch
import re
import runpy
from pathlib import Path

import pytest

from linksim import FrameFormat, InputError, LinksimWarning, Scenario
from linksim.formats.keys import sections_of
from linksim.scenario.idle_keys import RULES
from tests.orbit.samples import tle

MANUAL = Path(__file__).parents[2] / "docs" / "scenarios.md"


def test_the_built_in_scenario_is_the_papers_table():
    scenario = Scenario.load()
    fading, timetable = scenario.fading(), scenario.timetable()
    assert (fading.carrier_hz, fading.frame.subcarrier_spacing_hz) == (7.6e9, 480e3)
    assert (fading.frame.delay_bins, fading.frame.doppler_bins) == (64, 16)
    papers = Scenario.load(settings=["channel.frame_edges=isolated"])
    assert papers.frame_format() == FrameFormat(64, 16, 480e3, 0, "otfs")
    assert (fading.multipath.kind, fading.multipath.paths) == ("paper", 2)
    assert (fading.multipath.rician_factor_db, fading.peak_snr_db) == (10, 20)
    assert (fading.multipath.csit.model, fading.multipath.csit.rho) == ("aged", 0.7)
    assert (fading.users, fading.array.antennas, scenario.orbit.altitude_km) == (2, 2, 500)
    assert len(timetable.intervals) >= 200
    assert len(list(timetable.burst_times_s())) >= 1000
    for time_s in (timetable.start_s, timetable.end_s):
        highest_deg = max(fading.look(user, time_s).elevation_deg for user in (0, 1))
        assert highest_deg == pytest.approx(10, abs=1e-3)


def test_settings_are_toml_or_text_and_the_last_one_wins():
    scenario = Scenario.load(
        settings=["name=A = B", "seed=1", "seed = 2", "users.2.weight=3", "users[1].min_rate=0.5"]
    )
    assert (scenario.name, scenario.seed) == ("A = B", 2)
    assert (scenario.objective().weights, scenario.objective().min_rates) == ((1, 3), (0.5, 0))


def test_a_saved_scenario_finds_its_elements_from_any_folder(tmp_path):
    (tmp_path / "sky").mkdir()
    (tmp_path / "sky" / "demo.tle").write_text(tle())
    (tmp_path / "a.toml").write_text("[orbit]\nelements = 'sky\\demo.tle'\nstart = 2025-03-02")
    scenario = Scenario.load(tmp_path / "a.toml")
    (tmp_path / "sky" / "b.toml").write_text(scenario.to_toml())
    assert Scenario.load(tmp_path / "sky" / "b.toml") == scenario
    assert scenario.satellite_pass().start > scenario.orbit.start


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = 'name = "Café"\r\n[csit]\r\nrho =\N{NO-BREAK SPACE}0.85\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert Scenario.load(tmp_path / "s.toml") == Scenario.load(None, ["name=Café", "csit.rho=0.85"])


def test_an_empty_file_is_not_taken_in_silence(tmp_path):
    (tmp_path / "s.toml").touch()
    with pytest.warns(LinksimWarning, match="s.toml holds no settings"):
        Scenario.load(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("frame.delay_bin=4", "frame.delay_bin: unknown key. Did you mean delay_bins?"),
        ("rho=1", "rho: unknown key. Did you mean csit.rho?"),
        ("csit.rho=nan", "csit.rho: should be a finite number"),
        ("csit.rho=true", "csit.rho: give a number"),
        ("csit.rho=0,7", "csit.rho: should be a number such as 0.5"),
        ("radio.carrier_hz=7.6", "radio.carrier_hz: 7.6 Hz is no satellite's carrier"),
        ("schemes=rsma", "schemes: should be a list in [square brackets]"),
        ("users=[]", "users: should list at least 1"),
        ("users.3.weight=1", "a number from 1 to 2"),
        ("users.2.latitude_deg=91", "users.2.latitude_deg: should be less than or equal to 90"),
        ("users.1.weight=0 users.2.weight=0", "users: Every weight is zero"),
        ("orbit.start=0", "orbit.start: '0' is not a time"),
        ("orbit.satellite=4", "orbit.satellite has no effect without an elements file"),
        ("link.modulation=qpsk", "link: fix both"),
        ("arrangement.reserved_bins=[1024]", "arrangement: The reserved bin 1024 is not from 0"),
        ("frame.waveform=ofdm arrangement.split=delay", "arrangement: Arrangements need OTFS"),
        ("frame.waveform=ofdm optimizer.design_on=ideal", "optimizer: The ideal model is one of"),
        ("receiver.equaliser=mrc frame.waveform=afdm", "receiver.equaliser: The MRC rake works on"),
        ("frame.prefix_samples=4 frame.window_advance_samples=5", "frame: A window that starts 5"),
        ("csit.shadowing_error_db=2", "csit.shadowing_error_db has no effect without an env"),
        ("optimizer.method=ao", "optimizer.method: 'ao' works on dense matrices"),
        ("frame.delay_bins=2 timing.frames_per_burst=1", "timing.frames_per_burst: A stream needs"),
        ("array.antennas=999 timing.frames_per_burst=999", "would not fit in memory"),
        ("radio.carrier=2e9", "radio.carrier: unknown key. Did you mean carrier_hz?"),
        ("radio.rho=1", "radio.rho: unknown key. Did you mean csit.rho?"),
        ("timing.seed=1", "timing.seed: unknown key here. Move it to the top"),
        ("channel.max_excess_delay_s=1e-4", "max_excess_delay_s the latest path, at 0.0001 s"),
        ("format=2", "Upgrade"),
        ("seed", "write it as section.key=value"),
    ],
)
def test_a_fault_is_told_once_with_its_place_and_cure(settings, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        Scenario.load(settings=settings.split())
    assert str(raised.value).count("\n- ") <= 1


def faults_of(*settings):
    with pytest.raises(InputError) as raised:
        Scenario.load(settings=settings)
    return str(raised.value).split("\n- ")[1:]


def test_faults_of_every_kind_come_in_one_message():
    faults = faults_of(
        "radio.peak_snr_db=nan",
        "radio.carrier_hz=7.6",
        "frame.subcarrier_spacing_hz=-480e3",
        "channel.max_excess_delay_s=500",
        "csit.rho=1.2",
    )
    words = ["7.6e9", "finite", "not -480000", "500e-9", "not 1.2"]
    assert all(word in fault for word, fault in zip(words, faults, strict=True))


def test_faults_across_keys_and_in_other_files_come_beside_those_of_one_key(tmp_path):
    (tmp_path / "late.csv").write_text("delay_us,power_db\n0,0\n40,-3\n")
    table = ["channel.scattering=table", f"channel.path_table={tmp_path / 'late.csv'}"]
    others = ["array.axis_deg=inf", "array.pointing_error_deg=1", "timing.start_s=999"]
    faults = faults_of("radio.carrier_hz=2", "csit.rho=0.5", *others, *table)
    words = ["carrier_hz", "axis_deg", "rho has no effect", "late.csv the latest path", "start_s"]
    assert all(word in fault for word, fault in zip(words, faults, strict=True))


@pytest.mark.parametrize(
    "settings",
    [
        "frame.delay_bins=-4 frame.doppler_bins=8 optimizer.method=ao",
        "frame.delay_bin=4 frame.doppler_bins=8 optimizer.method=ao",
        "frames.delay_bins=4 optimizer.method=ao",
        "frame.delay_bins=999999999999 arrangement.split=delay",
        "array.antennas=0 array.rows=8",
        "link.modulation=qpsk link.code_rate=7",
        "channel.scattering=tdl-x channel.delay_spread_s=1e-8",
        "users.1.weight=-1 users.2.weight=0",
    ],
)
def test_a_faulty_keys_default_brings_no_fault_that_the_file_lacks(settings):
    assert len(faults_of(*settings.split())) == 1


def test_a_key_for_a_feature_that_is_off_is_warned_of():
    with pytest.warns(LinksimWarning, match="pilots.boost_db has no effect with perfect channel"):
        Scenario.load(settings=["pilots.boost_db=3"])


def test_every_key_that_can_be_idle_exists():
    keys = [
        f"{section.name}.{key.name}" for section in sections_of(Scenario) for key in section.keys
    ]
    patterns = [pattern for rule in RULES for pattern in rule.keys.split()]
    assert [pattern for pattern in patterns if not fnmatch.filter(keys, pattern)] == []


def test_the_pass_is_searched_for_again_only_when_it_may_differ(tmp_path):
    file = tmp_path / "demo.tle"
    file.write_text(tle())
    scenario = Scenario.load(settings=[f"orbit.elements={file}"])
    found = scenario.satellite_pass()
    assert scenario.model_copy(update={"seed": 1}).fading().satellite_pass is found
    alone = scenario.model_copy(update={"users": scenario.users[:1]})
    assert alone.timetable().end_s < found.duration_s
    file.write_text(tle(epoch="25090.12345678"))
    assert (scenario.satellite_pass().start - found.start).days > 25


def test_the_manuals_keys_are_those_of_the_schema():
    script = runpy.run_path(str(MANUAL.parents[1] / "scripts" / "scenario_reference.py"))
    page = MANUAL.read_text("utf-8")
    assert page == script["current_page"](), "Run python scripts/scenario_reference.py"
    assert "| `csit.rho` | `0.7` | a number from 0 to 1 | The correlation" in page
    assert '| `"auto"` | a whole number from 1 to 4096, or `"auto"` |' in page


def test_every_key_says_what_it_means():
    keys = [key for section in sections_of(Scenario) for key in section.keys]
    assert len(keys) > 70
    assert [key.name for key in keys if not key.meaning] == []


def test_the_manuals_example_is_a_scenario(tmp_path):
    [example] = re.findall(r"```toml\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    (tmp_path / "s.toml").write_text(example, "utf-8")
    assert Scenario.load(tmp_path / "s.toml").timetable().end_s == 220
