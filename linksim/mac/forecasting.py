"""What link adaptation expects of each turn of a design."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.mac.adaptation import FORECAST_SAMPLES, Forecast, LinkAdaptation
from linksim.mac.timetable import Timetable
from linksim.numerics.arrays import Real, to_db
from linksim.numerics.seeding import named_rng, whole_ns
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.pilots.accuracy import as_estimated
from linksim.phy.pilots.estimation import Pilots
from linksim.phy.pilots.shared import SharedPilots
from linksim.phy.rf.impairments import DistortionForecast, Impairments
from linksim.precoding.design import Design
from linksim.precoding.problem import Problem
from linksim.precoding.receiver_model import noise_rises
from linksim.precoding.updates import DesignUpdate, schedule_of, stream_shares


@dataclass(frozen=True, eq=False)
class LinkTurn:
    """A turn as link adaptation sends it."""

    update: DesignUpdate
    """With the turn's design and shares."""
    forecast: Forecast
    stream_rates: Real
    """(streams, users): the goodput that is expected if a stream is wholly that user's."""

    @property
    def shares(self) -> Real:
        return stream_shares(self.update, self.forecast.design.plan)

    @property
    def user_rates(self) -> Real:
        return (self.stream_rates * self.shares).sum(axis=0)


@dataclass(frozen=True)
class Forecaster:
    """Its `adaptation` hears no ACKs: a stream's bad luck must not keep it from another try."""

    timetable: Timetable
    adaptation: LinkAdaptation
    pilots: Pilots | None
    repairs: int
    seed: int
    impairments: Impairments | None = None

    def turns(self, update: DesignUpdate) -> list[LinkTurn]:
        """One for each of the update's turns. A lone turn needs no rates, and has zeros."""
        timetable, report, turns = self.timetable, update.report, schedule_of(update).turns
        if not turns:
            return []
        rng = named_rng(self.seed, "forecast", whole_ns(report.time_s))
        channels = [estimate.sample(FORECAST_SAMPLES, rng) for estimate in report.estimates]
        problem = Problem(
            timetable.frame,
            channels,
            equalisation=update.equalisation,
            antenna_power=update.antenna_power,
        )
        problem = self.adaptation.with_receiver(problem)
        time_bandwidth = timetable.frames_per_burst * timetable.frame.time_bandwidth
        found = []
        for turn in turns:
            turn.design.require_power_within(1.0, "The block that designs", update.antenna_power)
            impaired = self._impaired(problem, turn.design, report.time_s)
            forecast, rates = self._forecast(impaired, turn.design), np.zeros(turn.shares.shape)
            if len(turns) > 1:
                bits = self.adaptation.expected_bits(forecast, turn.shares, self.repairs)
                rates = bits * turn.design.plan.owners / time_bandwidth
            own = update.with_turn(turn) if update.schedule else update
            found.append(LinkTurn(own, forecast, rates))
        return found

    def _impaired(self, problem: Problem, design: Design, time_s: float) -> Problem:
        if not (self.impairments and design.precoders.any()):
            return problem
        distortion = DistortionForecast.of(
            self.impairments,
            problem.frame,
            self.timetable.frames_per_burst,
            design.precoders,
            design.arrangement,
            self.pilots,
        )
        channels = [distortion.as_received(c, u, time_s) for u, c in enumerate(problem.channels)]
        return replace(problem, channels=channels)

    def _forecast(self, problem: Problem, design: Design) -> Forecast:
        if problem.frame.padding_rows:
            design = replace(design, arrangement=design.arrangement & problem.frame.data_bins)
        if self.pilots is None:
            return self.adaptation.forecast(problem, design)
        if isinstance(self.pilots, SharedPilots):
            return self._with_shared_pilots(self.pilots, problem, design)
        layout = self.pilots.for_precoders(design.precoders)
        frames = self.timetable.frames_per_burst
        channels = [layout.as_estimated(c, design.precoders, frames) for c in problem.channels]
        forecast = self.adaptation.forecast(
            replace(problem, channels=channels),
            replace(design, arrangement=design.arrangement & layout.data_bins),
        )
        precoders = forecast.design.precoders
        if layout.for_precoders(precoders).pilots < layout.pilots:  # a dropped stream frees rows
            return self._forecast(problem, replace(design, precoders=precoders))
        return forecast

    def _with_shared_pilots(
        self, pilots: SharedPilots, problem: Problem, design: Design
    ) -> Forecast:
        frames = self.timetable.frames_per_burst
        on = design.arrangement & pilots.data_bins
        counts = on.sum(axis=1) * frames
        table = self.adaptation.settings.mcs_table
        has_room = [n >= MIN_SYMBOLS and table.fits(n).any() for n in counts.tolist()]
        precoders = design.precoders * np.array(has_room)[:, None]
        channels = [
            as_estimated(pilots, channel, precoders, frames)
            if precoders[list(order)].any()
            else channel
            for channel, order in zip(problem.channels, design.plan.orders, strict=True)
        ]
        # The pilots' bins hardly change an SINR, and rate models are far quicker without a mask.
        forecast = self.adaptation.forecast(
            replace(problem, channels=channels), replace(design, precoders=precoders)
        )
        rises = noise_rises(pilots, design.plan, forecast.design.powers > 0, frames)
        rises_db = dict(zip(design.plan.links, to_db(rises), strict=True))
        return replace(
            forecast,
            design=replace(forecast.design, arrangement=on),
            symbols={stream: int(counts[stream]) for stream in forecast.symbols},
            sinrs_db={link: sinrs - rises_db[link] for link, sinrs in forecast.sinrs_db.items()},
        )
