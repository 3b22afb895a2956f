"""References written out from the paper, and stand-ins that let one block run alone."""

import os
from types import SimpleNamespace

import numpy as np
from scipy import stats

from linksim import (
    Allocation,
    Csit,
    CsitReport,
    Design,
    DesignUpdate,
    EffectiveChannel,
    Flowgraph,
    Mcs,
    McsTable,
    Paths,
    Plan,
    Scenario,
    VectorSink,
    VectorSource,
)

ONE_USER = "users=[{latitude_deg=35, longitude_deg=0}]"
QPSK = Mcs("qpsk", 0.5)
SEED = int(os.environ.get("LINKSIM_TEST_SEED", 0))
"""No verdict may depend on it: other values find tests that pass by luck."""
SHORT = [
    f"seed={SEED}",
    "timing.start_s=200",
    "timing.duration_s=2",
    "timing.bursts_per_interval=3",
]
SIGMAS = 4.5
"""Statistical checks allow this many standard errors: one false alarm in 150,000."""


def short_scenario(*settings):
    """One CSIT interval near the top of the built-in pass."""
    return Scenario.load(settings=[*SHORT, *settings])


def assert_mean(values, expected):
    """The mean of independent draws along the first axis is within its confidence interval."""
    values = np.asarray(values)
    sigmas = stats.t.isf(stats.norm.sf(SIGMAS), len(values) - 1)
    margin = sigmas * values.std(axis=0, ddof=1) / np.sqrt(len(values)) + 1e-12
    assert np.all(np.abs(values.mean(axis=0) - expected) <= margin), (values.mean(axis=0), expected)


def assert_same_mean(first, second):
    """Two independent sets of draws could have one mean."""
    result = stats.ttest_ind(first, second, equal_var=False)
    assert np.all(result.pvalue > 2 * stats.norm.sf(SIGMAS)), (
        np.mean(first, 0),
        np.mean(second, 0),
    )


def assert_above(values, level):
    """The mean of independent draws is above the level, by 99 % confidence."""
    assert stats.ttest_1samp(values, level, alternative="greater").pvalue < 0.01, np.mean(values)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_paths(rng, frame, snr_db=0.0, antennas=2):
    """A strong path and two weak ones, all with fractional delay and Doppler."""
    gains = 10 ** (snr_db / 20) * np.array([0.9, 0.3, 0.3]) * np.exp(2j * np.pi * rng.random(3))
    steering = np.exp(-1j * np.pi * np.outer(np.sin(rng.uniform(-1, 1, 3)), range(antennas)))
    delays = rng.uniform([-0.4, 0, 0], [0.4, frame.delay_bins - 1, frame.delay_bins - 1])
    return Paths(gains, steering, delays, rng.uniform(-0.4, 0.4, 3) * frame.doppler_bins)


def flat_paths(*antenna_gains):
    return Paths(np.ones(1, complex), np.array([antenna_gains], complex), np.zeros(1), np.zeros(1))


def random_precoders(rng, streams=3, antennas=2):
    precoders = gaussian(rng, streams, antennas)
    return precoders / np.linalg.norm(precoders)


def dft(size):
    return np.exp(-2j * np.pi * np.outer(range(size), range(size)) / size) / np.sqrt(size)


def modems(frame):
    """The matrices from bins to samples and from samples to bins."""
    m, n, prefix = frame.delay_bins, frame.doppler_bins, frame.prefix_samples
    if frame.waveform == "otfs":
        transform, block, blocks = np.kron(dft(n), np.eye(m)), m * n, 1
    else:
        transform, block, blocks = np.kron(np.eye(n), dft(m)), m, n
    add = np.kron(np.eye(blocks), np.vstack([np.eye(block)[block - prefix :], np.eye(block)]))
    early = frame.window_advance_samples
    window = np.eye(block + prefix)[prefix - early :][:block]
    drop = np.kron(np.eye(blocks), np.roll(window, -early, axis=0))
    return add @ transform.conj().T, transform @ drop


