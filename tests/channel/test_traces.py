"""Traces against a tapped-delay sum that is written out, and against Sionna."""

import math
import pickle
import time

import numpy as np
import pytest

from linksim.channel.models.traces import TraceChannel
from linksim.channel.operator import ChannelOperator
from linksim.channel.paths import Paths
from linksim.errors import InputError, LinksimWarning
from linksim.numerics.seeding import complex_normal
from linksim.phy.frame import FrameFormat
from tests.support import SEED

pytestmark = pytest.mark.filterwarnings("error::linksim.LinksimWarning")

FRAME = FrameFormat(16, 4, 62.5e3, prefix_samples=8)  # a sample is 1 µs
RATE_HZ = FRAME.sample_rate_hz


def received(channel, user, time_s, sent):
    paths = channel.paths(user, time_s)
    return ChannelOperator(paths, channel.frame).apply(sent[None], paths.steering)[0]


def rows_of(paths):
    return paths.gains[:, None] * paths.steering


def flat(gain):
    return Paths([gain], [[1]], [0], [0])


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
@pytest.mark.parametrize(("snapshot", "age_s"), [(0, 0.0), (1, 3.7e-4), (2, 0.5)])
def test_samples_are_the_tapped_delay_sum(rng, waveform, snapshot, age_s):
    frame = FrameFormat(16, 4, 62.5e3, 8, waveform)
    times_s, gains = np.array([7.0, 7.001, 7.003]), complex_normal(rng, 3, 2, 4, 3)
    gains[:, :, 1, 0] = 0
    delays_s = 2e-3 + rng.uniform(0, 6e-6, (3, 2, 4))
    dopplers_hz = rng.uniform(-2e4, 2e4, (3, 2, 4))
    channel = TraceChannel.from_arrays(
        frame, gains, delays_s, times_s=times_s, dopplers_hz=dopplers_hz
    )
    sent, n = complex_normal(rng, 3, frame.samples), np.arange(frame.samples)
    now_s = times_s[snapshot] - 7 + age_s
    for user in range(2):
        at, expected = (snapshot, user), 0
        first_s = delays_s[at].min()
        for gain, delay_s, shift_hz in zip(gains[at], delays_s[at], dopplers_hz[at], strict=True):
            late = np.sinc(n[:, None] - n - (delay_s - first_s) * RATE_HZ) @ (gain @ sent)
            expected += np.exp(2j * np.pi * shift_hz * (age_s + n / RATE_HZ)) * late
        np.testing.assert_allclose(received(channel, user, now_s, sent), expected, atol=1e-8)
        assert channel.delay_s(user, now_s) == first_s


@pytest.mark.parametrize("start_s", [0, 1.7e9])
def test_a_burst_meets_the_latest_snapshot(start_s):
    times_s = start_s + 0.1 * np.arange(10)
    channel = TraceChannel(times_s, [flat(k + 1) for k in range(10)], delays_s=np.arange(10) / 100)
    asked_s = [-1, *(k / 10 for k in range(10)), 0.899, 1.2]
    assert [channel.paths(0, t).gains[0] for t in asked_s] == [1, *range(1, 11), 9, 10]
    assert channel.delay_s(0, 0.35) == 0.03
    assert channel.duration_s == pytest.approx(1.0, abs=1e-6)
    assert TraceChannel([3.0], [flat(1)]).duration_s == math.inf


def test_phases_turn_only_when_the_frame_is_known():
    moving, quarter_s = [[flat(1), Paths([2], [[1]], [0], [1])]], 0.25 / 15625
    assert TraceChannel([0], moving).paths(1, quarter_s).gains == pytest.approx([2])
    assert TraceChannel([0], moving, frame=FRAME).paths(1, quarter_s).gains == pytest.approx([2j])


def test_a_report_trusts_only_the_strongest_path_in_full():
    paths = Paths([4, 2j, 1], [[0.1], [1], [1]], [0, 1, 2], [0, 0, 0])
    channel = TraceChannel([0], [paths], rho=0.6)
    report = channel.report(0, 0.0)
    assert report.paths.gains == pytest.approx([2.4, 2j, 0.6])
    assert report.error_variances == pytest.approx([0.64 * 16, 0, 0.64])
    assert channel.paths(0, 0.0).gains == pytest.approx([4, 2j, 1])


@pytest.mark.parametrize("unit", [1e-200, 1e-8, 1e200])
def test_snr_db_scales_everything_by_one_factor(rng, unit):
    gains = complex_normal(rng, 5, 2, 3, 4) * np.array([1, 0.1])[:, None, None]
    channel = TraceChannel.from_arrays(
        FRAME, unit * gains, np.zeros((1, 1, 3)), times_s=range(5), snr_db=13
    )
    factor = (10**1.3 * 5 * 2 * 4) ** 0.5 / np.linalg.norm(gains)
    for at in np.ndindex(5, 2):
        np.testing.assert_allclose(rows_of(channel.paths(at[1], at[0])), factor * gains[at])
    snrs = [10 ** (channel.snr_db_at(user, t) / 10) for t, user in np.ndindex(5, 2)]
    assert np.mean(snrs) == pytest.approx(10**1.3)


