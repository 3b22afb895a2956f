"""The link's two blocks that touch the true channel: the channel itself, and the reporter."""

import warnings
from dataclasses import replace

import numpy as np

from linksim.blocks.link.amplifier import DATA_DISTORTION, UNDISTORTED
from linksim.blocks.link.modems import AFTER_MODULATOR, BEFORE_DEMODULATOR
from linksim.channel.fading import Fading
from linksim.channel.model import ChannelModel, as_channel, require_same_grid
from linksim.channel.operator import ChannelOperator, Neighbours
from linksim.channel.paths import Paths
from linksim.channel.sampling import Sampling
from linksim.channel.timing import require_within_frame, timing_notices
from linksim.errors import InputError, LinksimWarning
from linksim.mac.bursts import ReceivedChannel, ReceivedWaveform, Waveform
from linksim.mac.timetable import Timetable
from linksim.numerics.arrays import Complex
from linksim.numerics.seeding import complex_normal, named_rng, whole_ns
from linksim.phy.modems.modulation import interfering_frames
from linksim.phy.neighbours import random_neighbours
from linksim.phy.rf.bussgang import Distorted
from linksim.phy.rf.impairments import UserOscillators, oscillators_at
from linksim.phy.rf.tracking import impaired_and_tracked
from linksim.precoding.updates import CsitReport
from linksim.provenance import OwnPart, is_shipped
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, MessageOutput, Output


class FadingChannel(Block):
    """One user's paths and noise. A burst arrives one propagation delay after it was sent.

    Both depend on the seed, the user and the time alone, so all schemes meet the same ones.
    Continuous frames have neighbours: the last burst if it ended just now, and otherwise other
    data that is sent in the same way and at the same power.

    Args:
        fading: Any `ChannelModel`.
        user: From 0.
        seed: Of the noise. By default the channel's `seed`, or 0 if it has none.
        oscillators: Phase noise and offsets, which act before the noise, with any tracking of them.
            A function of the user and the time may give them.
    """

    samples_in = Input(Waveform)
    samples_out = Output(ReceivedWaveform)

    def __init__(
        self,
        fading: ChannelModel,
        user: int,
        *,
        seed: int | None = None,
        oscillators: UserOscillators | None = None,
    ) -> None:
        self._channel, self._user, self._oscillators = as_channel(fading), user, oscillators
        if not 0 <= user < fading.users:
            raise InputError(f"There is no user {user}: they count from 0 to {fading.users - 1}.")
        self._seed = getattr(fading, "seed", 0) if seed is None else seed
        self._last: Waveform | None = None
        self._given, self._has_warned = fading, False
        self._is_orbit = isinstance(fading, Fading) and is_shipped(type(fading.multipath))

    @property
    def _own_parts(self) -> list[OwnPart]:
        return [] if self._is_orbit else [OwnPart.of("channel", self._given)]

    async def run(self) -> None:
        model, user = self._channel, self._user
        while True:
            wave = await self.samples_in.get()
            allocation, sent_s = wave.allocation, wave.allocation.time_s
            require_same_grid(model, allocation.frame)
            arrival = ReceivedChannel(user, model.paths(user, sent_s), model.delay_s(user, sent_s))
            self._check_timing(arrival.paths, allocation.frame)
            channel = ChannelOperator(arrival.paths, allocation.frame, allocation.frames)
            is_reached = interfering_frames(arrival.paths, allocation.frame)
            neighbours = self._neighbours(wave, channel.margins) if is_reached else None
            samples = channel.apply(wave.samples, arrival.paths.steering, neighbours)
            self._last = wave
            if self._oscillators or UNDISTORTED in self.tags:
                samples, arrival = self._impaired(wave, channel, arrival, samples)
            rng = named_rng(self._seed, "noise", user, whole_ns(sent_s))
            samples += complex_normal(rng, *samples.shape)
            self.tag(AFTER_MODULATOR, self.tags.get(UNDISTORTED, wave.samples))
            self.tag(BEFORE_DEMODULATOR, samples)
            received = ReceivedWaveform(allocation, arrival, samples)
            await self.samples_out.put(received, delay_s=arrival.propagation_s)

    def _impaired(
        self, wave: Waveform, channel: ChannelOperator, arrival: ReceivedChannel, samples: Complex
    ) -> tuple[Complex, ReceivedChannel]:
        """With the gain and the distortion that a receiver which is given the channel may know."""
        frame, sent_s, paths = wave.allocation.frame, wave.allocation.time_s, arrival.paths
        ideal = samples
        if UNDISTORTED in self.tags:
            sent = Distorted(self.tags[UNDISTORTED], wave.samples)
            ideal = (samples - channel.apply(sent.distortion, paths.steering)) / sent.gain
        if self._oscillators:
            oscillators = oscillators_at(self._oscillators, self._user, sent_s)
            rng = named_rng(self._seed, "oscillators", self._user, whole_ns(sent_s))
            burst = impaired_and_tracked(samples.ravel(), oscillators, frame, rng)
            samples = burst.reshape(samples.shape)
        heard = Distorted(ideal, samples)
        paths = replace(paths, gains=paths.gains * heard.gain)
        return samples, replace(
            arrival,
            paths=paths,
            distortion_variance=heard.variance,
            data_distortion=self.tags.get(DATA_DISTORTION),
        )

    def _check_timing(self, paths: Paths, frame: Sampling) -> None:
        """A graph that is wired by hand has no scenario to check its channel."""
        if self._is_orbit:
            return
        require_within_frame(paths, frame)
        if not self._has_warned and (notices := timing_notices([paths])):
            self._has_warned = True
            warnings.warn(notices[0], LinksimWarning, stacklevel=1)

    def _neighbours(self, wave: Waveform, margins: tuple[int, int]) -> Neighbours:
        allocation, frame, last = wave.allocation, wave.allocation.frame, self._last
        earlier, later = random_neighbours(
            named_rng(self._seed, "neighbours", whole_ns(allocation.time_s)),
            frame,
            margins,
            allocation.design.precoders,
            allocation.design.arrangement,
            allocation.constellations,
            pilots=allocation.pilots,
            power=np.vdot(wave.samples, wave.samples).real / (allocation.frames * frame.samples),
        )
        if last:
            pause_s = allocation.time_s - last.allocation.time_s - last.allocation.duration_s
            if abs(pause_s) * frame.sample_rate_hz < 0.5:
                earlier = np.hstack([earlier, *last.samples])
        return earlier, later


