"""The paper's equations written out literally, and channels to try them on.

Nothing here calls the product's mathematics: it only fills and reads its data classes.
"""

import numpy as np
from scipy.linalg import block_diag, dft
from scipy.optimize import minimize

from linksim.channel.paths import ChannelSamples, Paths
from linksim.phy.frame import FrameFormat
from linksim.precoding.problem import Problem


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_channel(rng, frame, antennas=2, paths=3, samples=1, error_variance=0.05):
    """A Rician factor of 10 dB, with the paper's laws of angle, delay and Doppler."""
    line_of_sight = np.sqrt(10) * np.exp(2j * np.pi * rng.random())
    gains = np.append(line_of_sight, normal(rng, paths - 1)) / np.sqrt(11)
    sines = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, paths))
    estimate = Paths(
        gains,
        np.exp(-1j * np.pi * np.outer(sines, np.arange(antennas))),
        np.append(rng.uniform(0, 0.5), rng.uniform(0, frame.delay_bins - 1, paths - 1)),
        0.4 * frame.doppler_bins * np.cos(rng.uniform(0, 2 * np.pi, paths)),
    )
    errors = np.sqrt(error_variance) * normal(rng, samples, paths) * (samples > 1)
    return ChannelSamples(estimate, gains + errors)


def random_problem(rng, frame, users=2, antennas=2, samples=1, power_db=20, **options):
    channels = [random_channel(rng, frame, antennas, samples=samples) for _ in range(users)]
    return Problem(frame, channels, 10 ** (power_db / 10), **options)


def flat_problem(vectors, power, frame=None, **options):
    """User i receives vectors[i] · p."""
    zero = np.zeros(1)
    channels = [
        ChannelSamples.known(Paths(np.ones(1, complex), np.array([h], complex), zero, zero))
        for h in vectors
    ]
    return Problem(frame or FrameFormat(1, 1), channels, power, **options)


def random_precoders(rng, problem, plan=None):
    precoders = normal(rng, problem.users + 1, problem.antennas)
    if plan is not None:
        precoders *= plan.used[:, None]
    return precoders * np.sqrt(problem.power) / np.linalg.norm(precoders)


def modems(frame):
    """The matrices from bins to samples on the air, and back."""
    m, n, prefix = frame.delay_bins, frame.doppler_bins, frame.prefix_samples
    if frame.waveform == "otfs":
        to_time, length, blocks = np.kron(dft(n, "sqrtn").conj().T, np.eye(m)), m * n, 1
    else:
        to_time, length, blocks = np.kron(np.eye(n), dft(m, "sqrtn").conj().T), m, n
    add = np.vstack([np.eye(length)[length - prefix :], np.eye(length)])
    drop = np.eye(length + prefix)[prefix:]
    return block_diag(*[add] * blocks) @ to_time, to_time.conj().T @ block_diag(*[drop] * blocks)


def time_channel(paths, gains, frame):
    """H^TD = Σ_q g_q exp(−j2π k d / MN) (a_qᵀ ⊗ Δ_q Ξ_q)"""
    s = np.arange(frame.samples) - frame.prefix_samples
    return sum(
        g
        * np.exp(-2j * np.pi * k * d / frame.bins)
        * np.kron(
            a[None], np.diag(np.exp(2j * np.pi * k * s / frame.bins)) @ np.sinc(s[:, None] - s - d)
        )
        for g, a, d, k in zip(
            gains, paths.steering, paths.delays_samples, paths.dopplers_bins, strict=True
        )
    )


def ideal_channel(paths, gains, frame):
    """y[m, n] = Σ_q g_q exp(−j2π k d / MN) a_qᵀ x[(m − d) mod M, (n − k) mod N]"""
    size_m, size_n = frame.delay_bins, frame.doppler_bins
    total = 0
    for g, a, delay, doppler in zip(
        gains, paths.steering, paths.delays_samples, paths.dopplers_bins, strict=True
    ):
        d, k, shift = round(delay), round(doppler), np.zeros((frame.bins, frame.bins))
        for m, n in np.ndindex(size_m, size_n):
            shift[m + size_m * n, (m - d) % size_m + size_m * ((n - k) % size_n)] = 1
        total = total + g * np.exp(-2j * np.pi * k * d / frame.bins) * np.kron(a[None], shift)
    return total


def effective_channels(problem, user):
    """The paper's H̃^DD for each sample."""
    channel, frame = problem.channels[user], problem.frame
    if problem.ideal:
        return [ideal_channel(channel.estimate, gains, frame) for gains in channel.gains]
    return [modems(frame)[1] @ time_channel(channel.estimate, g, frame) for g in channel.gains]


def effective_precoders(problem, precoders, arrangement):
    """The paper's P̃_j = p_j ⊗ Ψ̃_j."""
    send = np.eye(problem.frame.bins) if problem.ideal else modems(problem.frame)[0]
    return [
        np.kron(p[:, None], send @ np.diag(on * 1.0))
        for p, on in zip(precoders, arrangement, strict=True)
    ]


