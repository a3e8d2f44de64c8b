"""`Labelling`: what keeps the states of a model with markers from swapping their meanings."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import quoted
from bayesmsm._inference.symmetries import Renaming, Symmetries, recorded_apart
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.priors.joint import JointPrior

_ALL_ORDERS = 4
"""Up to so many states, a search starts from every order of them."""
_SOME_ORDERS = 12
_MOST_LEADERS = 4
"""So many of the markers each lead a round of searches."""
_SURE = 0.95


class Labelling:
    """States that could swap names are put in rising order of the first marker."""

    def __init__(self, follow_up: StateFollowUp, prior: JointPrior) -> None:
        self._follow_up, self._prior, self._table = follow_up, prior, prior.tied.parameters
        self._definition = multi_state(prior.tied.definition)
        self._markers = self._definition.markers
        self._states = self._markers[0].states
        self._numbers = np.array(list(map(self._definition.graph.reported.index, self._states)))

    @cached_property
    def _renamings(self) -> list[Renaming]:
        return Symmetries(self._follow_up, self._prior, heed_priors=True).find()

    def ranks(self, working: Floats, marker: int = 0) -> Ints:
        """Of each state by a marker's location, for working values on the last axis."""
        locations = self._markers[marker].locations(self._table, self._table.with_fixed(working))
        return np.asarray(locations.argsort(axis=-1, kind="stable").argsort(axis=-1))

    def _choices(self, ranks: Ints) -> Ints:
        """For each row of ranks, the renaming that makes them rise soonest, or -1 for none."""
        keys = len(self._states) ** np.arange(len(self._states), 0.0, -1)
        scores = [ranks @ keys]
        for renaming in self._renamings:
            scores.append(ranks @ keys[self._numbers.searchsorted(renaming.image[self._numbers])])
        return np.asarray(np.argmin(scores, axis=0) - 1)

    def ordered(self, working: Floats) -> Floats:
        """The same points, with any states that could swap names put in order."""
        if not self._renamings:
            return working
        table, size = self._table, working.shape[-1]  # which may leave out the group effects
        rows = np.pad(working.reshape(-1, size), [(0, 0), (0, table.n_working - size)])
        choices = self._choices(self.ranks(rows))
        for k in np.unique(choices[choices >= 0]):
            rows[choices == k] = self._renamings[k].apply(rows[choices == k])
        return rows[:, :size].reshape(working.shape)

    def starts(self, centre: Floats) -> list[Floats]:
        """Standard coordinates in which one marker sets the states apart, in each likely order."""
        size, names = len(self._states), self._table.free_names
        if size <= _ALL_ORDERS:
            orders = np.array(list(itertools.permutations(range(size))))
        else:
            rng = np.random.default_rng(0)
            shuffled = [rng.permutation(size) for _ in range(_SOME_ORDERS)]
            orders = np.array([np.arange(size), np.arange(size)[::-1], *shuffled])
        orders = orders[self._choices(orders) < 0]
        starts = []
        for marker, ranks in itertools.product(self._markers[:_MOST_LEADERS], orders):
            apart = marker.apart(ndtri((ranks + 0.5) / size))
            starts.append(np.array([apart.get(*one) for one in zip(names, centre, strict=True)]))
        return starts

    def in_words(self, working: Floats) -> str:
        """The order of the states at one point."""
        marker, order = self._markers[0], [self._states[k] for k in self.ranks(working).argsort()]
        return f"rising order of the {marker.location} of {marker.column} ({quoted(order)})"

    def differ(self, one: Floats, other: Floats) -> bool:
        """Whether two points order the states differently, whichever of their twins is taken."""
        ranks = self.ranks(self.ordered(np.array([one, other])))
        return bool((ranks[0] != ranks[1]).any())

    def notes(self, working: Floats) -> list[str]:
        """Which was done, given a central point."""
        if len(self._states) < 2:
            return []
        if self._renamings:
            moved = np.any([one.image != np.sort(one.image) for one in self._renamings], axis=0)
            names = quoted(np.array(self._definition.graph.reported)[moved].tolist())
            is_ordered = (self.ordered(working) == working).all()
            done = "their labels were put" if is_ordered else "it is by chance that PyMC has them"
            return [
                f"Nothing but the markers tells the states {names} apart, so {done} in "
                f"{self.in_words(working)}. For another labelling, give priors by state, or "
                "record the state on some rows."
            ]
        cause = "the transitions, the first state and any fixed values"
        if len(set(recorded_apart(self._follow_up)[self._numbers].tolist())) == len(self._states):
            cause = "the rows with a recorded state"
        elif Symmetries(self._follow_up, self._prior, heed_priors=False).find():
            cause = "the priors"
        return [
            f"No order was imposed on the states, as {cause} tell them apart. The fit has them in "
            f"{self.in_words(working)}."
        ]

    def overlap(self, working: Floats) -> list[str]:
        """What to say if chains, of shape (chain, draw, value), wander between orders."""
        if not self._renamings:
            return []
        choices = self._choices(self.ranks(working))
        share = min(np.bincount(chain + 1).max() / len(chain) for chain in choices)
        if share >= _SURE:
            return []
        return [
            f"The marker {self._markers[0].column!r} hardly tells the states apart: in one chain, "
            f"{1 - share:.0%} of the draws had them in another order. Ordering by it then mixes "
            "their meanings. List first the marker that separates them best, or use fewer states."
        ]

    def disagreement(self, working: Floats) -> list[str]:
        """What to say if two chains are sure of opposite orders of two states."""
        for k, marker in enumerate(self._markers):
            ranks = self.ranks(working, k)
            is_sure = (ranks[..., :, None] < ranks[..., None, :]).mean(axis=1) >= _SURE
            if (pairs := np.argwhere(is_sure.any(axis=0) & is_sure.any(axis=0).T)).size:
                both = quoted(self._states[i] for i in pairs[0])
                return [
                    f"The chains disagree on the labels: {both} "
                    f"are in one order of {marker.column!r} in some, and in the reverse in others. "
                    "Their states have swapped meanings, so no summary holds. Give each state's "
                    "marker a prior of its own, or record the state on some rows."
                ]
        return []

    def astray(self, centre: Floats, best: Floats) -> list[str]:
        """What to say if the centre of PyMC's draws is labelled unlike the highest mode."""
        if not self.differ(centre, best):
            return []
        return [
            f"The draws have the states in {self.in_words(centre)}, but the highest mode has them "
            f"in {self.in_words(best)}. The chains may be caught in a lower mode. Start them from "
            "the graph's own initial point, or use bm.fit."
        ]
