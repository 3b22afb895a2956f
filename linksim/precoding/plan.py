"""An access scheme as data: its streams, whose bits they carry, and who decodes which."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from operator import index
from typing import Any

import numpy as np

from linksim.catalogue import Catalogue, Unregistered, require_members
from linksim.errors import InputError
from linksim.limits import MAX_STREAMS
from linksim.numerics.arrays import Indices, Mask, Real

COMMON = 0
"""In the standard layout stream 0 is the common one, and stream u + 1 is private to user u."""
Rows = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Plan:
    """The streams of an access scheme. Users and streams count from 0.

    One user decoding one stream is a link. A stream's rate is that of its weakest link.

    Attributes:
        scheme: A name, for results.
        orders: For each user, the streams that it decodes, in order, cancelling each in turn.
        carries: For each stream, the users whose bits it carries. The objective splits its rate
            among them. None is the standard layout: stream 0 is common to all who decode it, and
            stream u + 1 is user u's.
        multicast: The streams that carry one message for all their users. Its rate counts in full
            for each of them.
        takes_turns: Each user's one stream is sent alone, at full power, for a share of the time.
            By default only for the scheme "oma".

    >>> Plan.of("noma", gains=[2.0, 1.0]).orders
    ((2, 1), (2,))
    >>> Plan("two layers", orders=[[0, 1]], carries=[[0], [0]]).streams
    2
    """

    scheme: str
    orders: Rows
    carries: Rows | None = None
    _: KW_ONLY
    multicast: tuple[int, ...] = ()
    takes_turns: bool | None = None

    def __post_init__(self) -> None:
        try:
            fields = {
                "orders": _as_rows(self.orders),
                "carries": None if self.carries is None else _as_rows(self.carries),
                "multicast": tuple(sorted(set(map(index, self.multicast)))),
                "takes_turns": self.scheme == "oma"
                if self.takes_turns is None
                else self.takes_turns,
            }
        except TypeError:
            raise InputError(
                "A plan's orders and carries are lists of lists of whole numbers, and its "
                "multicast streams are one list."
            ) from None
        vars(self).update(fields)
        if fault := next(self._faults(), None):
            raise InputError(f"The plan {self.scheme!r}: {fault}. Users and streams count from 0.")
        if self.carries and self.streams == self.users + 1 and not self.multicast:
            standard = Plan(self.scheme, self.orders, takes_turns=False)
            if np.array_equal(standard.owners, self.owners):
                vars(self)["carries"] = None
        if self.takes_turns and not (self.is_standard and len(self.links) == self.owners[1:].sum()):
            raise InputError(f"The plan {self.scheme!r}: only private streams can take turns.")

    @classmethod
    def of(cls, scheme: "Scheme", gains: Sequence[float] | Real) -> "Plan":
        """A scheme's plan for users with these mean power gains, by which NOMA ranks them."""
        rule = SCHEMES[scheme]
        plan = rule if isinstance(rule, Plan) else rule(np.array(gains, float))
        if not (isinstance(plan, Plan) and plan.users == len(gains)):
            found = f"one for {plan.users}" if isinstance(plan, Plan) else f"{plan!r:.60}"
            raise InputError(f"The scheme must give a Plan for {len(gains)} users, not {found}.")
        return interned(plan)

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.orders)

    @property
    def streams(self) -> int:
        """How many rows a design has. The standard layout has stream 0 even if it is unused."""
        return self.users + 1 if self.carries is None else len(self.carries)

    @property
    def is_standard(self) -> bool:
        """Whether it has the layout of the shipped schemes: see `carries`."""
        return self.carries is None

    @cached_property
    def links(self) -> tuple[tuple[int, int], ...]:
        """(user, stream), user by user in decoding order."""
        return tuple((user, stream) for user, order in enumerate(self.orders) for stream in order)

    @cached_property
    def link_users(self) -> Indices:
        """(links,): each link's user."""
        return np.array([user for user, _ in self.links], dtype=np.intp)

    @cached_property
    def link_streams(self) -> Indices:
        """(links,): each link's stream."""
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
    def decoders(self) -> Mask:
        """(streams, users): who decodes each stream."""
        return np.array([[s in order for order in self.orders] for s in range(self.streams)])

    @cached_property
    def owners(self) -> Mask:
        """(streams, users): whose bits each stream may carry."""
        if self.carries is not None:
            return self.decoders & [np.isin(range(self.users), row) for row in self.carries]
        owners = np.eye(self.streams, self.users, -1, dtype=bool) & self.used[:, None]
        owners[COMMON] = self.decoders[COMMON]
        return owners

    @cached_property
    def common(self) -> Mask:
        """(streams,): those that are for several users, split among them or multicast."""
        if self.carries is None:
            return np.arange(self.streams) == COMMON
        return np.array([len(users) > 1 for users in self.carries])

    @cached_property
    def split_streams(self) -> list[int]:
        """The streams in use whose rate is divided among users, the smallest group first."""
        streams = set(np.flatnonzero(self.common & self.used).tolist()) - set(self.multicast)
        return sorted(streams, key=lambda stream: (self.owners[stream].sum(), stream))

    @cached_property
    def has_nested_groups(self) -> bool:
        """Whether any two split streams' users are apart, or one's all among the other's."""
        pairs = combinations(self.owners[self.split_streams], 2)
        return all(not (small & large).any() or (small <= large).all() for small, large in pairs)

    @cached_property
    def copies(self) -> Indices:
        """(streams,): for how many users each bit of a stream counts."""
        return np.where(np.isin(range(self.streams), self.multicast), self.owners.sum(axis=1), 1)

    def users_decoding(self, stream: int) -> tuple[int, ...]:
        """Those who decode this stream."""
        return tuple(user for user, decoded in self.links if decoded == stream)

    def stream_rates(self, link_rates: Real) -> Real:
        """Each stream's rate, that of its weakest link or else 0: (..., links) → (..., streams)."""
        weakest = np.where(self.decoded, link_rates[..., None], np.inf).min(axis=-2, initial=np.inf)
        return np.where(self.used, weakest, 0.0)

    def stream_weights(self, user_weights: Real) -> Real:
        """The most that a stream's bit adds to a weighted sum: (..., users) → (..., streams)."""
        weights = self.owners * user_weights[..., None, :]
        if not self.multicast:
            return weights.max(axis=-1)
        return np.where(self.copies > 1, weights.sum(axis=-1), weights.max(axis=-1))

    def stream_name(self, stream: int) -> str:
        """A stream's label in figures, with users counted from 1."""
        if self.carries is None:
            return f"User {stream}" if stream else "Common"
        users = ", ".join(str(user + 1) for user in self.carries[stream])
        return f"Stream {stream} (user{'s' * bool(self.common[stream])} {users})"

    def from_standard(self, rows: np.ndarray) -> np.ndarray:
        """Rows for the standard layout, as one for each stream: the common one, or its user's."""
        if self.carries is None:
            return rows
        return rows[[users[0] + 1 if len(users) == 1 else COMMON for users in self.carries]]

    def streams_for(self, served: Sequence[int]) -> list[int]:
        """The streams that are left if only these users are served."""
        if self.carries is None:
            return [COMMON, *(user + 1 for user in served)]
        return np.flatnonzero(self.owners[:, list(served)].any(axis=1)).tolist()

    def among(self, served: Sequence[int]) -> "Plan":
        """The plan for these users alone, and their `streams_for`, both numbered afresh."""
        rows, users = self.streams_for(served), list(served)
        orders = tuple(tuple(rows.index(s) for s in self.orders[u] if s in rows) for u in users)
        carries = self.carries and tuple(
            tuple(users.index(u) for u in self.carries[s] if u in users) for s in rows
        )
        multicast = tuple(rows.index(s) for s in self.multicast if s in rows)
        return interned(replace(self, orders=orders, carries=carries, multicast=multicast))

    def _faults(self) -> Iterator[str]:
        if not self.orders:
            yield "it has no user"
        if self.streams > MAX_STREAMS and self.carries:
            yield f"it has {self.streams} streams, and the limit is {MAX_STREAMS}"
        for user, order in enumerate(self.orders):
            if len(set(order)) < len(order):
                yield f"user {user} decodes a stream twice"
            for stream in order:
                if not 0 <= stream < self.streams:
                    yield f"user {user} decodes stream {stream}, for which carries has no entry"
                elif self.carries and not self.carries[stream]:
                    yield f"stream {stream} is decoded, and carries nobody's bits"
        for stream, users in enumerate(self.carries or ()):
            for user in users:
                if not 0 <= user < self.users or users.count(user) > 1:
                    yield f"stream {stream} is for user {user}, who is unknown or listed twice"
                elif self.orders[user] and stream not in self.orders[user]:
                    yield f"stream {stream} is for user {user}, who does not decode it"
        if self.multicast and not set(self.multicast) <= set(range(len(self.carries or ()))):
            yield "a multicast stream needs its users in carries"