@pytest.mark.parametrize(("gain", "delay_s"), [(0, -1), (0, 0), (0, np.nan), (np.nan, np.nan)])
def test_padding_is_dropped_and_a_user_with_only_padding_is_hidden(gain, delay_s):
    none = [gain] * 3, [delay_s] * 3
    near = [gain, 3, 4j], [delay_s, 2.003e-3, 2e-3]
    far = [1, gain, gain], [3e-3, delay_s, delay_s]
    gains, delays_s = np.array([none, near, none, far]).swapaxes(0, 1)[:, :, None]
    dopplers_hz = np.where(abs(gains) > 0, 0, np.nan)
    channel = TraceChannel.from_arrays(
        FRAME, gains, delays_s, times_s=range(4), dopplers_hz=dopplers_hz
    )
    assert channel.paths(0, 1).gains == pytest.approx([3, 4j])
    assert channel.paths(0, 1).delays_samples.tolist() == [3, 0]
    assert channel.paths(0, 2).gains.tolist() == [0]
    assert [channel.is_visible(0, t) for t in range(4)] == [False, True, False, True]
    assert [channel.delay_s(0, t) for t in range(4)] == [2e-3, 2e-3, 2e-3, 3e-3]


def test_the_strongest_paths_are_kept_with_a_warning_if_the_rest_matter():
    gains, delays_s = np.ones((1, 1, 80)), np.arange(80).reshape(1, 1, 80) * 1e-7
    gains[..., 1:17] = 0.1
    paths = TraceChannel.from_arrays(FRAME, gains, delays_s).paths(0, 0)
    assert paths.delays_samples == pytest.approx(np.r_[0, 17:80] / 10)
    gains[..., 1:17] = 0.5
    with pytest.warns(LinksimWarning, match="drops up to 5.9 %"):
        TraceChannel.from_arrays(FRAME, gains, delays_s)


@pytest.mark.parametrize(
    ("gains", "delays", "full"),
    [
        ((5, 2, 3), (5, 2, 3), (5, 2, 3, 1)),
        ((5, 2, 1, 4), (5, 2), (5, 2, 1, 4)),
        ((5, 2, 3, 4), (1, 2, 3), (5, 2, 3, 4)),
        ((5,), (), (5, 1, 1, 1)),
        ((1, 5), (5, 1), (5, 1, 1, 1)),
    ],
)
def test_last_axes_of_length_one_may_be_left_out(rng, gains, delays, full):
    gains = complex_normal(rng, *gains)
    channel = TraceChannel.from_arrays(FRAME, gains, np.zeros(delays), times_s=[range(5)])
    assert channel.users == full[1]
    np.testing.assert_allclose(rows_of(channel.paths(full[1] - 1, 3)), gains.reshape(full)[3, -1])


def spoilt(value, fill, *shape):
    array = np.full((2, 2, 3, *shape), fill, float)
    array[1, 0, 2] = value
    return array


PLACE = "at snapshot 1, user 0, path 2"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gains": np.ones((2, 3)), "delays_s": np.zeros((2, 3))}, "does not tell"),
        ({"gains": [1, 1], "delays_s": [0, 0], "times_s": None}, "does not tell"),
        ({"gains": np.ones((2, 3, 4)), "delays_s": np.zeros((2, 3))}, "delays_s has the shape"),
        ({"gains": np.ones((2, 2, 1, 4)), "delays_s": [0, 0]}, "delays_s has the shape"),
        ({"gains": np.ones((2, 2, 3, 1, 1))}, "gains has the shape"),
        ({"gains": np.ones((2, 33, 3))}, "33 users"),
        ({"gains": np.zeros((2, 2, 3))}, "no path"),
        ({"gains": [[[1], [1, 2]]]}, "gains is no plain array"),
        ({"gains": np.ma.masked_equal(spoilt(9, 1), 9)}, "no mask"),
        ({"gains": spoilt(np.nan, 1, 4)}, f"gains holds NaN or infinity {PLACE}"),
        ({"gains": np.full((2, 2, 3), 1e-7)}, "-135.2 dB.*Set snr_db"),
        ({"gains": np.full((2, 2, 3), 1e5)}, "104.8 dB.*Set snr_db"),
        ({"delays_s": spoilt(np.nan, 0)}, f"delays_s holds NaN or infinity {PLACE}"),
        ({"delays_s": spoilt(-1, 0)}, f"negative {PLACE}"),
        ({"delays_s": spoilt(0.3, 0)}, "snapshot 1, user 0.*not in nanoseconds"),
        ({"delays_s": spoilt(35, 35)}, "starts after 1 s.*not in nanoseconds"),
        ({"delays_s": spoilt(1, 0) * 1j}, "complex"),
        ({"dopplers_hz": spoilt(np.nan, 0)}, f"dopplers_hz is NaN.*{PLACE}"),
        ({"dopplers_hz": spoilt(2e9, 0)}, "shift from the carrier"),
        ({"times_s": None}, "times_s is missing"),
        ({"times_s": [0, 1, 2]}, "times_s has 3"),
        ({"times_s": [1, 1]}, "does not rise at snapshot 1"),
        ({"times_s": np.array([2, 1], np.uint8)}, "does not rise"),
        ({"times_s": [0, np.nan]}, "nan at snapshot 1"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"rho": 1.1}, "rho"),
    ],
)
def test_wrong_arrays_are_refused(changes, message):
    good = {"gains": np.ones((2, 2, 3, 4)), "delays_s": np.zeros((2, 2, 3)), "times_s": [0, 1]}
    with pytest.raises(InputError, match=message):
        TraceChannel.from_arrays(FRAME, **good | changes)


