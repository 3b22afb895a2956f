"""References written out from the paper, and stand-ins that let one block run alone."""

from types import SimpleNamespace

import numpy as np
from scipy import stats

from linksim import (
    Allocation,
    ChannelEstimate,
    CsitReport,
    Design,
    DesignUpdate,
    Flowgraph,
    Mcs,
    Paths,
    Plan,
    Scenario,
    VectorSink,
    VectorSource,
)

QPSK = Mcs("qpsk", 0.5)
SHORT = ["timing.start_s=200", "timing.duration_s=2", "timing.bursts_per_interval=3"]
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
    drop = np.kron(np.eye(blocks), np.eye(block + prefix)[prefix:])
    return add @ transform.conj().T, transform @ drop


def time_channel(paths, frame, index=0):
    """H^TD = Σ_q g_q a_qᵀ ⊗ U_q, for the frame at this place in a burst."""
    s = np.arange(frame.samples)
    clock = s - frame.prefix_samples + index * frame.samples
    return sum(
        np.kron(
            gain * steering[None],
            np.diag(np.exp(2j * np.pi * k * (clock - d) / (frame.delay_bins * frame.doppler_bins)))
            @ np.sinc(np.subtract.outer(s, s) - d),
        )
        for gain, steering, d, k in zip(
            paths.gains, paths.steering, paths.delays_samples, paths.dopplers_bins, strict=True
        )
    )


def stream_matrices(paths, frame, precoders, arrangement, index=0):
    """G_j = (F_N ⊗ I) H^TD (p_j ⊗ (F_Nᴴ ⊗ I) Ψ_j) for each stream."""
    modulator, demodulator = modems(frame)
    channel = demodulator @ time_channel(paths, frame, index)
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
    estimates = tuple(ChannelEstimate(paths, np.zeros(len(paths.gains))) for paths in channels)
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
    """Stands in for `Fading`, with the one user's channel `paths_at(time_s)`."""
    return SimpleNamespace(
        frame=frame,
        users=1,
        seed=0,
        paths=lambda user, time_s: paths_at(time_s),
        look=lambda user, time_s: SimpleNamespace(delay_s=delay_s),
    )


def through(items, *blocks, **source_options):
    """source → blocks → sink; returns the sink."""
    graph, sink = Flowgraph(), VectorSink()
    graph.chain(VectorSource(items, **source_options), *blocks, sink)
    graph.run()
    return sink
