"""Where the rate goes between the Gaussian bound and the goodput."""

from collections.abc import Mapping, Sequence

from linksim.blocks.meters import LinkTally
from linksim.blocks.rate_meter import IntervalTally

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
    totals: IntervalTally, links: Sequence[Mapping[int, LinkTally]], burst_samples: int
) -> dict[str, float]:
    """One interval's `LOSSES`, from each user's tallies by stream. They add up to the whole gap.

    A shared stream is followed at the user with the lowest Gaussian rate. The lowest of a few
    measured SINRs would pass bad luck off as the equaliser's loss.
    """
    every = [link for own in links for link in own.values()]
    weakest = [
        min(
            (
                (totals.link_rates[u, stream], u, own[stream])
                for u, own in enumerate(links)
                if stream in own
            )
        )[-1]
        for stream in sorted({stream for own in links for stream in own})
    ]
    sent, pilots = totals.sent_rate * burst_samples, totals.pilots_rate * burst_samples
    equalised = sum(link.equalised_bits for link in weakest)
    decodable = sum(link.decodable_bits for link in weakest)
    bits, held_up = sum(link.bits for link in every), sum(link.held_up_bits for link in every)
    return {
        "design": float(totals.user_rates.sum()) * burst_samples - sent,
        "equalisation": sent - pilots - equalised,
        "codes": equalised - decodable,
        "margin": decodable - totals.message_bits,
        "outage": bits - held_up - sum(link.delivered_bits for link in every),
        "cancellation": held_up,
        "overhead": pilots + totals.message_bits - bits,
    }
