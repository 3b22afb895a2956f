"""An interval's turns, by column generation.

Sharing time makes the users' rates a convex set, whose edge is made of weighted sum rates' optima.
So the time is shared among the designs found so far, the dual variables give the next weights, and
designs for those weights join the rest.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from linksim.numerics.arrays import Real
from linksim.precoding.design import Design
from linksim.precoding.objective import Objective
from linksim.precoding.plan import COMMON
from linksim.precoding.scheduling.candidates import Candidates, SetDesign
from linksim.precoding.scheduling.history import Outlook
from linksim.precoding.scheduling.layers import plans_for
from linksim.precoding.scheduling.time_shares import TimeShares, share_time
from linksim.precoding.scheduling.user_sets import UserSet, UserSets

LEAST_ROUGH_ROUNDS, MOST_ROUGH_ROUNDS = 4, 12
"""Between these, there is one for each user."""
LIMITED_ROUNDS_A_USER, MOST_LIMITED_ROUNDS = 3, 36
"""With a limit on each antenna, for each user beyond the third. Overloaded feeds need so many."""
FINE_ROUNDS, DESIGNER_ROUNDS = 2, 3
FIRST_SETS, NEW_SETS, LEADERS = 11, 3, 3
"""The first round tries every set of four users."""
SETTLED = 2e-3
"""Rough rounds end when no design betters the weighted sum by this share."""
SMOOTHING = 0.4
"""The share of the last round's weights in the next. An LP's dual variables jump about."""
NOTICEABLE_GAIN = 1e-3
SIMILAR_RATES = 0.03


class TurnSearch:
    """A pool of designs for one interval, which grows as the search goes on."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._plan = candidates, candidates.plan
        self._everyone = tuple(range(self._plan.users))
        self._sets = UserSets(candidates.covariances)
        self._tried_sets: set[UserSet] = set()
        self._tried_layers: set[object] = set()
        self._pool: list[SetDesign] = []

    def shared(
        self, outlook: Outlook, earlier: Sequence[Design]
    ) -> tuple[list[SetDesign], TimeShares]:
        """The designs that get time, and some in reserve. `earlier` ones are starts."""
        objective = self._candidates.problem.objective
        self._start(earlier)
        shares = self._share(objective, outlook)
        if not self._plan.takes_turns and self._plan.users > 1:
            shares = self._generate(objective, outlook, shares, earlier)
        self._pool = self._kept(shares)
        return self._pool, self._share(objective, outlook)

    def best_near(
        self, design: Design, objective: Objective, tries_sets: bool
    ) -> tuple[SetDesign, bool]:
        """This design or a noticeably better one, for fewer users or with a layer, and which."""
        plan, candidates = design.plan, self._candidates
        users = self._everyone
        if plan.takes_turns:
            users = (int(np.argmax(design.powers)) - 1,)
            design = replace(design.only(users), plan=plans_for(plan, users, False)[0])
        self._pool = [given := candidates.rated(users, design)]
        weights = objective.weights_of(plan.users)
        if tries_sets and not plan.multicast and plan.users > 1:
            self._add_sets([(user,) for user in self._everyone], weights)
            self._add_sets(self._new_sets(weights, FIRST_SETS), weights)
            least = (1 - 10 * SETTLED) * max(each.offer.value(weights) for each in self._pool)
            leaders = [each for each in self._leaders(weights) if each.offer.value(weights) > least]
            self._pool += [
                candidates.improved(each, weights, True) for each in leaders if each is not given
            ]
        self._add_layers(self._leaders(weights), weights)
        scores = [
            float(objective.score(self.for_all(each).plan, each.link_rates)) for each in self._pool
        ]
        is_better = max(scores) > scores[0] + NOTICEABLE_GAIN * abs(scores[0])
        return self._pool[int(np.argmax(scores)) if is_better else 0], is_better

    def for_all(self, found: SetDesign) -> Design:
        whole = None if self._plan.is_standard else self._plan
        return found.design.among(found.users, self._plan.users, whole)

    def _start(self, earlier: Sequence[Design]) -> None:
        """Each user alone. A designer of another kind also has its say on the objective itself."""
        candidates, plan, ones = self._candidates, self._plan, np.ones(self._plan.users)
        problem = candidates.problem
        if not plan.multicast:
            self._add_sets([(u,) for u in self._everyone if plan.owners[:, u].any()], ones, earlier)
            if candidates.climbs:
                self._pool = [candidates.improved(each, ones, True) for each in self._pool]
            self._add_layers(self._pool, ones)
        takes_all = 1 < plan.users <= self._most_users and not plan.takes_turns
        if plan.multicast or (takes_all and not candidates.climbs):
            objective = problem.objective
            if candidates.method.name == "ao" and objective.kind == "proportional_fair":
                objective = replace(objective, kind="maxmin")
            start = self._starts(earlier).get(self._everyone)
            self._pool.append(candidates.by_method(self._everyone, plan, objective, start))

    def _generate(
        self, objective: Objective, outlook: Outlook, shares: TimeShares, earlier: Sequence[Design]
    ) -> TimeShares:
        candidates, weights = self._candidates, shares.weights
        climbs = candidates.climbs
        for index in range(self._rough_rounds if climbs else DESIGNER_ROUNDS):
            count, reached = len(self._pool), float(weights @ shares.user_rates)
            leaders = self._leaders(weights, several_users=True)[: LEADERS if climbs else 1]
            self._pool += [candidates.improved(each, weights, False) for each in leaders]
            sets = self._new_sets(weights, (NEW_SETS if index else FIRST_SETS) if climbs else 1)
            if climbs and not index and not self._plan.multicast:
                sets = sorted({*sets, *self._starts(earlier)} - self._tried_sets)
            self._add_sets(sets, weights, earlier)
            self._add_layers(self._leaders(weights, several_users=True)[:1], weights)
            values = [each.offer.value(weights) for each in self._pool[count:]]
            is_settled = max(values, default=0) < (1 + SETTLED) * reached
            if is_settled and weights is shares.weights:
                break
            shares = self._share(objective, outlook)
            weights = shares.weights if is_settled else _smoothed(weights, shares)
        shares = self._share(objective, outlook)
        for _ in range(FINE_ROUNDS if climbs else 0):
            used = {e.key: e for e, x in zip(self._pool, shares.shares, strict=True) if x}
            used |= {e.key: e for e in self._leaders(shares.weights, several_users=True)}
            several = [each for each in used.values() if len(each.users) > 1]
            self._pool += [candidates.improved(each, shares.weights, True) for each in several]
            self._add_layers(several, shares.weights)
            shares = self._share(objective, outlook)
        return shares

    def _share(self, objective: Objective, outlook: Outlook) -> TimeShares:
        return share_time([each.offer for each in self._pool], objective, outlook)

    @property
    def _rough_rounds(self) -> int:
        users = self._plan.users
        rounds = min(max(users, LEAST_ROUGH_ROUNDS), MOST_ROUGH_ROUNDS)
        if self._candidates.problem.antenna_power is None:
            return rounds
        return max(rounds, min(LIMITED_ROUNDS_A_USER * (users - 3), MOST_LIMITED_ROUNDS))

    @property
    def _most_users(self) -> int:
        """A textbook designer, such as zero forcing, may need an antenna for each user."""
        candidates = self._candidates
        return self._plan.users if candidates.method.is_search else candidates.problem.antennas

    def _new_sets(self, weights: Real, count: int) -> list[UserSet]:
        if self._plan.multicast:
            return []
        ranked = self._sets.ranked(weights * self._plan.owners.any(axis=0))
        untried = (s for s in ranked if s not in self._tried_sets and len(s) <= self._most_users)
        return list(islice(untried, count))

    def _add_sets(
        self, sets: Iterable[UserSet], weights: Real, earlier: Sequence[Design] = ()
    ) -> None:
        starts = self._starts(earlier)
        for users in sets:
            self._tried_sets.add(users)
            self._pool += self._candidates.designed(users, weights, starts.get(users))

    def _add_layers(self, designs: Sequence[SetDesign], weights: Real) -> None:
        for each in list(designs):
            if each.key not in self._tried_layers:
                self._tried_layers.add(each.key)
                self._pool += self._candidates.layered(each, weights)

    def _leaders(self, weights: Real, several_users: bool = False) -> list[SetDesign]:
        """The best design of each of the best few plans, and of the best that can be layered."""
        best: dict[object, SetDesign] = {}
        for each in sorted(self._pool, key=lambda each: -each.offer.value(weights)):
            if len(each.users) > 1 or not several_users:
                best.setdefault(each.key, each)
        leaders = list(best.values())
        private = [each for each in leaders if not each.design.plan.used[COMMON]][:1]
        return list(dict.fromkeys([*leaders[: LEADERS - 1], *private, *leaders]))[:LEADERS]

    def _kept(self, shares: TimeShares) -> list[SetDesign]:
        """With time; each user's best alone; and the next best that are unlike all these."""
        weights, pool = shares.weights, self._pool
        kept = [each for each, share in zip(pool, shares.shares, strict=True) if share]
        for user in self._everyone:
            alone = [each for each in pool if each.users == (user,)]
            kept += sorted(alone, key=lambda each: -each.offer.rates.sum())[:1]
        kept = list(dict.fromkeys(kept))
        most = len(kept) + 4 + self._plan.users // 2
        for each in sorted(pool, key=lambda each: -each.offer.value(weights)):
            if len(kept) < most and len(each.users) > 1 and not any(_alike(each, k) for k in kept):
                kept.append(each)
        return kept

    @staticmethod
    def _starts(earlier: Sequence[Design]) -> dict[UserSet, Design]:
        sets = [tuple(np.unique(design.plan.link_users).tolist()) for design in earlier]
        return {users: d.only(users) for users, d in zip(sets, earlier, strict=True) if users}


def _smoothed(weights: Real, shares: TimeShares) -> Real:
    old, new = (each / (each @ shares.user_rates + 1e-300) for each in (weights, shares.weights))
    mixed = SMOOTHING * old + (1 - SMOOTHING) * new
    return mixed / mixed.max()


def _alike(one: SetDesign, other: SetDesign) -> bool:
    mine, theirs = one.offer.rates.sum(axis=0), other.offer.rates.sum(axis=0)
    return bool(np.abs(mine - theirs).sum() <= SIMILAR_RATES * mine.sum())
