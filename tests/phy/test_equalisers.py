import numpy as np
import pytest

from linksim import (
    EffectiveChannel,
    FrameFormat,
    InputError,
    LinksimWarning,
    Paths,
    fixed_arrangement,
)
from linksim.numerics import conjugate_gradient
from linksim.phy.detectors.equalisers import DenseLmmse
from linksim.phy.detectors.matrix_free import MatrixFreeLmmse
from linksim.phy.detectors.one_tap import OneTap
from linksim.phy.qam import demap, map_bits
from tests.support import (
    SIGMAS,
    assert_mean,
    equaliser_of,
    flat_paths,
    gaussian,
    random_paths,
    random_precoders,
    stream_matrices,
)

OTFS, PREFIXED = FrameFormat(16, 6), FrameFormat(16, 6, prefix_samples=5)
OFDM = FrameFormat(16, 6, prefix_samples=2, waveform="ofdm")


class Converged(MatrixFreeLmmse):
    residual_power = 1e-22

    def __init__(self, channel):
        vars(channel)["fastest_dtype"] = complex
        super().__init__(channel)


def shrunk_symbols(estimate):
    return estimate.symbols / (1 + estimate.noise_variances)


class Burst:
    """Three streams of 16-QAM through the dense relation, with unit noise."""

    def __init__(self, rng, frame, snr_db, arranged=False, present=(0, 1, 2), frames=2):
        options = {"reserved_bins": [0, 17], "split": "delay"} if arranged else {}
        self.on = fixed_arrangement(frame, 2, **options)
        self.setting = random_paths(rng, frame, snr_db), frame, random_precoders(rng), self.on
        self.frames, self.present = frames, list(present)
        self.matrices = np.array([stream_matrices(*self.setting, i) for i in range(frames)])
        self.send(rng)

    def send(self, rng, gaussian_streams=()):
        bins = self.on.shape[1]
        self.bits = rng.integers(2, size=(self.frames, 3, 4 * bins), dtype=np.uint8)
        self.symbols = map_bits(self.bits, 4)
        for stream in gaussian_streams:
            self.symbols[:, stream] = gaussian(rng, self.frames, bins)
        arrived = np.einsum("fjst,fjt->fjs", self.matrices, self.symbols)
        self.received = arrived[:, self.present].sum(axis=1) + gaussian(rng, self.frames, bins)

    def equaliser(self, kind):
        return equaliser_of(kind, *self.setting, self.frames)

    def lmmse(self, stream):
        """The MMSE estimates on the stream's bins, and their error covariances."""
        for matrices, received in zip(self.matrices, self.received, strict=True):
            total = np.eye(len(received)) + sum(g @ g.conj().T for g in matrices[self.present])
            own = matrices[stream][:, self.on[stream]]
            weights = own.conj().T @ np.linalg.inv(total)
            yield weights @ received, np.eye(len(weights)) - weights @ own


@pytest.mark.parametrize("arranged", [False, True])
@pytest.mark.parametrize("frame", [OTFS, PREFIXED])
def test_the_dense_equaliser_is_the_unbiased_lmmse_estimate(rng, frame, arranged):
    burst = Burst(rng, frame, 20, arranged)
    estimate = burst.equaliser(DenseLmmse).equalise(burst.received, 1, burst.present)
    shrunk, errors = zip(*burst.lmmse(1), strict=True)
    mse = np.concatenate([np.diag(error).real for error in errors])
    np.testing.assert_allclose(estimate.symbols, np.concatenate(shrunk) / (1 - mse), atol=1e-9)
    np.testing.assert_allclose(estimate.noise_variances, mse / (1 - mse), rtol=1e-9)


