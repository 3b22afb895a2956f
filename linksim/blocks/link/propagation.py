"""The link's two blocks that touch the true channel: the channel itself, and the reporter."""

import numpy as np

from linksim.channel.fading import Fading
from linksim.channel.operator import ChannelOperator, Neighbours
from linksim.channel.sampling import Sampling
from linksim.errors import InputError
from linksim.mac.bursts import ReceivedChannel, ReceivedWaveform, Waveform
from linksim.mac.timetable import Timetable
from linksim.numerics.seeding import complex_normal, named_rng, whole_ns
from linksim.phy.modems.modulation import interfering_frames
from linksim.phy.neighbours import random_neighbours
from linksim.precoding.updates import CsitReport
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, MessageOutput, Output


class FadingChannel(Block):
    """One user's paths and noise. A burst arrives one propagation delay after it was sent.

    Both depend on the seed, the user and the time alone, so all schemes meet the same ones.
    Continuous frames have neighbours: the last burst if it ended just now, and otherwise other
    data that is sent in the same way and at the same power.
    """

    samples_in = Input(Waveform)
    samples_out = Output(ReceivedWaveform)

    def __init__(self, fading: Fading, user: int) -> None:
        if not 0 <= user < fading.users:
            raise InputError(f"There is no user {user}: they count from 0 to {fading.users - 1}.")
        self._fading, self._user = fading, user
        self._last: Waveform | None = None

    async def run(self) -> None:
        fading, user = self._fading, self._user
        while True:
            wave = await self.samples_in.get()
            allocation, sent_s = wave.allocation, wave.allocation.time_s
            if _grid(allocation.frame) != _grid(fading.frame):
                raise InputError(
                    f"The burst has {allocation.frame}, but delays and Doppler shifts were drawn "
                    f"for {fading.frame}. Take the fading and the timetable from one scenario."
                )
            arrival = ReceivedChannel(
                user, fading.paths(user, sent_s), float(fading.look(user, sent_s).delay_s)
            )
            channel = ChannelOperator(arrival.paths, allocation.frame, allocation.frames)
            is_reached = interfering_frames(arrival.paths, allocation.frame)
            neighbours = self._neighbours(wave, channel.margins) if is_reached else None
            samples = channel.apply(wave.samples, arrival.paths.steering, neighbours)
            self._last = wave
            rng = named_rng(fading.seed, "noise", user, whole_ns(sent_s))
            samples += complex_normal(rng, *samples.shape)
            received = ReceivedWaveform(allocation, arrival, samples)
            await self.samples_out.put(received, delay_s=arrival.propagation_s)

    def _neighbours(self, wave: Waveform, margins: tuple[int, int]) -> Neighbours:
        allocation, frame, last = wave.allocation, wave.allocation.frame, self._last
        earlier, later = random_neighbours(
            named_rng(self._fading.seed, "neighbours", whole_ns(allocation.time_s)),
            frame,
            margins,
            allocation.design.precoders,
            allocation.design.arrangement,
            {stream: mcs.bits_per_symbol for stream, mcs in allocation.mcs.items()},
            pilots=allocation.pilots,
            power=np.vdot(wave.samples, wave.samples).real / (allocation.frames * frame.samples),
        )
        if last:
            pause_s = allocation.time_s - last.allocation.time_s - last.allocation.duration_s
            if abs(pause_s) * frame.sample_rate_hz < 0.5:
                earlier = np.hstack([earlier, *last.samples])
        return earlier, later


def _grid(frame: Sampling) -> tuple[int, int, float]:
    """What sets the units of a path's delay and Doppler shift."""
    return frame.delay_bins, frame.doppler_bins, frame.subcarrier_spacing_hz


class CsitReporter(Block):
    """Report every user's channel statistics at the start of each CSIT interval.

    A user is served if the orbit keeps it above the mask to the interval's end. A report
    takes `feedback_delay_s` on top of the propagation from the farthest user served. It
    describes the time that its design will be in force.
    """

    report_out = MessageOutput(CsitReport)

    def __init__(
        self, fading: Fading, timetable: Timetable, feedback_delay_s: float = 0.005
    ) -> None:
        self._fading, self._timetable, self._feedback_delay_s = fading, timetable, feedback_delay_s

    async def run(self) -> None:
        fading, users = self._fading, range(self._fading.users)
        for time_s, end_s in map(self._timetable.span_s, self._timetable.intervals):
            await self.wait_until(time_s)
            served = fading.served((time_s, end_s))
            uplink_s = max(float(fading.look(user, time_s).delay_s) for user in served or users)
            first_s, last_s = (t + uplink_s + fading.csit_delay_s for t in (time_s, end_s))
            in_use_s = first_s, max(min(last_s, self._timetable.end_s), first_s)
            estimates = tuple(fading.forecast(user, time_s, in_use_s) for user in users)
            report = CsitReport(time_s, estimates, served, 2 * uplink_s + self._feedback_delay_s)
            self.report_out.post(report, delay_s=uplink_s + self._feedback_delay_s)
