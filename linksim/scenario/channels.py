"""The channels that a scenario can name, and making one for a run."""

import inspect
from typing import Any

from linksim.catalogue import Catalogue
from linksim.channel.model import ChannelModel, as_channel
from linksim.errors import InputError
from linksim.formats.traces import load_traces
from linksim.phy.frame import FrameFormat


def require_satellite_link(scenario: Any) -> None:
    """Of whatever makes designs: passes, 'rate' studies and 'ber' studies of a scheme."""
    for key, is_changed in {
        "channel.satellite = false": not scenario.channel.satellite,
        "receiver.antennas above 1": scenario.receiver.antennas > 1,
    }.items():
        if is_changed:
            raise InputError(
                f"{key} is for the error rates of one link, as from linksim ber. Passes and "
                "designs have a satellite, and one antenna at each terminal."
            )


def _orbit(scenario: Any, frame: FrameFormat) -> ChannelModel:
    require_satellite_link(scenario)
    return scenario.orbit_channel(frame)


def _traces(scenario: Any, frame: FrameFormat) -> ChannelModel:
    section = scenario.channel
    if section.traces is None:
        raise InputError("channel.traces is missing. Give a .npz or .mat file.")
    return load_traces(section.traces, frame, snr_db=section.traces_snr_db, rho=section.traces_rho)


CHANNELS = Catalogue("channel", as_channel, orbit=_orbit, traces=_traces)


def takes_seed(name: str) -> bool:
    factory = CHANNELS.factory(name)
    return _is_factory(factory) and "seed" in inspect.signature(factory).parameters


def _is_factory(part: object) -> bool:
    return isinstance(part, type) or (callable(part) and not hasattr(part, "paths"))


def make_channel(name: str, **offered: object) -> ChannelModel:
    """A factory gets those of the offered arguments that it names. A channel stands for itself."""
    factory = CHANNELS.factory(name)
    if not _is_factory(factory):
        return as_channel(factory)
    signature = inspect.signature(factory)
    arguments = {key: value for key, value in offered.items() if key in signature.parameters}
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"The channel {name} cannot be made: {error}. It may take {', '.join(offered)}."
        ) from None
    return as_channel(factory(**arguments))
