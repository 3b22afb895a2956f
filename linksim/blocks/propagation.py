"""The link's two blocks that touch the true channel: the channel itself, and the reporter."""

from linksim.blocks.items import Arrival, CsitReport, ReceivedWaveform, Waveform
from linksim.blocks.timetable import Timetable
from linksim.channel.fading import Fading
from linksim.channel.operator import ChannelOperator
from linksim.errors import InputError
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, MessageOutput, Output
from linksim.seeding import complex_normal, named_rng, whole_ns


class FadingChannel(Block):
    """One user's paths and noise. A burst arrives one propagation delay after it was sent.

    Both depend on the seed, the user and the time alone, so all schemes meet the same ones.
    """

    samples_in = Input(Waveform)
    samples_out = Output(ReceivedWaveform)

    def __init__(self, fading: Fading, user: int) -> None:
        if not 0 <= user < fading.users:
            raise InputError(f"There is no user {user}: they count from 0 to {fading.users - 1}.")
        self._fading, self._user = fading, user

    async def run(self) -> None:
        fading, user = self._fading, self._user
        while True:
            wave = await self.samples_in.get()
            allocation, sent_s = wave.allocation, wave.allocation.time_s
            if allocation.frame != fading.frame:
                raise InputError(
                    f"The burst has {allocation.frame}, but delays and Doppler shifts were drawn "
                    f"for {fading.frame}. Take the fading and the timetable from one scenario."
                )
            arrival = Arrival(
                user, fading.paths(user, sent_s), float(fading.look(user, sent_s).delay_s)
            )
            channel = ChannelOperator(arrival.paths, allocation.frame, allocation.frames)
            samples = channel.apply(wave.samples, arrival.paths.steering)
            rng = named_rng(fading.seed, "noise", user, whole_ns(sent_s))
            samples += complex_normal(rng, *samples.shape)
            received = ReceivedWaveform(allocation, arrival, samples)
            await self.samples_out.put(received, delay_s=arrival.propagation_s)


class CsitReporter(Block):
    """Report every user's channel statistics at the start of each CSIT interval.

    A user is served if the orbit keeps it above the mask to the interval's end. A report
    takes `feedback_delay_s` on top of the propagation from the farthest user served.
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
            served = tuple(
                user
                for user in users
                if fading.is_visible(user, time_s) and fading.is_visible(user, end_s)
            )
            estimates = tuple(fading.report(user, time_s) for user in users)
            uplink_s = max(float(fading.look(user, time_s).delay_s) for user in served or users)
            report = CsitReport(time_s, estimates, served, 2 * uplink_s + self._feedback_delay_s)
            self.report_out.post(report, delay_s=uplink_s + self._feedback_delay_s)
