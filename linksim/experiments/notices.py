"""What a reader of a study's curves must be told of their delays and prefix."""

from linksim.channel.fading import Fading
from linksim.experiments.ber_link import at_any_snr, cell_notices, snrs_db
from linksim.experiments.draws import OwnChannelDraws, typical_channels
from linksim.experiments.rate_trials import channel_source
from linksim.experiments.settings import Cell
from linksim.experiments.study import Study
from linksim.numerics.arrays import from_db
from linksim.scenario.guard import guard_notices, may_have_notices, pass_notices, without_reports


def prefix_notices(study: Study) -> list[str]:
    """For each curve that has any, those of its highest such SNR."""
    found = []
    for curve in study.named_curves:
        cells = sorted((study.cell(point, curve) for point in study.points), key=_snr_db)
        highest = {_what_sets_the_delays(cell): cell for cell in cells}.values()
        notices = next(filter(None, map(_notices, reversed(highest))), [])
        found += [f"{curve.name}: {notice}" for notice in notices]
    return found


def _snr_db(cell: Cell) -> float:
    return snrs_db(cell)["esno_db"] if cell.kind == "ber" else cell.scenario.radio.peak_snr_db


def _what_sets_the_delays(cell: Cell) -> object:
    return at_any_snr(cell) if cell.kind == "ber" else (without_reports(cell.scenario), cell.rate)


def _notices(cell: Cell) -> list[str]:
    scenario = cell.scenario
    if cell.kind == "ber":
        return cell_notices(cell)
    if cell.kind == "pass":  # which also counts its own
        return [] if scenario.channel.is_shipped else pass_notices(scenario.sized_for_channel())
    if cell.rate.ideal or not may_have_notices(scenario):
        return []
    if isinstance(source := channel_source(cell), Fading):
        return pass_notices(scenario)
    scenario, snr = scenario.sized_for_channel(), from_db(scenario.radio.peak_snr_db)
    if isinstance(source, OwnChannelDraws):
        snr = source.mean_snr
    channels = typical_channels(source, snr, scenario.array.antennas)
    return guard_notices(scenario, source.frame, channels)
