"""An NR-like uplink with DM-RS and HARQ, beside the NTN PUSCH table of docs/validation.md.

It finds the SNR at which the link has 70 % of its peak throughput, and uses only the public API.
"""

import argparse
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import stats

import linksim as ls

SLOT_SYMBOLS, DMRS_SYMBOLS, TRANSMISSIONS = 14, 2, 4
SUBCARRIERS = {15: 300, 30: 288}
"""By the spacing in kHz: 25 resource blocks in 5 MHz, and 24 in 10 MHz."""
MCS, MAX_DOPPLER_HZ, TARGET = ls.Mcs("qpsk", 308 / 1024), 200, 0.7


@dataclass(frozen=True)
class Uplink:
    channel: str = "tdla100"
    antennas: int = 1
    spacing_khz: int = 15
    waveform: str = "ofdm"
    knows_channel: bool = False

    @property
    def pilots(self):
        """Their frame is one slot. The pulse's roll-off stands in for the guard subcarriers."""
        subcarriers, spacing_hz = SUBCARRIERS[self.spacing_khz], 1e3 * self.spacing_khz
        prefix = round(subcarriers / 14)
        frame = ls.FrameFormat(
            subcarriers,
            SLOT_SYMBOLS,
            spacing_hz,
            prefix,
            self.waveform,
            edges="continuous",
            roll_off=0.1,
            window_advance_samples=prefix // 2,
        )
        doppler_bins = MAX_DOPPLER_HZ / frame.doppler_bin_hz
        return ls.SharedPilots(frame, DMRS_SYMBOLS / SLOT_SYMBOLS, max_doppler_bins=doppler_bins)

    def llrs(self, bits, snr_db, rng):
        """Send each row in a slot of its own, on a new draw of the channel."""
        pilots = self.pilots
        frame, graph, sink = pilots.frame, ls.Flowgraph(), ls.VectorSink()
        profile = ls.FadingProfile(self.channel, MAX_DOPPLER_HZ, receive_antennas=self.antennas)
        sends, estimates = [ls.InsertPilots(pilots)], [ls.EstimateChannel()]
        graph.chain(
            ls.VectorSource(np.array_split(bits, -(-len(bits) // 16))),
            ls.Map("qpsk"),
            ls.Arrange(frame, pilots.data_bins, rng),
            *sends * (not self.knows_channel),
            ls.Modulate(frame),
            ls.PathChannel(lambda _: profile.draw(frame, rng), frame, rng),
            ls.Awgn(snr_db, rng),
            ls.Demodulate(frame),
            *estimates * (not self.knows_channel),
            ls.Equalise(frame, "one_tap"),
            ls.Demap("qpsk"),
            sink,
        )
        graph.run()
        return np.concatenate(sink.items)

    def run(self, snr_db, blocks, seed=0):
        """For each transport block, whether it was delivered, and how many slots it took."""
        rng, symbols = ls.named_rng(seed, "uplink"), int(self.pilots.data_bins.sum())
        code = ls.TransportCode(MCS, symbols)
        payloads = rng.integers(2, size=(blocks, code.payload_bits), dtype=np.uint8)
        first = self.llrs(np.array([code.encode(each) for each in payloads]), snr_db, rng)
        passed = np.array([code.decode(each)[1] for each in first])
        slots, increments = np.ones(blocks), [[] for _ in payloads]
        for start in range(0, (TRANSMISSIONS - 1) * code.coded_bits, code.coded_bits):
            if not len(failed := np.flatnonzero(~passed)):
                break
            bits = [code.encode_increment(payloads[b], start, symbols, 2) for b in failed]
            for block, llrs in zip(failed, self.llrs(np.array(bits), snr_db, rng), strict=True):
                increments[block].append(ls.Increment(start, 2, llrs))
                passed[block] = code.decode_softly(first[block], increments[block])[1]
            slots[failed] += 1
        return passed, slots

    def throughput(self, snr_db, blocks, seed=0):
        """As a share of the peak, and its standard error."""
        passed, slots = self.run(snr_db, blocks, seed)
        share = passed.sum() / slots.sum()
        return share, stats.sem(passed - share * slots) / slots.mean()

    def required_snr_db(self, blocks, seed=0):
        """Between the whole decibels on either side of the target, and its 95 % margin."""
        snr_db = 0
        while snr_db > -20 and self.throughput(snr_db, 20, seed + 1)[0] > TARGET:
            snr_db -= 1
        points = {}
        while not points.keys() >= {snr_db, snr_db + 1}:
            for each in {snr_db, snr_db + 1} - points.keys():
                points[each] = self.throughput(each, blocks, seed)
            snr_db += int(points[snr_db + 1][0] < TARGET) - int(points[snr_db][0] >= TARGET)
        (low, low_error), (high, high_error) = points[snr_db], points[snr_db + 1]
        step = (TARGET - low) / (high - low)
        # Both points meet the same channels, so their errors move together.
        return snr_db + step, 1.96 * ((1 - step) * low_error + step * high_error) / (high - low)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=500, help="at each SNR")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    if options.blocks < 50:
        parser.error("give at least 50 blocks")
    bands = (15, "ofdm"), (30, "ofdm"), (15, "dfts_ofdm")
    for band, antennas, channel in product(bands, (1, 2), ("tdla100", "tdlc5")):
        link = Uplink(channel, antennas, *band)
        for each in [link, replace(link, knows_channel=True)][: 1 + (band == bands[0])]:
            snr_db, margin_db = each.required_snr_db(options.blocks, options.seed)
            print(f"{each}: {snr_db:.1f} ± {margin_db:.1f} dB", flush=True)


if __name__ == "__main__":
    main()