@pytest.mark.parametrize("present", [(0, 1, 2), (1,)])
@pytest.mark.parametrize("snr_db", [-20, 20, 36, 60, 80])
@pytest.mark.parametrize(
    ("frame", "arranged"), [(OTFS, False), (PREFIXED, False), (PREFIXED, True)]
)
def test_the_matrix_free_equaliser_equals_the_dense_one(rng, frame, arranged, snr_db, present):
    burst = Burst(rng, frame, snr_db, arranged, present)
    equaliser = burst.equaliser(MatrixFreeLmmse)
    estimate = equaliser.equalise(burst.received, 1, present)
    symbols, variances = estimate.symbols.reshape(2, -1), estimate.noise_variances.reshape(2, -1)
    for index, (shrunk, error) in enumerate(burst.lmmse(1)):
        count, mse = len(error), np.trace(error).real / len(error)
        # The solver's residual is extra noise, 30 dB under the receiver's.
        misses = symbols[index] / (1 + variances[index]) - shrunk
        assert np.mean(np.abs(misses) ** 2) < 2e-3 * mse * (1 - mse) * frame.bins / count
        # The probes' standard error comes from what lies off the diagonal.
        probes = min(-(-1024 // count), 16)
        spread = np.linalg.norm(error - np.diag(np.diag(error))) / count / np.sqrt(probes)
        found = variances[index] / (1 + variances[index])
        np.testing.assert_allclose(found, mse, atol=SIGMAS * spread + 2e-3 * mse * (1 - mse))


def test_run_to_convergence_the_two_agree_to_rounding(rng):
    burst = Burst(rng, PREFIXED, 20, arranged=True)
    fast, dense = (
        burst.equaliser(kind).equalise(burst.received, 0, burst.present)
        for kind in (Converged, DenseLmmse)
    )
    np.testing.assert_allclose(shrunk_symbols(fast), shrunk_symbols(dense), atol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 24])
@pytest.mark.parametrize("size", [(1, 1, 0), (1, 13, 0), (13, 1, 13), (7, 5, 3), (33, 4, 0)])
def test_they_agree_on_any_frame_and_any_number_of_paths(rng, size, count):
    frame = FrameFormat(*size[:2], prefix_samples=size[2])
    delays, dopplers = rng.uniform(-0.5, size[0], count), rng.uniform(-2, 2, count)
    paths = Paths(10 * gaussian(rng, count), gaussian(rng, count, 2), delays, dopplers)
    setting = paths, frame, random_precoders(rng), np.ones((3, frame.bins), bool), 3
    received = gaussian(rng, 3, frame.bins)
    fast, dense = (
        equaliser_of(kind, *setting).equalise(received, 2, [0, 1, 2])
        for kind in (Converged, DenseLmmse)
    )
    np.testing.assert_allclose(shrunk_symbols(fast), shrunk_symbols(dense), atol=1e-9)


def test_the_one_tap_equaliser_takes_all_leakage_as_noise(rng):
    burst = Burst(rng, OFDM, 20)
    estimate = burst.equaliser(OneTap).equalise(burst.received, 2, burst.present)
    taps = np.einsum("fss->fs", burst.matrices[:, 2])
    unwanted = 1 + (np.abs(burst.matrices) ** 2).sum(axis=(1, 3)) - np.abs(taps) ** 2
    np.testing.assert_allclose(estimate.symbols, (burst.received / taps).ravel(), rtol=1e-9)
    np.testing.assert_allclose(estimate.noise_variances, (unwanted / np.abs(taps) ** 2).ravel())


@pytest.mark.parametrize(("kind", "frame"), [(DenseLmmse, PREFIXED), (OneTap, OFDM)])
def test_a_response_is_the_dense_relation(rng, kind, frame):
    burst = Burst(rng, frame, 20, arranged=kind is DenseLmmse)
    response = EffectiveChannel(*burst.setting, burst.frames).apply(
        1, burst.symbols[:, 1, burst.on[1]].ravel()
    )
    expected = np.einsum("fst,ft->fs", burst.matrices[:, 1], burst.symbols[:, 1])
    np.testing.assert_allclose(response, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "frame"), [(DenseLmmse, OTFS), (MatrixFreeLmmse, OTFS), (OneTap, OFDM)]
)
def test_the_measured_noise_is_the_predicted_one_and_llrs_are_calibrated(rng, kind, frame):
    """LLRs take interference for Gaussian, as one strong path of another QAM stream is not."""
    burst = Burst(rng, frame, 8, present=(1, 2))
    equaliser, ratios, biases, surprises = burst.equaliser(kind), [], [], []
    for _ in range(40):
        burst.send(rng, gaussian_streams=[2])
        estimate = equaliser.equalise(burst.received, 1, burst.present)
        sent = burst.symbols[:, 1].ravel()
        errors = (estimate.symbols - sent) / np.sqrt(estimate.noise_variances)
        ratios.append(np.mean(np.abs(errors) ** 2))
        biases.append(np.mean(errors * sent.conj()))
        llrs = demap(estimate.symbols, estimate.noise_variances, 4)
        wrong, promised = (llrs > 0) != burst.bits[:, 1].ravel(), 1 / (1 + np.exp(np.abs(llrs)))
        surprises.append(
            [np.mean((wrong - promised) * (sure == (abs(llrs) > 1))) for sure in (0, 1)]
        )
    assert_mean(ratios, 1)
    assert_mean(biases, 0)
    assert_mean(surprises, 0)


