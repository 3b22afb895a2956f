"""Where the rate goes between the Gaussian bound and the goodput."""

from collections.abc import Mapping, Sequence

from linksim.metrics.tallies import IntervalTally, LinkTally

LOSSES = {
    "design": "Design for the receiver",
    "equalisation": "Linear equalisation",
    "codes": "Constellations and codes",
    "margin": "Rate margin and repairs",
    "outage": "Outage",
    "cancellation": "Failed cancellation",
    "overhead": "Overhead",
}


def lost_bits(
    totals: IntervalTally, links: Sequence[Mapping[int, LinkTally]], time_bandwidth: float
) -> dict[str, float]:
    """One interval's `LOSSES`, from each user's tallies by stream. They add up to the whole gap.

    `time_bandwidth` is one burst's.
    A shared stream is followed at the user with the lowest Gaussian rate. The lowest of a few
    measured SINRs would pass bad luck off as the equaliser's loss.
    """
    every = [link for own in links for link in own.values()]
    streams = sorted(set().union(*links))
    weakest = [_weakest(totals, links, s) for s in streams for _ in range(totals.copies.get(s, 1))]
    sent, pilots = totals.sent_rate * time_bandwidth, totals.pilots_rate * time_bandwidth
    equalised = sum(link.equalised_bits for link in weakest)
    decodable = sum(link.decodable_bits for link in weakest)
    bits, held_up = sum(link.bits for link in every), sum(link.held_up_bits for link in every)
    return {
        "design": float(totals.user_rates.sum()) * time_bandwidth - sent,
        "equalisation": sent - pilots - equalised,
        "codes": equalised - decodable,
        "margin": decodable - totals.message_bits,
        "outage": bits - held_up - sum(link.delivered_bits for link in every),
        "cancellation": held_up,
        "overhead": pilots + totals.message_bits - bits,
    }


def _weakest(
    totals: IntervalTally, links: Sequence[Mapping[int, LinkTally]], stream: int
) -> LinkTally:
    """Among the users who decoded it throughout: the plan can change within an interval."""
    tallies = {user: own[stream] for user, own in enumerate(links) if stream in own}
    return tallies[min(tallies, key=lambda u: (-tallies[u].attempts, totals.link_rates[u, stream]))]
