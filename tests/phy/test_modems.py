from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    CyclicPrefix,
    EffectiveChannel,
    FrameFormat,
    InputError,
    Prior,
    ZeroGuard,
    lookup_detector,
    register,
)
from linksim.phy.modems.modulation import demodulate, modulate, sample_powers
from tests.parts import Afdm, DftModem
from tests.support import QPSK, gaussian, random_paths, random_precoders, short_scenario

GUARDS = {
    "chirp": (None, 0),
    "chirp, early window": (None, 3),
    "cyclic on each symbol": (CyclicPrefix(per_symbol=True), 2),
    "zeros": (ZeroGuard(), 0),
}


def frame_with(guard, advance, **more):
    return FrameFormat(
        12,
        6,
        prefix_samples=5,
        waveform=Afdm(own_guard=guard),
        window_advance_samples=advance,
        **more,
    )


def test_a_chirp_periodic_prefix_continues_each_chirp_backwards(rng):
    frame, grid, modem = frame_with(None, 0), gaussian(rng, 72), Afdm()
    n, m = np.arange(-5, 72)[:, None], np.arange(72)
    chirps = np.exp(2j * np.pi * (modem.c1 * n**2 + n * m / 72 + modem.c2 * m**2)) / 72**0.5
    np.testing.assert_allclose(modulate(grid, frame), chirps @ grid, atol=1e-10)


@pytest.mark.parametrize("guard", GUARDS.values(), ids=GUARDS)
def test_any_guard_is_undone_and_has_the_power_that_is_predicted(rng, guard):
    frame, on = frame_with(*guard), rng.random(72) < 0.7
    grid = gaussian(rng, 2, 72)
    np.testing.assert_allclose(demodulate(modulate(grid, frame), frame), grid, atol=1e-10)
    powers = (np.abs(modulate(np.eye(72, dtype=complex)[on], frame)) ** 2).sum(axis=0)
    np.testing.assert_allclose(sample_powers(on, frame), powers, atol=1e-9)


@pytest.mark.parametrize("guard", GUARDS.values(), ids=GUARDS)
@pytest.mark.parametrize("edges", ["isolated", "continuous"])
def test_the_fast_equaliser_agrees_with_the_dense_one_under_any_guard(rng, guard, edges):
    frame = frame_with(*guard, edges=edges, roll_off=0.3)
    paths = replace(random_paths(rng, frame, 15), delays_samples=[0.2, 2.5, 6.3])
    channel = EffectiveChannel(paths, frame, random_precoders(rng, 2), np.ones((2, 72), bool), 2)
    priors, received = (
        dict.fromkeys((0, 1), Prior.unknown(QPSK.constellation, 144)),
        gaussian(rng, 2, 72),
    )
    fast, dense = (
        lookup_detector(name)(received, channel, 0, priors) for name in ("matrix_free", "dense")
    )
    shrunk = [each.symbols / (1 + each.noise_variances) for each in (fast, dense)]
    assert np.mean(np.abs(shrunk[0] - shrunk[1]) ** 2) < 2e-3 * np.mean(np.abs(shrunk[1]) ** 2)


def test_what_a_modem_can_do_is_measured_and_not_read_from_its_name():
    modems = DftModem(-2), DftModem(-1), Afdm()
    frames = [FrameFormat(8, 4, prefix_samples=1, waveform=modem) for modem in modems]
    assert [(f.is_otfs, f.is_ofdm, f.samples) for f in frames] == [
        (True, False, 33),
        (False, True, 36),
        (False, False, 33),
    ]
    with pytest.raises(InputError, match="own Afdm has none"):
        short_scenario().with_parts(waveform=Afdm(), detector="mrc")
    short_scenario().with_parts(waveform=modems[0], detector="mrc")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"to_time": lambda _, grid, frame: np.fft.ifft(grid)}, "power gain is 0.03125"),
        ({"from_time": lambda _, samples, frame: samples}, "does not undo"),
        ({"to_time": lambda _, grid, frame: grid.conj()}, "must be linear"),
        ({"to_time": lambda _, grid, frame: grid.reshape(4, 8)}, "Act on the last axis"),
        ({"to_time": lambda _, grid, frame: grid[..., 1:]}, "the shape that it is given"),
        ({"to_time": lambda _, grid, frame: np.negative(grid, out=grid)}, "changes its argument"),
        ({"guard": lambda _, frame: 4}, "guard must return"),
    ],
)
def test_a_faulty_modem_is_refused_with_its_fault(changes, message):
    with pytest.raises(InputError, match=message):
        FrameFormat(8, 4, waveform=type("Faulty", (Afdm,), changes)())


def test_a_modem_that_changes_or_is_registered_again_is_never_served_from_a_cache():
    modem = DftModem(-2)
    before = FrameFormat(8, 4, prefix_samples=1, waveform=modem)
    assert before == FrameFormat(8, 4, prefix_samples=1, waveform=modem)
    modem.__init__(-1)
    assert FrameFormat(8, 4, prefix_samples=1, waveform=modem).is_ofdm

    for axis, samples in ((-2, 33), (-1, 36)):
        register("waveform", "mine", DftModem(axis))
        assert FrameFormat(8, 4, prefix_samples=1, waveform="mine").samples == samples