@pytest.mark.parametrize("kind", [DenseLmmse, MatrixFreeLmmse, OneTap])
def test_a_user_with_no_channel_learns_nothing(rng, kind):
    frame = OFDM if kind is OneTap else OTFS
    equaliser = equaliser_of(
        kind, flat_paths(0, 0), frame, random_precoders(rng), np.ones((3, 96), bool), 1
    )
    estimate = equaliser.equalise(gaussian(rng, 1, 96), 0, [0, 1, 2])
    assert not demap(estimate.symbols, estimate.noise_variances, 2).any()


@pytest.mark.parametrize(
    ("kind", "frame"), [(DenseLmmse, OTFS), (MatrixFreeLmmse, OTFS), (OneTap, OFDM)]
)
def test_lower_powers_are_scaled_precoders_and_leave_the_original_alone(rng, kind, frame):
    burst, powers = Burst(rng, frame, 20), np.array([0.01, 1, 0.5])
    paths, _, precoders, on = burst.setting

    def outputs(equaliser):
        estimate = equaliser.equalise(burst.received, 2, burst.present)
        return estimate.symbols, estimate.noise_variances

    original = burst.equaliser(kind)
    before = outputs(original)
    scaled = equaliser_of(
        kind, paths, frame, precoders * np.sqrt(powers)[:, None], on, burst.frames
    )
    np.testing.assert_allclose(outputs(original.with_powers(powers)), outputs(scaled), atol=1e-4)
    np.testing.assert_array_equal(outputs(original), before)
    for wrong in ([1, 1], [1, 0, 1], [1, 2, 1], [1, np.nan, 1]):
        with pytest.raises(InputError, match="each of 3 streams"):
            original.with_powers(wrong)


def test_dense_matrices_that_would_not_fit_are_refused():
    frame = FrameFormat(256, 64)
    equaliser = equaliser_of(
        DenseLmmse, flat_paths(1), frame, np.ones((1, 1)), np.ones((1, frame.bins), bool), 1
    )
    with pytest.raises(InputError, match=r"GiB.*matrix-free"):
        equaliser.equalise(np.zeros((1, frame.bins)), 0, [0])


def test_conjugate_gradients_solve_each_row_or_warn(rng, monkeypatch):
    root, targets = gaussian(rng, 9, 9), gaussian(rng, 3, 9) * [[1], [0], [1e3]]
    matrix, limit = np.eye(9) + root @ root.conj().T, np.full(3, 1e-18)
    solved = conjugate_gradient.solve(lambda rows: rows @ matrix.T, targets, limit)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, targets.T).T, atol=1e-8)
    monkeypatch.setattr(conjugate_gradient, "MAX_ITERATIONS", 2)
    with pytest.warns(LinksimWarning, match="did not converge"):
        conjugate_gradient.solve(lambda rows: rows @ matrix.T, targets, limit)
