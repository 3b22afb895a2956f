"""An access scheme as a decoding plan, and a design for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, get_args

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Indices, Mask, Real, power_of

Scheme = Literal["rsma", "sdma", "noma", "oma"]
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)

COMMON = 0
"""Stream 0 is the common one; stream u + 1 is the private one of user u, counted from 0."""


def streams_of(users: Sequence[int]) -> list[int]:
    """The common stream, then these users' private ones."""
    return [COMMON, *(user + 1 for user in users)]


@dataclass(frozen=True)
class Plan:
    """For each user, the streams that it decodes, in order, cancelling each in turn.

    One user decoding one stream is a link. A stream's rate is that of its weakest link.

    >>> Plan.of("noma", gains=[2.0, 1.0]).orders
    ((2, 1), (2,))
    """

    scheme: Scheme
    orders: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, scheme: Scheme, gains: Sequence[float]) -> "Plan":
        """The plan for users with these channel gains, whose order matters to NOMA alone."""
        if scheme not in SCHEMES:
            raise InputError(f"Unknown scheme {scheme!r}. Choose from {', '.join(SCHEMES)}.")
        privates = range(1, len(gains) + 1)
        if scheme == "noma":
            weakest_first = sorted(privates, key=lambda stream: gains[stream - 1])
            orders = [tuple(weakest_first[: weakest_first.index(own) + 1]) for own in privates]
        else:
            orders = [(COMMON, own) if scheme == "rsma" else (own,) for own in privates]
        return _shared(scheme, tuple(orders))

    @property
    def users(self) -> int:
        return len(self.orders)

    @property
    def streams(self) -> int:
        return self.users + 1

    @cached_property
    def links(self) -> tuple[tuple[int, int], ...]:
        """(user, stream), user by user in decoding order."""
        return tuple((user, stream) for user, order in enumerate(self.orders) for stream in order)

    @cached_property
    def link_users(self) -> Indices:
        return np.array([user for user, _ in self.links], dtype=np.intp)

    @cached_property
    def link_streams(self) -> Indices:
        return np.array([stream for _, stream in self.links], dtype=np.intp)

    @cached_property
    def decoded(self) -> Mask:
        """(links, streams): the one stream that each link decodes."""
        return self.link_streams[:, None] == np.arange(self.streams)

    @cached_property
    def present(self) -> Mask:
        """(links, streams): those not yet cancelled, the link's own among them."""
        present = np.ones((len(self.links), self.streams), bool)
        for link, (user, stream) in enumerate(self.links):
            order = self.orders[user]
            present[link, list(order[: order.index(stream)])] = False
        return present

    @cached_property
    def used(self) -> Mask:
        """(streams,): those that somebody decodes."""
        return np.isin(np.arange(self.streams), self.link_streams)

    @cached_property
    def owners(self) -> Mask:
        """(streams, users): whose bits each stream may carry."""
        owners = np.eye(self.streams, self.users, -1, dtype=bool) & self.used[:, None]
        owners[COMMON] = [COMMON in order for order in self.orders]
        return owners

    def stream_rates(self, link_rates: Real) -> Real:
        """(..., links) → (..., streams)"""
        weakest = np.where(self.decoded, link_rates[..., None], np.inf).min(axis=-2, initial=np.inf)
        return np.where(self.used, weakest, 0.0)


_shared = lru_cache(maxsize=256)(Plan)
"""A pass meets the same few plans again and again, and each works out its tables once."""


@dataclass(frozen=True, eq=False)
class Design:
    """Precoders (streams, antennas), and the bins (streams, MN) on which each stream is sent."""

    plan: Plan
    precoders: Complex
    arrangement: Mask

    @property
    def powers(self) -> Real:
        return power_of(self.precoders).sum(axis=1)

    def slots(self) -> list[tuple[float, "Design"]]:
        """What is on the air, and for which share of the time.

        Under `oma` users take turns at full power, so a stream's share of the mean power is its
        share of the time. Every other scheme sends all its streams all the time.
        """
        if self.plan.scheme != "oma" or not self.powers.any():
            return [(1.0, self)]
        shares = self.powers / self.powers.sum()
        alone = np.eye(self.plan.streams)[..., None] * self.precoders
        return [
            (float(share), replace(self, precoders=precoders / np.sqrt(share)))
            for share, precoders in zip(shares, alone, strict=True)
            if share > 0
        ]

    def among(self, served: Sequence[int], users: int) -> "Design":
        """This design for `served`, as one for `users` users of whom the rest get nothing."""
        rows = streams_of(served)
        orders: list[tuple[int, ...]] = [()] * users
        for user, order in zip(served, self.plan.orders, strict=True):
            orders[user] = tuple(rows[stream] for stream in order)
        precoders = np.zeros((users + 1, self.precoders.shape[1]), complex)
        arrangement = np.ones((users + 1, self.arrangement.shape[1]), bool)
        precoders[rows], arrangement[rows] = self.precoders, self.arrangement
        return Design(_shared(self.plan.scheme, tuple(orders)), precoders, arrangement)
