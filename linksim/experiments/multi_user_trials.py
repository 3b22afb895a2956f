"""Trials of one design each, with a code block on every stream and cancellation at every user."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linksim.blocks.plain.channels import Awgn, PathChannel
from linksim.blocks.plain.coding import BitSource, Encode, Map
from linksim.blocks.plain.detection import CancelSuccessively
from linksim.blocks.plain.error_rate import ErrorRate
from linksim.blocks.plain.modems import Arrange, Demodulate, Modulate, Precode
from linksim.blocks.plain.pilots import EstimateChannel, InsertPilots
from linksim.channel.paths import Paths
from linksim.errors import InputError
from linksim.experiments.ber_link import ber_pilots, channel_draws, data_bins, data_bins_on, snrs_db
from linksim.experiments.ber_trials import (
    GROUP,
    TrialGenerators,
    amplifiers,
    compile_decoder,
    oscillators,
)
from linksim.experiments.draws import Draws
from linksim.experiments.rate_trials import designed, sampled_problem
from linksim.experiments.settings import Cell
from linksim.metrics.metric import BER, BLER, Metric
from linksim.numerics.arrays import from_db
from linksim.numerics.seeding import named_rng
from linksim.precoding.design import Design
from linksim.precoding.plan import Plan
from linksim.runtime.flowgraph import Flowgraph


def link_metrics(cells: Sequence[Cell]) -> list[Metric]:
    """For each user, and each stream that it may decode. Users count from 1, as in all tables."""
    links: set[tuple[int, int]] = set()
    for cell in cells:
        scenario = cell.scenario.sized_for_channel()
        users, [plan] = len(scenario.users), scenario.plans()
        # A scheme that ranks its users may give any of them any place.
        ranked = (
            Plan.of(scenario.schemes[0], np.roll(range(1, users + 1), u)) for u in range(users)
        )
        links |= {link for each in (plan, *ranked) for link in each.links}
    places = {f"user{user + 1}": f"user {user + 1}" for user, _ in sorted(links)}
    places |= {f"user{u + 1}_stream{s}": f"user {u + 1}, stream {s}" for u, s in sorted(links)}
    metrics = [
        Metric(
            f"{metric.name}_{place}",
            f"{metric.label}, {words}",
            (f"{metric.columns[0]}_{place}", f"{metric.columns[1]}_{place}"),
            drawn=metric is BER,
        )
        for place, words in places.items()
        for metric in (BER, BLER)
    ]
    unsent = Metric(
        "streams_unsent", "Share of streams not sent", ("streams_off", "streams"), False
    )
    return [*metrics, unsent] if cells else []


def run_users(cell: Cell, trials: range) -> dict[str, np.ndarray]:
    cell = cell.model_copy(update={"scenario": cell.scenario.sized_for_channel()})
    ber, receiver, rngs = (
        cell.ber,
        cell.scenario.receiver,
        TrialGenerators(cell.scenario.seed, trials),
    )
    draws, code, pilots = channel_draws(cell), ber.to_code(), ber_pilots(cell)
    assert draws is not None
    designs, channels = zip(*(_design_and_channels(cell, draws, t) for t in trials), strict=True)
    if len({design.plan.streams for design in designs}) > 1:
        raise InputError("In a 'ber' study a scheme must always have the same number of streams.")
    compile_decoder(cell)

    graph, frame = Flowgraph(), draws.frame
    antenna_power = cell.scenario.optimizer.antenna_power(cell.scenario.array.antennas)
    sent = [Modulate(frame), *amplifiers(cell, frame, antenna_power)]
    graph.chain(
        BitSource(ber.k, len(trials), rngs.by_group, batch=GROUP, streams=designs[0].plan.streams),
        *([Encode(code)] if code else []),
        Map(cell.modulation),
        Arrange(frame, data_bins(cell), rngs.by_trial("interleaver")),
        Precode([design.precoders for design in designs].__getitem__),
        *([InsertPilots(pilots)] if pilots else []),
        *sent,
    )
    counters, receivers = [], []
    for user, paths in enumerate(zip(*channels, strict=True)):
        counters.append(ErrorRate())
        orders = [design.plan.orders[user] for design in designs].__getitem__
        receivers.append(
            CancelSuccessively(
                frame,
                orders,
                code,
                receiver.equaliser,
                decoder=receiver.decoder,
                max_iterations=receiver.max_iterations,
            )
        )
        graph.chain(
            sent[-1],
            PathChannel(paths.__getitem__, frame, rngs.by_trial("neighbours", user)),
            *oscillators(cell, frame, rngs, user),
            Demodulate(frame),
            Awgn(0.0, rngs.by_trial("noise", user)),
            *([EstimateChannel(orders)] if pilots else []),
            receivers[-1],
            counters[-1],
        )
    graph.run()
    seconds = sum(each.seconds for each in receivers) / len(trials)
    return _counts(designs, counters) | {
        "decode_seconds": np.full(len(trials), seconds, np.float32)
    }


def _design_and_channels(cell: Cell, draws: Draws, trial: int) -> tuple[Design, list[Paths]]:
    """At unit power, with the SNR in the paths. Where streams take turns, one turn's design."""
    scenario, power = cell.scenario, from_db(snrs_db(cell)["esno_db"])
    reports, truths = draws.users(scenario.seed, trial)
    seen = sampled_problem(
        cell, draws.frame, power, reports, scenario.optimizer.sample_count, "design", trial
    )
    on = data_bins_on(scenario, draws.frame)  # designs take no account of pilots
    seen = replace(seen, arrangement=np.tile(on, (seen.users + 1, 1)), ideal=False)
    shares, slots = zip(*designed(scenario, seen).design.slots(), strict=True)
    design = slots[named_rng(scenario.seed, "turn", trial).choice(len(slots), p=shares)]
    drawn = sampled_problem(cell, draws.frame, power, truths, 1, "fresh", trial).channels
    channels = [replace(each.paths(0), gains=each.gains[0] * power**0.5) for each in drawn]
    return replace(design, precoders=design.precoders / power**0.5), channels


def _counts(designs: Sequence[Design], counters: Sequence[ErrorRate]) -> dict[str, np.ndarray]:
    """A user's counts, and the totals, are over the streams that carry its own bits."""
    errors = np.stack([counter.errors_by_block for counter in counters], axis=-1)
    bits = np.stack([counter.bits_by_block for counter in counters], axis=-1)
    owners = np.array([design.plan.owners for design in designs])
    due = np.array([d.powers > 0 if d.plan.takes_turns else d.plan.used for d in designs])
    is_off = due & np.array([design.powers == 0 for design in designs])
    each = {"bits": bits, "bit_errors": errors, "blocks": bits > 0, "block_errors": errors > 0}
    counts = {"streams": due.sum(axis=1), "streams_off": is_off.sum(axis=1)}
    for name, values in each.items():  # (trials, streams, users)
        counts[name] = (values * owners).sum(axis=(1, 2))
        for stream, user in np.ndindex(owners.shape[1:]):
            counts[f"{name}_user{user + 1}_stream{stream}"] = values[:, stream, user]
        for user, own in enumerate((values * owners).sum(axis=1).T):
            counts[f"{name}_user{user + 1}"] = own
    return {name: values.astype(np.int32) for name, values in counts.items()}
