"""What a reader of a `ber` study's curves must be told beside them."""

from linksim.experiments.ber_link import at_any_snr, cell_notices, snrs_db
from linksim.experiments.study import Study


def prefix_notices(study: Study) -> list[str]:
    """For each curve whose prefix is too short somewhere, at the highest such SNR."""
    found = []
    for curve in study.named_curves:
        cells = [study.cell(point, curve) for point in study.points]
        cells.sort(key=lambda cell: snrs_db(cell)["esno_db"])
        highest = {at_any_snr(cell): cell for cell in cells}.values()
        notices = next(filter(None, map(cell_notices, reversed(highest))), [])
        found += [f"{curve.name}: {notice}" for notice in notices]
    return found