def links(orders, streams=None):
    """Each link's user, stream, and the other streams that it has not cancelled."""
    for user, order in enumerate(orders):
        for step, stream in enumerate(order):
            every = range(streams or len(orders) + 1)
            yield user, stream, [j for j in every if j not in order[: step + 1]]


def link_rates(problem, orders, precoders, arrangement=None):
    """log det(I + Γ) for OTFS. For OFDM, Σ log(1 + SINR) with all leakage taken as noise."""
    frame = problem.frame
    on = np.ones((len(precoders), frame.bins)) if arrangement is None else arrangement
    sent, eye, rates = effective_precoders(problem, precoders, on), np.eye(frame.bins), []
    for user, stream, others in links(orders, len(precoders)):
        bits = []
        for h in effective_channels(problem, user):
            own = h @ sent[stream]
            noise = eye + sum(h @ sent[j] @ (h @ sent[j]).conj().T for j in others)
            if frame.waveform == "ofdm":
                wanted = np.abs(np.diag(own)) ** 2
                leaked = (np.abs(own) ** 2).sum(axis=1) - wanted
                bits.append(np.log2(1 + wanted / (leaked + np.diag(noise).real)).sum())
            else:
                sinr = own.conj().T @ np.linalg.inv(noise) @ own
                bits.append(np.linalg.slogdet(eye + sinr)[1] / np.log(2))
        rates.append(np.mean(bits) / frame.samples)
    return np.array(rates)


def rate_bounds(problem, orders, origin, origin_arrangement):
    """The paper's MN − ξ in bit/s/Hz, as a function of a design, with A and B made at the origin.

    ξ = Σ_j p̃_jᴴ C p̃_j − 2 Re(dᴴ p̃_s) + tr(B A Aᴴ) + tr B − log det B, with p̃ = vec(P̃),
    C = I ⊗ H̃ᴴ Aᴴ B A H̃ and d = vec(H̃ᴴ Aᴴ B).
    """
    eye, forms = np.eye(problem.frame.bins), []
    sent = effective_precoders(problem, origin, origin_arrangement)
    for user, stream, others in links(orders):
        terms = []
        for h in effective_channels(problem, user):
            own = h @ sent[stream]
            noise = eye + sum(h @ sent[j] @ (h @ sent[j]).conj().T for j in others)
            a = own.conj().T @ np.linalg.inv(noise + own @ own.conj().T)
            b = eye + own.conj().T @ np.linalg.inv(noise) @ own
            c = np.kron(eye, h.conj().T @ a.conj().T @ b @ a @ h)
            d = (h.conj().T @ a.conj().T @ b).ravel("F")
            terms.append((c, d, np.trace(b @ a @ a.conj().T + b).real - np.linalg.slogdet(b)[1]))
        forms.append((stream, others, *(np.mean(t, axis=0) for t in zip(*terms, strict=True))))

    def bounds(precoders, arrangement):
        p = [each.ravel("F") for each in effective_precoders(problem, precoders, arrangement)]
        xi = [
            sum(np.vdot(p[j], c @ p[j]).real for j in [s, *others]) - 2 * np.vdot(d, p[s]).real + e
            for s, others, c, d, e in forms
        ]
        return (len(eye) - np.array(xi)) / problem.frame.samples / np.log(2)

    return bounds


def best_on_flat_channel(vectors, power, orders, kind, weights, floors, rng, tries=12):
    """The optimum by a general solver from random starts, with numerical derivatives."""
    vectors, users = np.array(vectors), len(orders)
    size, rows = 2 * (users + 1) * vectors.shape[1], list(links(orders))
    has_common = orders[0][0] == 0

    def user_rates(x):
        return x[size : size + users] * has_common + x[size + users : -1]

    def slack(x):
        precoders = x[:size].copy().view(complex).reshape(users + 1, -1)
        heard = power * np.abs(vectors @ precoders.T) ** 2
        loads = [x[size : size + users].sum(), *x[size + users : -1]]
        spare = [np.log2(1 + heard[u, s] / (1 + heard[u, j].sum())) - loads[s] for u, s, j in rows]
        rates = user_rates(x)
        value = rates / weights if kind == "maxmin" else [rates @ weights]
        return np.concatenate(
            [spare, [1 - x[:size] @ x[:size]], rates - floors, np.array(value) - x[-1], x[size:]]
        )

    best, limits = -np.inf, {"type": "ineq", "fun": slack}
    for _ in range(tries):
        start = np.append(rng.standard_normal(size) / np.sqrt(size), np.zeros(2 * users + 1))
        x = minimize(lambda x: -x[-1], start, method="SLSQP", constraints=limits).x
        if slack(x).min() > -1e-5:
            best = max(best, x[-1])
    return best