class CsitReporter(Block):
    """Report every user's channel statistics at the start of each CSIT interval.

    A user is served if it is visible from the interval's start to its end. A report describes the
    time that its design will be in force.

    Args:
        fading: Any `ChannelModel`.
        timetable: It gives the intervals.
        feedback_delay_s: A report takes this, and the propagation from the farthest user served.
        design_latency_s: From its arrival until its design takes effect. `Fading` knows its own.
    """

    report_out = MessageOutput(CsitReport)

    def __init__(
        self,
        fading: ChannelModel,
        timetable: Timetable,
        feedback_delay_s: float = 0.005,
        *,
        design_latency_s: float = 0.01,
    ) -> None:
        self._fading, self._timetable = as_channel(fading), timetable
        self._feedback_delay_s = feedback_delay_s
        self._csit_delay_s = getattr(fading, "csit_delay_s", feedback_delay_s + design_latency_s)

    async def run(self) -> None:
        fading, users = self._fading, range(self._fading.users)
        for time_s, end_s in map(self._timetable.span_s, self._timetable.intervals):
            await self.wait_until(time_s)
            served = fading.served((time_s, end_s))
            uplink_s = max(fading.delay_s(user, time_s) for user in served or users)
            first_s, last_s = (t + uplink_s + self._csit_delay_s for t in (time_s, end_s))
            in_use_s = first_s, max(min(last_s, self._timetable.end_s), first_s)
            estimates = tuple(fading.forecast(user, time_s, in_use_s) for user in users)
            report = CsitReport(time_s, estimates, served, 2 * uplink_s + self._feedback_delay_s)
            self.report_out.post(report, delay_s=uplink_s + self._feedback_delay_s)