@pytest.mark.parametrize(
    ("paths", "delays_s", "message"),
    [
        ([flat(1)], None, "2 times for 1 snapshots"),
        (flat(1), None, "list of snapshots"),
        ([flat(1), [None]], None, "list of snapshots"),
        ([flat(1), [flat(1)] * 2], None, "Snapshot 1 differs"),
        ([flat(1), Paths([1], [[1, 1]], [0], [0])], None, "Snapshot 1 differs"),
        ([[flat(1)] * 2] * 2, [0, 0], "times, users"),
        ([flat(1)] * 2, [0, np.nan], "delays_s is nan"),
    ],
)
def test_wrong_snapshots_are_refused(paths, delays_s, message):
    with pytest.raises(InputError, match=message):
        TraceChannel([0, 1], paths, delays_s=delays_s)


def test_a_long_trace_is_cheap_picklable_and_its_own_copy(rng):
    gains, times_s = complex_normal(rng, 100_000, 2, 2, 1), np.arange(100_000) / 1000
    expected, start_s = gains[77_777, 1].copy(), time.process_time()
    channel = TraceChannel.from_arrays(FRAME, gains, [[[0, 1e-6]]], times_s=times_s)
    assert time.process_time() - start_s < 2
    gains[:] = 0
    copy = pickle.loads(pickle.dumps(channel))
    np.testing.assert_allclose(rows_of(copy.paths(1, 77.777)), expected)


@pytest.fixture(scope="module")
def sionna():
    from sionna.phy import channel, config

    config.seed = SEED
    return channel


def test_a_tdl_draw_gives_the_samples_that_sionna_does(sionna, rng):
    import torch

    model = sionna.tr38901.TDL("A", 3e-7, 2e9, min_speed=100, num_tx_ant=2, precision="double")
    count = FRAME.samples
    a, tau = model(1, 3 * count, RATE_HZ)
    sent = complex_normal(rng, 2, count)
    taps = sionna.cir_to_time_channel(RATE_HZ, a, tau, -count, count)
    # Sionna's output starts at its earliest tap, so the burst starts `count` steps in.
    through = sionna.ApplyTimeChannel(count, 2 * count + 1, precision="double")
    expected = through(torch.tensor(sent)[None, None], taps).numpy().ravel()[count : 2 * count]

    # A tap fades within the burst, so each sample is taken from the snapshot of its own time.
    channel = TraceChannel.from_sionna(FRAME, a, tau, RATE_HZ)
    by_sample = []
    for n in range(count):
        paths = channel.paths(0, (count + n) / RATE_HZ)
        back = np.exp(-2j * np.pi * paths.dopplers_bins * n / FRAME.bins)
        operator = ChannelOperator(paths, FRAME)
        by_sample.append(operator.apply(sent[None], back[:, None] * paths.steering)[0, n])
    np.testing.assert_allclose(by_sample, expected, atol=1e-8)


