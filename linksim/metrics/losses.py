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
    equalised = decodable = 0.0
    sendings = {(s, d) for own in links for s, link in own.items() for d in link.equalised_bits}
    for stream, decoders in sorted(sendings):
        heard = [user for user in decoders if stream in links[user]]
        weakest = min(heard, key=lambda user: totals.rates_by_decoders[user, stream, decoders])
        link, copies = links[weakest][stream], totals.copies.get(stream, 1)
        equalised += copies * link.equalised_bits.get(decoders, 0.0)
        decodable += copies * link.decodable_bits.get(decoders, 0.0)
    sent, pilots = totals.sent_rate * time_bandwidth, totals.pilots_rate * time_bandwidth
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