AccessScheme = Callable[[Real], Plan]
"""From the users' mean power gains (users,) to a plan. A user who is not served has the gain 0."""
Scheme = str | Plan | AccessScheme


@lru_cache(maxsize=256)
def interned(plan: Plan) -> Plan:
    """A pass meets the same few plans again and again, and each works out its tables once."""
    return plan


def _as_rows(rows: Any) -> Rows:
    return tuple(tuple(map(index, row)) for row in rows)


def _rsma(gains: Real) -> Plan:
    return Plan("rsma", tuple((COMMON, user + 1) for user in range(len(gains))))


def _sdma(gains: Real) -> Plan:
    return Plan("sdma", tuple((user + 1,) for user in range(len(gains))))


def _noma(gains: Real) -> Plan:
    weakest_first = (np.argsort(gains, kind="stable") + 1).tolist()
    ends = (weakest_first.index(user + 1) + 1 for user in range(len(gains)))
    return Plan("noma", tuple(tuple(weakest_first[:end]) for end in ends))


def _oma(gains: Real) -> Plan:
    return Plan("oma", _sdma(gains).orders, takes_turns=True)


def _checked(scheme: Any) -> Plan | AccessScheme:
    return scheme if isinstance(scheme, Plan) else require_members(scheme, "scheme", "__call__")


SCHEMES = Catalogue("scheme", _checked, rsma=_rsma, sdma=_sdma, noma=_noma, oma=_oma)


def label_of(name: str) -> str:
    """What results call a scheme: its registered name, or that of its plan or its function."""
    return name.label if isinstance(name, Unregistered) else name