def test_a_cdl_draws_dopplers_predict_sionnas_next_response(sionna):
    import torch

    def array(columns):
        return sionna.tr38901.AntennaArray(1, columns, "single", "V", "omni", 2e9)

    velocity = torch.tensor([30.0, 0, 0])
    model = sionna.tr38901.CDL("D", 3e-7, 2e9, array(2), array(4), ut_velocity=velocity)
    a, tau = model(2, 6, 2e3)
    band_hz = np.linspace(-4e5, 4e5, 9)
    responses = sionna.cir_to_ofdm_channel(torch.tensor(band_hz, dtype=torch.float32), a, tau)
    expected = responses.numpy()[:, 0, 1, 0]
    channel = TraceChannel.from_sionna(FRAME, a.requires_grad_(), tau, 2e3, receive_antenna=1)

    def response(time_s):
        paths = channel.paths(0, time_s)
        turn = paths.dopplers_bins * (paths.delays_samples + FRAME.prefix_samples) / FRAME.bins
        cycles = turn[:, None] + np.outer(paths.delays_samples, band_hz / RATE_HZ)
        return rows_of(paths).T @ np.exp(-2j * np.pi * cycles)

    assert channel.duration_s == pytest.approx(12 / 2e3)
    held, turned = 0, 0
    for example, step in np.ndindex(2, 6):
        now_s, now = (6 * example + step) / 2e3, expected[example, :, step]
        np.testing.assert_allclose(response(now_s), now, atol=1e-4)
        if step:
            held += np.linalg.norm(expected[example, :, step - 1] - now)
            turned += np.linalg.norm(response(now_s - 1e-8) - now)
    assert turned < 0.6 * held


def test_block_fading_has_a_user_for_each_receiver_and_no_doppler(sionna):
    a, tau = sionna.RayleighBlockFading(3, 1, 1, 2)(4, 2)
    channel = TraceChannel.from_sionna(FRAME, a.conj(), tau, 10.0)
    for example, user in np.ndindex(4, 3):
        paths = channel.paths(user, 0.2 * example + 0.15)
        np.testing.assert_allclose(
            rows_of(paths)[0], a[example, user].numpy()[0, 0, :, 0, 0].conj()
        )
        assert abs(paths.dopplers_bins).max() < 1e-12


def traced(rng, shifts_hz):
    """As Sionna RT returns two receivers, three antennas and five steps at 10 kHz."""
    turns = np.exp(2j * np.pi * np.outer(shifts_hz, np.arange(5) / 1e4))
    a = complex_normal(rng, 2, 1, 1, 3, 3, 1) * turns
    tau = np.tile([2e-3, 2.001e-3, 2.0035e-3], (2, 1, 1))
    a[1, ..., 0, :], tau[1, 0, 0] = 0, -1
    return a, tau


@pytest.mark.parametrize("form", ["array", "pair", "each antenna"])
def test_a_ray_tracers_dopplers_are_recovered(rng, form):
    a, tau = traced(rng, [700, -1900, 40])
    expected = abs(a[1, 0, 0, :, 1:, 0].T)
    if form == "each antenna":
        tau = np.tile(tau[:, None, :, None], (1, 1, 1, 3, 1))
        a[:, :, :, 1], tau[:, :, :, 1] = a[:, :, :, 1, ::-1].copy(), tau[:, :, :, 1, ::-1] + 1e-13
    channel = TraceChannel.from_sionna(FRAME, (a.real, a.imag) if form == "pair" else a, tau, 1e4)
    for time_s in (0, 4e-4):
        shifts_hz = channel.paths(0, time_s).dopplers_bins * FRAME.doppler_bin_hz
        assert shifts_hz == pytest.approx([700, -1900, 40])
    assert channel.delay_s(1, 0) == pytest.approx(2.001e-3)
    assert channel.paths(1, 0).delays_samples == pytest.approx([0, 2.5])
    np.testing.assert_allclose(abs(rows_of(channel.paths(1, 0))), expected)


def test_time_steps_that_are_too_coarse_are_warned_of(rng):
    with pytest.warns(LinksimWarning, match="aliased"):
        TraceChannel.from_sionna(FRAME, *traced(rng, [6000] * 3), 1e4)


@pytest.mark.parametrize(
    ("a", "tau", "options", "message"),
    [
        ((1, 1, 2, 1, 1, 3, 1), (1, 1, 1, 3), {}, "2 antennas at each receiver"),
        ((1, 1, 2, 1, 1, 3, 1), (1, 1, 1, 3), {"receive_antenna": -1}, "0 to 1"),
        ((1, 1, 1, 2, 1, 3, 1), (1, 1, 2, 3), {}, "2 transmitters"),
        ((1, 1, 1, 1, 1, 3, 1), (1, 1, 3), {}, "as Sionna does"),
        ((1, 1, 1, 1, 0, 1), (1, 1, 0), {}, "no path"),
        ((2, 1, 1, 1, 1, 3, 1), (2, 1, 1, 3), {}, "sampling_frequency_hz is missing"),
        ((1, 1, 1, 1, 3, 2), (1, 1, 3), {"sampling_frequency_hz": 0}, "in hertz"),
    ],
)
def test_what_is_not_one_link_of_sionnas_is_refused(a, tau, options, message):
    with pytest.raises(InputError, match=message):
        TraceChannel.from_sionna(FRAME, np.ones(a, complex), np.zeros(tau), **options)