def raised_cosine(t, frame):
    """The textbook's, cut where the manual says."""
    beta = frame.roll_off
    if not beta:
        return np.sinc(t) * (np.abs(t) < (64 if frame.edges == "continuous" else np.inf))
    at_pole = np.isclose(np.abs(2 * beta * t), 1, rtol=0, atol=1e-9)
    taper = np.cos(np.pi * beta * t) / np.where(at_pole, 1, 1 - (2 * beta * t) ** 2)
    kept = np.abs(t) < np.clip(np.ceil(1.5 / beta), 4, 64)
    return np.sinc(t) * np.where(at_pole, np.pi / 4, taper) * kept


def time_channel(paths, frame, index=0, offset=0):
    """H^TD = Σ_q g_q a_qᵀ ⊗ U_q, into this frame of a burst from the one `offset` later."""
    s = np.arange(frame.samples)
    clock = s - frame.prefix_samples + index * frame.samples
    return sum(
        np.kron(
            gain * steering[None],
            np.diag(np.exp(2j * np.pi * k * (clock - d) / (frame.delay_bins * frame.doppler_bins)))
            @ raised_cosine(np.subtract.outer(s, s + offset * frame.samples) - d, frame),
        )
        for gain, steering, d, k in zip(
            paths.gains, paths.steering, paths.delays_samples, paths.dopplers_bins, strict=True
        )
    )


def stream_matrices(paths, frame, precoders, arrangement, index=0, offset=0):
    """G_j = (F_N ⊗ I) H^TD (p_j ⊗ (F_Nᴴ ⊗ I) Ψ_j) for each stream."""
    modulator, demodulator = modems(frame)
    channel = demodulator @ time_channel(paths, frame, index, offset)
    return [
        channel @ np.kron(precoder[:, None], modulator @ np.diag(on))
        for precoder, on in zip(precoders, arrangement, strict=True)
    ]


def make_design(frame, precoders, scheme="rsma", arrangement=None):
    precoders = np.array(precoders, complex)
    if arrangement is None:
        arrangement = np.ones((len(precoders), frame.bins), bool)
    return Design(Plan.of(scheme, range(1, len(precoders))), precoders, arrangement)


def make_report(time_s, *channels):
    """A report that knows each user's paths exactly."""
    estimates = tuple(Csit(paths, np.zeros(len(paths.gains))) for paths in channels)
    return CsitReport(time_s, estimates, tuple(range(len(channels))))


def make_allocation(frame, design, mcs=QPSK, *, frames=1, time_s=0.0, shares=None, parts=()):
    """`mcs` is one for every stream that has power, or a mapping."""
    users = design.plan.users
    if isinstance(mcs, Mcs):
        mcs = {int(stream): mcs for stream in np.flatnonzero(design.powers)}
    shares = np.full(users, 1 / users) if shares is None else np.array(shares)
    update = DesignUpdate(CsitReport(time_s, (), ()), design, shares)
    return Allocation(
        time_s=time_s,
        frame=frame,
        frames=frames,
        design=design,
        mcs=mcs,
        update=update,
        parts=parts,
    )


def random_payloads(rng, allocation):
    codes = allocation.codes
    return {s: rng.integers(2, size=codes[s].payload_bits, dtype=np.uint8) for s in codes}


def given_fading(frame, paths_at, delay_s=0.002):
    """One user's channel `paths_at(time_s)`."""
    return SimpleNamespace(
        frame=frame,
        users=1,
        paths=lambda user, time_s: paths_at(time_s),
        delay_s=lambda user, time_s: delay_s,
    )


def through(items, *blocks, **source_options):
    """source → blocks → sink; returns the sink."""
    graph, sink = Flowgraph(), VectorSink()
    graph.chain(VectorSource(items, **source_options), *blocks, sink)
    graph.run()
    return sink


def equaliser_of(kind, *channel):
    return kind(EffectiveChannel(*channel))


TABLE = McsTable.shipped()
