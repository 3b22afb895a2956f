"""The transmitter's slow decision: a design for each report."""

from typing import Literal

from linksim.catalogue import as_name
from linksim.numerics.arrays import Mask
from linksim.phy.frame import FrameFormat
from linksim.phy.rf.impairments import Impairments
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import DESIGNERS, Method
from linksim.precoding.plan import SCHEMES, Scheme
from linksim.precoding.power_limit import AntennaPower
from linksim.precoding.problem import Equalisation
from linksim.precoding.receiver_model import ReceiverModel
from linksim.precoding.redesign import Redesign
from linksim.precoding.scheduling.schedule import SchedulerSettings
from linksim.precoding.updates import CsitReport, DesignUpdate
from linksim.runtime.block import Block
from linksim.runtime.ports import MessageInput, MessageOutput


class Optimizer(Block):
    """Design precoders for each CSIT report, starting from the last design among others.

    If a solver fails from every start, the last good design stays; a failure from some is only
    counted. The scheme's best design for Gaussian rates is always made too, and sets the bound.

    Args:
        frame: The link's.
        scheme: As in `optimize`.
        method: How to design. By default "fast".
        objective: By default the sum rate.
        arrangement: (users + 1, MN): the bins of the common streams, then of each user's own.
        receiver: If given, designs are for what it delivers, and not for Gaussian rates.
        samples: Of each user's CSIT. `auto` is 64 for `ao`, and otherwise 1024.
        latency_s: From a report's arrival until its design takes effect.
        seed: Of those samples.
        equalisation: As in `Problem`.
        scheduler: How designs for sets of users take turns. By default they may.
        antenna_power: The most that an antenna may send, as a share of the total power of 1: one
            number, or one for each antenna.
        impairments: The amplifiers and oscillators that designs for a `receiver` allow for.
    """

    report_in = MessageInput(CsitReport)
    design_out = MessageOutput(DesignUpdate)

    def __init__(
        self,
        frame: FrameFormat,
        scheme: Scheme = "rsma",
        method: Method | None = None,
        *,
        objective: Objective | None = None,
        arrangement: Mask | None = None,
        receiver: ReceiverModel | None = None,
        samples: int | Literal["auto"] | None = "auto",
        latency_s: float = 0.01,
        seed: int = 0,
        equalisation: Equalisation = "auto",
        scheduler: SchedulerSettings | None = None,
        antenna_power: AntennaPower = None,
        impairments: Impairments | None = None,
    ) -> None:
        method, scheme = method or Method(), as_name(scheme)
        count = samples if isinstance(samples, int) else method.default_samples
        self._redesign = Redesign(
            frame,
            scheme,
            method,
            objective or Objective(),
            arrangement,
            receiver,
            count,
            seed,
            equalisation,
            scheduler or SchedulerSettings(),
            antenna_power,
            impairments,
        )
        self._latency_s = latency_s
        self._own_parts = [SCHEMES.own_part(scheme), DESIGNERS.own_part(method.name)]

    def on_report(self, report: CsitReport) -> None:
        self.design_out.post(self._redesign.answer(report), delay_s=self._latency_s)
