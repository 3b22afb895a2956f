"""The keys of beams and patterns: users placed, files found, faults, idle keys and notices."""

import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

from linksim import InputError, LinksimWarning, Scenario, Study
from linksim.experiments.kinds import KINDS
from linksim.experiments.rate_trials import channel_source, run_designs
from linksim.scenario.antenna_notices import about_the_beams, antenna_notices
from tests.examples import ROOT

BEAMS = ["beams={pointing='earth_fixed', aperture_diameter_m=0.5}", "channel.scattering=tdl-d"]
PLACED = [
    *BEAMS,
    "array.antennas=7",
    "beams.centre_latitude_deg=0",
    "beams.centre_longitude_deg=180",
]
REAL = f"orbit.elements={(ROOT / 'flowgraphs' / 'made_up.tle').as_posix()}"


def study_of(kind, settings, sweep, **more):
    tables = tomllib.loads(Scenario.read(settings=settings).to_toml())
    return Study(kind=kind, scenario=tables, sweep=sweep, **more)


@pytest.mark.parametrize("reuse", [1, 3])
def test_placed_users_fill_the_feeds_cells_in_turn(reuse):
    fading = Scenario.load(settings=[*PLACED, "beams.users=16", f"beams.reuse={reuse}"]).fading()
    columns = [fading.geometry(user, -fading.satellite_pass.start_s) for user in range(16)]
    assert max(each["pattern_loss_db"] for each in columns) < 3.1
    layout = fading.beams.layout
    cells_km = fading.beams.cell_km(layout.centres)
    for user, site in enumerate(fading.satellite_pass.sites):
        distances_km = np.linalg.norm(cells_km - site.position_km, axis=1)
        assert distances_km[layout.co_channel[user % 7]] < 1.03 * distances_km.min()


def test_placed_users_follow_the_seed_or_their_own_and_survive_a_round_trip(tmp_path):
    def users(*settings):
        return Scenario.load(settings=[*PLACED, "beams.users=10", *settings]).users

    assert users("beams.users=14", "seed=5", "beams.users_seed=0")[:10] == users("seed=0")
    assert users("seed=5") == users("beams.users_seed=5")
    assert not {*users("beams.users_seed=1")} & {*users()}
    assert [user.weight for user in users("users.2.weight=3")] == [1, 3, *[1] * 8]
    scenario = Scenario.load(settings=[*PLACED, "beams.users=10"])
    (file := tmp_path / "scenario.toml").write_text(scenario.to_toml())
    with warnings.catch_warnings(action="error"):
        assert Scenario.load(file) == scenario
    with pytest.warns(LinksimWarning, match="coordinates have no effect"):
        Scenario.load(file, ["users.1.latitude_deg=3"])


def test_a_study_sweeps_the_number_of_users_and_their_drop():
    sweep = {"beams.users": [10, 14], "beams.users_seed": [0, 1]}
    study = study_of("pass", [*PLACED, "beams.users=12"], sweep)
    drops = [study.cell(point, study.named_curves[0]).scenario.users for point in study.points]
    assert [len(users) for users in drops] == [10, 10, 14, 14]
    assert drops[0] != drops[1]


def test_each_pass_of_a_study_has_other_users(monkeypatch):
    drops = []

    def record(scenario):
        drops.append(scenario.users)
        raise StopIteration

    monkeypatch.setattr("linksim.experiments.kinds.run_pass", record)
    study = study_of("pass", [*PLACED, "beams.users=3"], {})
    cell = study.cell(study.points[0], study.named_curves[0])
    for trial in (1, 2, 1):
        with pytest.raises(StopIteration):
            KINDS["pass"].run(cell, [], range(trial, trial + 1))
    assert drops[1] != drops[0] == drops[2]


