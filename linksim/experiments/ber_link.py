"""The link of a `ber` study's cell: its SNRs, its frame, its pilots and its channels."""

from functools import lru_cache

from linksim.channel.paths import Paths
from linksim.errors import InputError
from linksim.experiments.draws import Draws, draws_of, typical_channels
from linksim.experiments.settings import Cell
from linksim.numerics.arrays import Mask, from_db, to_db
from linksim.phy.frame import FrameFormat
from linksim.phy.pilots.estimation import Pilots, data_bins_of
from linksim.phy.pilots.impulse import PilotLayout
from linksim.precoding.arrangements import fixed_arrangement
from linksim.scenario.channels import require_satellite_link
from linksim.scenario.guard import (
    fitted_frame,
    guard_notices,
    is_fitted,
    may_have_notices,
    without_reports,
)
from linksim.scenario.pilots import fitted_pilots, pilot_notices
from linksim.scenario.scenario import Scenario

CODED_MARGIN_DB, UNCODED_MARGIN_DB = 15.0, 35.0
"""How far above the Shannon limit a curve on a fading link reaches its low error rates."""


def snrs_db(cell: Cell) -> dict[str, float]:
    """The one definition of both.

    Es is the mean received energy of a data symbol. Eb is all the energy on the air for each
    message bit, prefixes, pilots and reserved bins being charged at the data's power:

        Eb/N0 = Es/N0 · (samples / data bins) / (bits in a symbol · k / n).

    A guard of zeros and zero padding are not among those samples.
    """
    ber, overhead = cell.ber, 1.0
    if ber.multi_user and ber.esno_db is not None:
        return {"esno_db": ber.esno_db}
    if ber.fades:
        frame = ber_frame(cell)
        samples = frame.samples if frame.guard_repeats else frame.bins
        samples -= frame.padding_rows * frame.doppler_bins
        overhead = samples / int(data_bins(cell).sum())
    gap_db = float(to_db(overhead * ber.n / (ber.k * ber.bits_per_symbol)))
    if ber.ebno_db is not None:
        return {"ebno_db": ber.ebno_db, "esno_db": ber.ebno_db - gap_db}
    assert ber.esno_db is not None
    return {"ebno_db": ber.esno_db + gap_db, "esno_db": ber.esno_db}


def channel_draws(cell: Cell) -> Draws | None:
    if not cell.ber.fades:
        return None
    if cell.ber.multi_user:
        require_satellite_link(cell.scenario)
    frame = ber_frame(cell)
    return draws_of(cell.scenario, frame, _frames(cell, data_bins(cell)))


def ber_frame(cell: Cell) -> FrameFormat:
    """One frame serves a whole curve: an `auto` guard is fitted at the SNR that the code needs."""
    if not is_fitted(cell.scenario):
        return cell.scenario.unfitted_frame()
    return _fitted_frame(at_any_snr(cell), cell.scenario.input_digests())


def ber_pilots(cell: Cell) -> Pilots | None:
    """Like the frame, they serve a whole curve."""
    if not cell.ber.fades or cell.scenario.receiver.channel_knowledge == "perfect":
        return None
    return _fitted_pilots(at_any_snr(cell), _streams(cell), cell.scenario.input_digests())


def at_any_snr(cell: Cell) -> Cell:
    """What the cells of one curve share, whatever their SNR and seed."""
    ber = cell.ber.model_copy(update={"ebno_db": None, "esno_db": None})
    return cell.model_copy(update={"ber": ber, "scenario": without_reports(cell.scenario)})


def cell_notices(cell: Cell) -> list[str]:
    pilots, has_guard_notices = ber_pilots(cell), may_have_notices(cell.scenario)
    if not ((pilots or has_guard_notices) and (draws := channel_draws(cell))):
        return []
    is_auto = cell.scenario.frame.prefix_samples == "auto"
    snr = _needed_snr(cell) if is_auto else from_db(snrs_db(cell)["esno_db"])
    channels = typical_channels(draws, snr, antennas=1)
    found = guard_notices(cell.scenario, draws.frame, channels) if has_guard_notices else []
    return found + (
        pilot_notices(cell.scenario, pilots, channels, _streams(cell)) if pilots else []
    )


@lru_cache(maxsize=64)
def _fitted_frame(cell: Cell, _digests: tuple[str, ...]) -> FrameFormat:
    frame = cell.scenario.unfitted_frame()
    return fitted_frame(cell.scenario, frame, _typical_channels(cell, frame))


@lru_cache(maxsize=64)
def _fitted_pilots(cell: Cell, streams: int, _digests: tuple[str, ...]) -> Pilots:
    frame, section = ber_frame(cell), cell.scenario.pilots
    if not section.are_shared(frame):
        antennas = cell.scenario.sized_for_channel().array.antennas
        shape = frame, streams, antennas, section.max_delay_samples, section.boost_db
        return PilotLayout(*shape, follows_data=cell.scenario.optimizer.has_antenna_limit)
    least, users = section.to_shared(frame, streams), max(streams - 1, 1)
    frames = _frames(cell, data_bins_of(frame, least))
    return fitted_pilots(cell.scenario, least, _typical_channels(cell, frame), users, frames)


def _streams(cell: Cell) -> int:
    """The most that may be sent: the same for all the standard schemes."""
    if not cell.ber.multi_user:
        return 1
    scenario = cell.scenario.sized_for_channel()
    return max(len(scenario.users) + 1, *(plan.streams for plan in scenario.plans()))


def _typical_channels(cell: Cell, frame: FrameFormat) -> list[Paths]:
    draws = draws_of(cell.scenario, frame, _frames(cell, data_bins_on(cell.scenario, frame)))
    return typical_channels(draws, _needed_snr(cell), antennas=1)


def _needed_snr(cell: Cell) -> float:
    ber = cell.ber
    margin_db = UNCODED_MARGIN_DB if ber.k == ber.n else CODED_MARGIN_DB
    return (2 ** (ber.bits_per_symbol * ber.k / ber.n) - 1) * from_db(margin_db)


def _frames(cell: Cell, on: Mask) -> int:
    return -(-cell.ber.n // (cell.ber.bits_per_symbol * int(on.sum())))


def data_bins(cell: Cell) -> Mask:
    on, pilots = data_bins_on(cell.scenario, ber_frame(cell)), ber_pilots(cell)
    if pilots and not (on := on & pilots.data_bins).any():
        raise InputError("The pilots and arrangement.reserved_bins leave no bin for data.")
    return on


def data_bins_on(scenario: Scenario, frame: FrameFormat) -> Mask:
    reserved = scenario.arrangement.reserved_bins
    return fixed_arrangement(frame, 1, reserved_bins=reserved)[0] & frame.data_bins
