"""Which settings a cell ignores. Sweeping one would draw a flat line that looks like a finding."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

from linksim.study.sweep.settings import Cell

_SITES = (
    "users.*.latitude_deg",
    "users.*.longitude_deg",
    "users.*.altitude_m",
    "users.*.heading_deg",
)


def why_unused(key: str, cell: Cell) -> str | None:
    """The end of the sentence "It has no effect …", or None if it has one."""
    for reason, patterns in _ignored(cell):
        if any(fnmatchcase(key, pattern) for pattern in patterns):
            return reason
    return None


def _ignored(cell: Cell) -> Iterator[tuple[str, tuple[str, ...]]]:
    scenario, kind = cell.scenario, f"in a {cell.kind!r} study"
    if cell.kind == "ber":
        yield kind, ("rate.*", "orbit.*", "array.*", "csit.*", "optimizer.*", "link.*", "timing.*")
        yield kind, ("schemes", "users", "users.*.weight", "users.*.min_rate", *_SITES)
        yield kind, ("radio.peak_snr_db", "frame.waveform", "arrangement.split", "arrangement.mask")
        if cell.ber.channel == "awgn":
            link = ("frame.*", "channel.*", "radio.*", "budget.*", "arrangement.*", "users.*")
            yield "on AWGN", (*link, "receiver.equaliser", "receiver.channel_knowledge")
    elif cell.kind == "rate":
        yield kind, ("ber.*", "link.*", "receiver.*", "pilots.*", "timing.*")
        if scenario.channel.has_scatterers:
            yield f"{kind} of scatterers", ("csit.period_s", "*.feedback_delay_s", "*.latency_s")
        if cell.rate.geometry == "paper":
            yield "with the paper's geometry", ("orbit.*", "array.axis_deg", *_SITES)
    else:
        yield kind, ("ber.*", "rate.*")
    has_orbit = cell.kind == "pass" or (cell.kind == "rate" and cell.rate.geometry == "orbit")
    if scenario.channel.has_scatterers and not has_orbit:
        yield "on scatterers with no orbit", ("users.*.speed_m_s",)
    if scenario.channel.scattering == "paper":
        yield "on 'paper' scattering", ("channel.max_excess_delay_s", "channel.doppler_spread_hz")
    if scenario.csit.model == "aged":
        yield "on 'aged' CSIT", ("csit.pilot_snr_db",)
    if scenario.receiver.channel_knowledge == "perfect":
        yield "with perfect channel knowledge", ("pilots.*",)
    if scenario.optimizer.method == "fast":
        yield "on the 'fast' optimiser", ("optimizer.tolerance", "optimizer.solver")