def test_a_table_is_found_beside_its_scenario_and_is_an_input(tmp_path):
    (table := tmp_path / "patch.csv").write_text("angle_deg,gain_dbi\n0,5\n90,-4\n")
    (file := tmp_path / "s.toml").write_text(
        "array = {element = 'table', element_table = 'patch.csv'}\n"
        "terminal = {pattern = 'table', pattern_table = 'patch.csv', pointing_error_deg = 20}\n"
    )
    scenario = Scenario.load(file)
    assert scenario.input_files() == [table, table]
    assert scenario.fading().geometry(0, 99.0)["pointing_loss_db"] == pytest.approx(2)
    table.write_text("angle_deg,gain_dbi\n0,5\n90,-13\n")
    assert scenario.fading().geometry(0, 99.0)["pointing_loss_db"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (BEAMS[:1], "'paper' scatterers"),
        ([BEAMS[1], "beams.pointing=steered"], "give aperture_diameter_m"),
        ([*BEAMS, "array.antennas=62"], "hold 1 to 61 feeds"),
        ([*BEAMS, "beams.reuse=2"], "give 1 or 3"),
        ([*BEAMS, "beams.users=3"], "give centre_latitude_deg"),
        ([*BEAMS, "beams.centre_latitude_deg=3"], "together"),
        ([*PLACED, "beams.users=3", REAL], "Give beams.cell_altitude_km"),
        ([*PLACED, "beams.users=3", "beams.pointing=none"], "needs beams"),
        ([*PLACED, "beams.aperture_diameter_m=0.04", "array.antennas=19"], "past the Earth's edge"),
        (["array.element=table"], "as element_table"),
        (["terminal.pattern=table"], "as pattern_table"),
        (["terminal.pattern=aperture"], "no dish"),
        (["budget={transmit_power_dbw=3, eirp_dbw=30, g_over_t_db_k=0}"], "give one of"),
    ],
)
def test_faults_are_named_with_their_cures(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario.load(settings=settings)


@pytest.mark.parametrize(
    ("settings", "key", "values"),
    [
        ([], "beams.reuse", [1, 3]),
        ([], "array.cosine_exponent", [1, 2]),
        ([], "terminal.pointing_error_deg", [0, 1]),
        ([], "terminal.pattern", ["cosine", "tr38901"]),
        (["terminal.pattern=cosine"], "terminal.cosine_exponent", [1, 2]),
        (
            ["terminal={pattern='cosine', pointing_error_deg=5}"],
            "terminal.pointing_error_azimuth_deg",
            [0, 9],
        ),
        (BEAMS, "array.spacing_wavelengths", [0.5, 1]),
        (BEAMS, "array.element", ["isotropic", "cosine"]),
        (BEAMS, "beams.efficiency", [0.5, 0.7]),
        (BEAMS, "beams.users_seed", [0, 1]),
        ([*BEAMS, "beams.interference=false"], "beams.rings", [2, 3]),
        ([*BEAMS, "beams.pointing=steered"], "beams.cell_altitude_km", [500, 600]),
        ([*PLACED, "beams.users=3"], "users.1.latitude_deg", [0, 1]),
        ([*PLACED, "beams.users=3"], "users", [2, 4]),
    ],
)
def test_a_study_refuses_to_sweep_an_idle_key(settings, key, values):
    with pytest.raises(ValueError, match=f"{key} has no effect"):
        study_of("pass", settings, {key: values})


@pytest.mark.parametrize("settings", [BEAMS, ["array.element=cosine"], ["terminal.pattern=cosine"]])
def test_draws_with_no_orbit_refuse_patterns(settings):
    study = study_of("rate", settings, {"radio.peak_snr_db": [10]})
    with pytest.raises(InputError, match="need an orbit"):
        channel_source(study.cell(study.points[0], study.named_curves[0]))


@pytest.mark.slow
def test_a_rate_study_on_an_orbit_feels_the_interference():
    small = "frame={delay_bins=4, doppler_bins=4}", "optimizer.samples=16", "beams.users=2"
    more = {"rate": {"geometry": "orbit", "fresh_samples": 16}}
    sweep = {"beams.interference": [True, False]}
    study = study_of("rate", [*PLACED, *small], sweep, **more)
    cells = (study.cell(point, study.named_curves[0]) for point in study.points)
    with_it, without = (run_designs(cell, range(2))["sum_rate"] for cell in cells)
    assert ((with_it > 0) & (with_it < without)).all()


def told(settings, losses_db=(0,)):
    scenario = Scenario.load(settings=settings)
    geometry = pd.DataFrame({"pattern_loss_db": losses_db, "in_view": 1})
    summary = {"link_budget": [{}], **about_the_beams(scenario.fading(), geometry)}
    return " ".join(antenna_notices(scenario, summary))


def test_a_notice_tells_of_users_outside_the_beams():
    assert "For 40 % of their time" in told(BEAMS, [0, 1, 3, 5, 30])
    assert not told(BEAMS, [0, 1, 3])


def test_a_notice_tells_of_beams_that_sweep_faster_than_designs():
    sweeping = [*BEAMS, "beams.pointing=satellite_fixed"]
    assert "in about 5.9 s" in told(sweeping)  # 4.65° × 553 km / 7.6 km/s
    assert not told([*sweeping, "csit.period_s=1"])


def test_a_notice_tells_of_more_gain_than_the_arrays_area_allows():
    power = "budget={transmit_power_dbw=20, g_over_t_db_k=0}"
    square = [power, "array={antennas=16, rows=4, element='tr38901'}"]
    assert "20.0 dBi" in told(square)
    assert "only 17.0 dBi" in told(square)  # 4π × 16 × 0.5²
    assert not told([*square, "array.spacing_wavelengths=0.75"])
