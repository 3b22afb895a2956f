from pathlib import Path

import pytest

from linksim import InputError, Study


def load(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    return Study.load(tmp_path / "study.toml")


def test_settings_apply_in_order_and_paths_follow_their_file(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base" / "base.toml").write_text(
        'schemes = ["sdma", "noma"]\n[csit]\nrho = 0.1\nperiod_s = 7\n[orbit]\nelements = "a.tle"'
    )
    study = load(
        tmp_path,
        """kind = "pass"
        seed = 9
        scenario = "base/base.toml"
        [set]
        csit.rho = 0.2
        [sweep]
        users = [1, 3]
        "users.1.weight" = [2.0]
        """,
    )
    assert [curve.name for curve in study.named_curves] == ["SDMA", "NOMA"]
    scenario = study.cell(study.points[1], study.named_curves[1]).scenario
    assert (scenario.schemes, scenario.seed) == (("noma",), 9)
    assert (scenario.csit.rho, scenario.csit.period_s) == (0.2, 7)
    assert [user.weight for user in scenario.users] == [2, 1, 1]
    assert scenario.orbit.elements == tmp_path / "base" / "a.tle"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "kind: is missing"),
        ('kind = "rate"\nformat = 2', "Upgrade"),
        ('kind = "rate"\n[sweep]\ncsit.rh = [0.5]', "Did you mean rho"),
        ('kind = "rate"\n[sweep]\ncsit.rho = [0.5, 1.5]', "csit.rho = 1.5"),
        ('kind = "rate"\n[sweep]\ncsit.rho = 0.5', "sweep"),
        ('kind = "rate"\n[sweep]\ncsit.rho = []', "at least one value"),
        ('kind = "rate"\n[sweep]\ncsit.period_s = [1, 2]', "has no effect"),
        ('kind = "rate"\n[sweep]\norbit.altitude_km = [500, 600]', "paper's geometry"),
        ('kind = "rate"\n[sweep]\nchannel.doppler_spread_hz = [0, 9]', "'paper' scattering"),
        ('kind = "ber"\n[set]\nber.ebno_db = 1\nchannel.scattering = "tdl-a"', "on AWGN"),
        ('kind = "rate"\n[stop]\ntarget_errors = 5', "counts no errors"),
        ('kind = "ber"', "either ber.ebno_db or ber.esno_db"),
        ('kind = "ber"\n[ber]\nebno_db = 1\nk = 20', "choose a rate"),
        ('kind = "ber"\n[ber]\nebno_db = 1\n[sweep]\nframe.delay_bins = [8]', "AWGN"),
        ('kind = "pass"\n[[curves]]\nname = "a"\n[[curves]]\nname = "a"', "name of its own"),
        (
            f'kind = "pass"\n[sweep]\nseed = {[*range(200)]}\ncsit.period_s = {[*range(200)]}',
            "limit",
        ),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, text)
    assert "study.toml" in str(caught.value)


def test_the_faults_of_a_study_and_of_its_points_come_in_one_message(tmp_path):
    text = "kind = 'rate'\nstop.max_trial = 3\nset.radio.carrier_hz = 2\nsweep.csit.rho = [0, 1, 2]"
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    faults = str(caught.value).split("\n- ")[1:]
    words = ["max_trials?", "no satellite's carrier", "with csit.rho = 2: csit.rho: should be less"]
    assert all(word in fault for word, fault in zip(words, faults, strict=True))


def test_a_path_given_as_a_setting_starts_from_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies" / "a.toml").write_text("kind = 'pass'")
    monkeypatch.chdir(tmp_path)
    study = Study.load("studies/a.toml", ["set.orbit.elements=sky.tle"])
    assert study.cell({}, study.named_curves[0]).scenario.orbit.elements == tmp_path / "sky.tle"


def test_a_default_written_out_or_left_out_is_the_same_study():
    site = {"latitude_deg": 1, "longitude_deg": 2}
    short = Study(kind="rate", scenario={"users": [site]})
    long = Study(kind="rate", scenario={"users": [site | {"weight": 1}], "csit": {"rho": 0.7}})
    assert short.resolved() == long.resolved() == Study(**short.resolved()).resolved()


def test_a_users_setting_survives_a_sweep_over_their_number():
    study = Study(kind="rate", set={"users.1.weight": 5}, sweep={"users": [3]})
    users = study.cell(study.points[0], study.named_curves[0]).scenario.users
    assert [user.weight for user in users] == [5, 1, 1]


def test_a_lone_curve_is_named_for_its_link_and_its_users_speed_can_be_swept():
    link = {"ber.channel": "ofdm", "ber.ebno_db": 1, "channel.scattering": "tdl-a"}
    study = Study(kind="ber", set=link, sweep={"users.1.speed_m_s": [1, 100]})
    assert [curve.name for curve in study.named_curves] == ["OFDM"]


def test_every_shipped_study_loads():
    root = Path(__file__).parents[2]
    files = [f for f in root.glob("[fs]*/**/*.toml") if "\nkind = " in f.read_text("utf-8")]
    assert len(files) >= 9
    assert all(Study.load(file).points for file in files)
