"""A scenario: every setting of a pass, checked, and the objects that those settings describe."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import model_validator

from linksim.catalogue import as_name
from linksim.channel.model import ChannelModel, checked_antennas
from linksim.errors import InputError, LinksimWarning
from linksim.formats.schema import parse, require_all
from linksim.formats.syntax import read_toml
from linksim.mac.timetable import Timetable
from linksim.phy.detectors.detector import Detector
from linksim.phy.frame import FrameFormat
from linksim.phy.mcs import Mcs
from linksim.phy.mcs_table import McsTable
from linksim.phy.modems.modem import Modem
from linksim.phy.pilots.estimation import Pilots
from linksim.precoding.designers.designer import Designer
from linksim.precoding.plan import SCHEMES, Scheme
from linksim.precoding.receiver_model import ReceiverModel
from linksim.scenario.antennas import place_users, warn_of_moved_users
from linksim.scenario.channels import CHANNELS
from linksim.scenario.checks import check_inputs, cross_checks
from linksim.scenario.guard import forget_fitted_guards, pass_frame
from linksim.scenario.idle_keys import changed_keys, why_idle
from linksim.scenario.overrides import apply_settings, with_files_from
from linksim.scenario.own_parts import NAMED_BY, refreshed, storable, with_values
from linksim.scenario.pilots import forget_fitted_pilots, pass_pilots
from linksim.scenario.settings import DEFAULT_USERS, Settings, forget_channels


class Scenario(Settings):
    """The settings of a pass, in the sections of a scenario file.

    `Scenario.load()` is the built-in one.

    >>> Scenario.load(settings=["frame.delay_bins=32"]).frame_format().bins
    512
    """

    @classmethod
    def load(cls, path: str | Path | None = None, settings: Sequence[str] = ()) -> Self:
        """A TOML file, or the built-in scenario, changed by `section.key=value` settings."""
        scenario = cls.read(path, settings)
        scenario._warn_of_idle_keys()
        return scenario

    @classmethod
    def read(cls, path: str | Path | None = None, settings: Sequence[str] = ()) -> Self:
        """`load`, with no warning of idle keys, for a scenario that will be changed further."""
        data = read_toml(path) if path else {}
        if path and all(value == {} for value in data.values()):
            warnings.warn(
                f"{path} holds no settings, so the built-in ones apply.",
                LinksimWarning,
                stacklevel=2,
            )
        data = with_files_from(Path(path).parent, data) if path else data
        data.setdefault("users", [user.model_dump() for user in DEFAULT_USERS])
        apply_settings(data, settings)
        source = str(path or "The built-in scenario") + (", with its settings" * bool(settings))
        scenario = parse(cls, data, source, later=check_inputs)
        warn_of_moved_users(data["users"], scenario)
        return scenario

    def with_parts(
        self,
        *,
        waveform: str | Modem | None = None,
        detector: str | Detector | None = None,
        designer: str | Designer | None = None,
        channel: str | ChannelModel | Callable[..., ChannelModel] | None = None,
        mcs: Mcs | None = None,
        mcs_table: str | McsTable | None = None,
        schemes: Sequence[Scheme] | None = None,
    ) -> Self:
        """A copy that uses these parts, each given as an object or by its registered name.

        Args:
            waveform: In place of `frame.waveform`.
            detector: In place of `receiver.equaliser`.
            designer: In place of `optimizer.method`.
            channel: In place of the orbit. It sets the numbers of users and antennas. A function
                that makes one may take the arguments `frame`, `seed` and `scenario`.
            mcs: For every stream, in place of link adaptation.
            mcs_table: What link adaptation chooses from.
            schemes: Names, plans, or functions from the users' gains to a plan.
        """
        parts = {
            ("frame", "waveform"): waveform,
            ("receiver", "equaliser"): detector,
            ("optimizer", "method"): designer,
            ("channel", "model"): channel,
            ("link", "mcs_table"): mcs_table,
        }
        changes: dict[tuple[str, str], Any] = {
            key: NAMED_BY[key].require(as_name(part))
            for key, part in parts.items()
            if part is not None
        }
        if mcs:
            fixed = mcs.modulation, mcs.code_rate or "uncoded", mcs.code
            changes |= {
                ("link", k): v
                for k, v in zip(("modulation", "code_rate", "code"), fixed, strict=True)
            }
        changes |= {("channel", "traces"): None} if channel is not None else {}
        changes |= {("link", "mcs_curves"): None} if mcs_table is not None else {}
        scenario = with_values(self, changes)
        if schemes is not None:
            if isinstance(schemes, str) or not isinstance(schemes, Sequence) or not schemes:
                raise InputError("Give `schemes` as a list of at least one.")
            names = tuple(SCHEMES.require(as_name(scheme)) for scheme in schemes)
            scenario = scenario.model_copy(update={"schemes": names})
        scenario = refreshed(scenario)
        if scenario.channel.source not in CHANNELS.shipped:  # what it reads may have changed
            forget_channels()
            forget_fitted_guards()
            forget_fitted_pilots()
        if channel is not None and self.channel.has_orbit:
            scenario._warn_of_idle_keys()
        return scenario.sized_for_channel()

    def _warn_of_idle_keys(self) -> None:
        for key in changed_keys(self):
            if reason := why_idle(key, self):
                warnings.warn(f"{key} has no effect {reason}.", LinksimWarning, stacklevel=3)

    def sized_for_channel(self) -> Self:
        """With the users and antennas of a channel that has no orbit, and checked again."""
        scenario = self
        if not self.channel.has_orbit:
            frame = self.unfitted_frame()
            channel = self.channel_on(frame)
            antennas = checked_antennas(
                channel, frame, min(self.timing.start_s, channel.duration_s)
            )
            users = self.users
            if len(users) != channel.users:
                if any(user.changed("weight", "min_rate") for user in users):
                    raise InputError(
                        f"users: the channel has {channel.users}, and the scenario gives weights "
                        f"or minimum rates for {len(users)}. List one for each."
                    )
                users = users[:1] * channel.users
            array = {("array", "antennas"): antennas, ("array", "rows"): 1}
            scenario = with_values(self, array).model_copy(update={"users": users})
        try:
            require_all(cross_checks(scenario))
        except ValueError as error:
            raise InputError(str(error)) from None
        return scenario

    def to_toml(self) -> str:
        """Every setting, defaults too, for use from any folder.

        A part that was given as an object is listed under `own_parts`, where it stops the file
        from being run without it.
        """
        data = storable(self).model_dump(exclude_none=True)
        if not data["own_parts"]:
            del data["own_parts"]
        return tomli_w.dumps(with_files_from(Path(), data))

    def fading(self, frame: FrameFormat | None = None) -> Any:
        """Every user's channel, for bursts of the scenario's own frames unless others are given.

        It is a `Fading`, or the `ChannelModel` that the scenario names in its place.
        """
        return self.channel_on(frame or self.frame_format())

    def timetable(self, frame: FrameFormat | None = None) -> Timetable:
        """When reports and bursts are due: for the scenario's own frames, or for these."""
        return self.timetable_on(frame or self.frame_format())

    def frame_format(self) -> FrameFormat:
        """The frame, with an `auto` prefix and window fitted to the channels of this run."""
        return pass_frame(self)

    def pilot_layout(self, frame: FrameFormat | None = None) -> Pilots | None:
        """The pilots in the scenario's own frames, or in these, if the receivers use any."""
        if self.receiver.channel_knowledge == "perfect":
            return None
        return pass_pilots(self, frame or self.frame_format())

    def receiver_model(self) -> ReceiverModel | None:
        """What designs are made for; None is Gaussian rates."""
        wanted = self.optimizer.design_for
        is_papers = self.optimizer.method == "ao" or self.fixed_mcs() is not None
        if wanted == "log_det" or (wanted == "auto" and is_papers):
            return None
        frame = self.unfitted_frame()
        return ReceiverModel(
            frame.bins * self.burst_frames(frame),
            retransmits=self.harq.max_transmissions > 1,
            cancels_softly=self.receiver.soft_rounds > 0,
            pilots=self.pilot_layout(),
            mcs_table=self.link.to_table(self.receiver.soft_rounds),
            soft_cancellation_share=self.optimizer.soft_cancellation_share,
            caution=self.optimizer.caution,
            caution_with_harq=self.optimizer.caution_with_harq,
            cancellation_caution=self.optimizer.cancellation_caution,
        )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_all([("beams.users", lambda: place_users(self)), *cross_checks(self)])
        return self
