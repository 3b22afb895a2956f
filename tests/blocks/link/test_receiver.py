from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    Acknowledgement,
    Flowgraph,
    FrameFormat,
    Mcs,
    MessageSink,
    OfdmDemodulator,
    OtfsDemodulator,
    ReceivedBins,
    ReceivedWaveform,
    SicReceiver,
    VectorSink,
    VectorSource,
)
from linksim.mac.bursts import ReceivedChannel
from linksim.phy.qam import map_bits
from tests.support import (
    QPSK,
    assert_mean,
    flat_paths,
    gaussian,
    make_allocation,
    make_design,
    modems,
    random_payloads,
    through,
)

FRAME = FrameFormat(32, 16)


@pytest.mark.parametrize(
    ("kind", "waveform"), [(OtfsDemodulator, "otfs"), (OfdmDemodulator, "ofdm")]
)
def test_a_demodulator_drops_the_prefix_and_applies_its_transform(rng, kind, waveform):
    frame = FrameFormat(5, 3, 480e3, 2, waveform)
    allocation = make_allocation(frame, make_design(frame, [[1], [1]]))
    samples = gaussian(rng, 2, frame.samples)
    [received] = through([ReceivedWaveform(allocation, None, samples)], kind()).items
    np.testing.assert_allclose(received.bins, samples @ modems(frame)[1].T, atol=1e-12)


def receive(rng, powers, mcs, scheme="rsma", user=0, **options):
    """Streams that arrive with these powers on a flat channel."""
    design = make_design(FRAME, np.sqrt(powers)[:, None], scheme)
    allocation = replace(make_allocation(FRAME, design, mcs), expected_error_rates={(0, 0): 0.1})
    payloads = random_payloads(rng, allocation)
    symbols = {
        s: map_bits(code.encode(payloads[s]), code.mcs.bits_per_symbol)
        for s, code in allocation.codes.items()
    }
    bins = 1j * sum(powers[s] ** 0.5 * symbols[s] for s in symbols) + gaussian(rng, 1, FRAME.bins)
    graph, sink, acknowledgements = Flowgraph(), VectorSink(), MessageSink()
    receiver = SicReceiver(feedback_delay_s=0.5, **options)
    source = VectorSource(
        [ReceivedBins(allocation, ReceivedChannel(user, flat_paths(1j), 0.25), bins)]
    )
    graph.chain(source, receiver, sink)
    graph.connect(receiver.acknowledgement_out, acknowledgements.message_in)
    graph.run()
    return sink.items[0].streams, payloads, symbols, acknowledgements


def assert_sinr(decoded, symbols, sinr):
    np.testing.assert_allclose(decoded.estimate.noise_variances, 1 / sinr, rtol=1e-3)
    assert_mean(np.abs(decoded.estimate.symbols - symbols[decoded.stream]) ** 2, 1 / sinr)


@pytest.mark.parametrize("options", [{}, {"equaliser": "dense"}, {"decoder": "sionna"}])
def test_a_decoded_common_stream_is_cancelled(rng, options):
    (common, private), payloads, symbols, acks = receive(rng, [200, 20, 2], QPSK, **options)
    assert_sinr(common, symbols, 200 / 23)
    assert_sinr(private, symbols, 20 / 3)
    np.testing.assert_array_equal(common.payload, payloads[0])
    np.testing.assert_array_equal(private.payload, payloads[1])
    assert acks.messages == [Acknowledgement(0, 0, True, 0.1), Acknowledgement(0, 1, True, None)]
    assert acks.times_s == pytest.approx([0.75 + FRAME.duration_s] * 2, abs=1e-12)


def test_a_failed_common_stream_is_not_cancelled(rng):
    mcs = {0: Mcs("256qam", 0.93), 1: QPSK, 2: QPSK}
    (common, private), _, symbols, acks = receive(rng, [200, 20, 2], mcs)
    assert (common.crc_passed, private.crc_passed) == (False, False)
    assert_sinr(private, symbols, 20 / 203)
    assert acks.messages == [Acknowledgement(0, 0, False, 0.1)]


def test_the_strongest_noma_user_peels_off_all_the_others(rng):
    streams, payloads, symbols, _ = receive(rng, [0, 900, 90, 9], QPSK, "noma", user=2)
    assert [decoded.stream for decoded in streams] == [1, 2, 3]
    for decoded, sinr in zip(streams, [9, 9, 9], strict=True):
        assert_sinr(decoded, symbols, sinr)
        np.testing.assert_array_equal(decoded.payload, payloads[decoded.stream])
