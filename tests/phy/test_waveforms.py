"""The shipped waveforms against their definitions, and in passes and studies."""

import numpy as np
import pytest

import linksim as ls
from linksim.experiments.ber_link import ber_frame, snrs_db
from linksim.experiments.study import cells_of
from linksim.phy.modems.modulation import modulate
from tests.support import ONE_USER, dft, gaussian, short_scenario, through

M, N = 8, 4
ADDED = ["cp_otfs", "zp_otfs", "afdm", "dfts_ofdm"]
ECHO = ls.Paths([10, 8], [[1], [1]], [0, 3], [0, 1.5])


def matrix_of(frame, delay, doppler):
    paths = ls.Paths([1], [[1]], [delay], [doppler])
    return ls.EffectiveChannel(paths, frame, np.ones((1, 1)), frame.data_bins[None]).matrix(0)


def test_otfs_with_a_prefix_on_each_block_is_ofdm_after_the_symplectic_transform(rng):
    grid = gaussian(rng, N, M)
    in_time_and_frequency = dft(N).conj().T @ grid @ dft(M)
    otfs, ofdm = (ls.FrameFormat(M, N, prefix_samples=3, waveform=w) for w in ("cp_otfs", "ofdm"))
    np.testing.assert_allclose(
        modulate(grid.ravel(), otfs), modulate(in_time_and_frequency.ravel(), ofdm), atol=1e-12
    )


def test_dft_spread_ofdm_is_ofdm_after_a_dft_of_each_symbol(rng):
    grid = gaussian(rng, N, M)
    spread, ofdm = (
        ls.FrameFormat(M, N, prefix_samples=3, waveform=w) for w in ("dfts_ofdm", "ofdm")
    )
    np.testing.assert_allclose(
        modulate(grid.ravel(), spread), modulate((grid @ dft(M)).ravel(), ofdm), atol=1e-12
    )


def test_zero_padding_ends_each_block_in_zeros_and_keeps_all_of_a_late_path(rng):
    frame = ls.FrameFormat(M, N, prefix_samples=3, waveform="zp_otfs")
    assert (frame.samples, frame.padding_rows, frame.data_bins.sum()) == (M * N, 3, 5 * N)
    blocks = modulate(gaussian(rng, M * N) * frame.data_bins, frame).reshape(N, M)
    assert blocks[:, :5].all()
    assert not blocks[:, 5:].any()
    channel = matrix_of(frame, 3, 0.37)
    np.testing.assert_allclose(channel.conj().T @ channel, np.eye(5 * N), atol=1e-9)


@pytest.mark.parametrize(("delay", "doppler"), [(0, 1), (2, -1), (3, 0)])
def test_a_whole_path_moves_each_afdm_symbol_to_one_bin_of_its_own(delay, doppler):
    frame = ls.FrameFormat(M, N, prefix_samples=3, waveform="afdm", max_doppler_bins=1.2)
    shift = doppler - (2 * (1 + 1) + 1) * delay  # k − 2B c1 l
    expected = np.roll(np.eye(M * N), shift, axis=0)
    np.testing.assert_allclose(np.abs(matrix_of(frame, delay, doppler)), expected, atol=1e-9)


def test_afdm_takes_its_chirp_rate_from_the_doppler_shifts_of_the_run():
    def frame_of(*settings):
        return short_scenario("frame.waveform=afdm", "timing.start_s=80", *settings).frame_format()

    scenario = short_scenario("timing.start_s=80", "radio.doppler_compensation=none")
    shift = max(abs(scenario.fading().paths(user, 81).dopplers_bins[0]) for user in (0, 1))
    uncompensated = frame_of("radio.doppler_compensation=none").max_doppler_bins
    alone = ONE_USER, "channel.scattered_paths=0", "radio.doppler_compensation=user"
    assert uncompensated >= 0.99 * shift > 5
    assert frame_of(*alone).max_doppler_bins < 0.5
    assert frame_of("frame.max_doppler_hz=90e3").max_doppler_bins == 3


def test_zero_padding_takes_no_energy_and_grows_to_cover_the_paths():
    ls.register("channel", "echo", lambda: ls.StaticChannel([ECHO]))
    ber = {"waveform": "zp_otfs", "k": 640, "n": 640, "ebno_db": 10}
    [(_, cell)] = cells_of(ls.Study(kind="ber", set={"channel.model": "echo"}, ber=ber))
    assert ber_frame(cell).padding_rows > 0
    assert snrs_db(cell)["esno_db"] == pytest.approx(10 + 10 * np.log10(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"waveform": "zp_otfs", "prefix_samples": M}, "leave a row for data"),
        ({"waveform": "zp_otfs", "prefix_samples": 2, "window_advance_samples": 1}, "window"),
        ({"padding_rows": 2}, "Use zp_otfs"),
        ({"waveform": "afdm", "max_doppler_bins": -1}, "from 0 up"),
    ],
)
def test_a_frame_that_cannot_be_is_refused(arguments, message):
    with pytest.raises(ls.InputError, match=message):
        ls.FrameFormat(M, N, **arguments)


def test_symbols_in_the_padding_are_refused_and_arrange_leaves_it_empty(rng):
    frame = ls.FrameFormat(M, N, prefix_samples=3, waveform="zp_otfs")
    with pytest.raises(ls.BlockError, match="zero padding"):
        through([gaussian(rng, 1, M * N)], ls.Modulate(frame))
    [sent] = through([gaussian(rng, 1, 30)], ls.Arrange(frame), ls.Modulate(frame)).items
    assert np.count_nonzero(sent) == 2 * 5 * N


def per_data_symbol(waveform):
    """Each scheme's bound and goodput on one path to each user, with the overhead taken out."""
    scenario = short_scenario(
        f"frame.waveform={waveform}",
        "frame.delay_bins=32",
        "frame.doppler_bins=4",
        "frame.prefix_samples=4",
        "channel.scattered_paths=0",
        "schemes=['rsma', 'sdma', 'noma', 'oma']",
    )
    frame, totals = scenario.frame_format(), ls.run_pass(scenario).summary()["schemes"].values()
    rates = [[each["bound_bit_s_hz"], each["goodput_bit_s_hz"]] for each in totals]
    return np.transpose(rates) * frame.time_bandwidth / frame.data_bins.sum()


@pytest.fixture(scope="module")
def otfs_bounds():
    return per_data_symbol("otfs")[0]


@pytest.mark.parametrize("waveform", ADDED)
def test_on_one_path_each_waveform_gives_each_access_scheme_what_otfs_does(waveform, otfs_bounds):
    bounds, goodputs = per_data_symbol(waveform)
    assert bounds == pytest.approx(otfs_bounds, rel=0.01)
    assert (goodputs > 0.3 * bounds).all()
