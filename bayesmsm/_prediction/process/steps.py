"""From the logs of integrated hazards to the amounts that the kernels step through."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._kernels.forecast import ENORMOUS, mix_pairs
from bayesmsm._model.graph import StateGraph

_INSTANT = math.log(ENORMOUS)
_HUGE = 1e300


class Steps(NamedTuple):
    """A mesh over consecutive periods.

    Amounts are of shape (step, transition and then time, batch).
    """

    logs: Floats  # (step, transition, batch) of the integrated hazards
    length: Floats  # (step,)
    first_half: Bools  # (step,) it and the next are a fourth-order pair
    closes: Bools  # (step,) it ends a period

    def for_stays(self, graph: StateGraph) -> Floats:
        """Amounts for one stay in each state, in which a state left at once is slowed.

        All of a state's exits are slowed alike, so each keeps its chance. Between states the ratio
        of speeds is kept too, until it is as good as infinite.
        """
        if not self.logs.max() > _INSTANT:
            return self._amounts(self.logs)
        logs, length = np.minimum(self.logs, _HUGE), self.length
        living, source = np.unique(graph.source, return_inverse=True)
        by_state = [logs[:, graph.source == state].max(axis=1) for state in living]
        fastest = self._larger_of_pair(np.stack(by_state, axis=1))
        instant = _INSTANT + np.log(np.maximum(length / length[length > 0].min(), 1))
        instant = np.minimum(instant, 450)[:, None, None]
        order = np.argsort(fastest, axis=1)
        excess = np.maximum(np.take_along_axis(fastest, order, axis=1) - instant, 0)
        gaps = np.minimum(np.diff(excess, axis=1, prepend=0), min(_INSTANT, 210 / len(living)))
        slowed = np.empty(fastest.shape)
        np.put_along_axis(slowed, order, instant + np.cumsum(gaps, axis=1), axis=1)
        too_fast = (fastest > slowed)[:, source]
        logs[too_fast] = (logs - fastest[:, source] + slowed[:, source])[too_fast]
        return self._amounts(logs)

    def for_chain(self) -> tuple[Floats, Floats]:
        """Amounts for a Markov process; and their logs, if some amount is enormous."""
        if not self.logs.max() > _INSTANT:
            return self._amounts(self.logs), np.empty((0, 0, 0))
        logs = np.minimum(self.logs, _HUGE)
        size = np.maximum(self._larger_of_pair(logs.copy()), -_HUGE)
        mixed = np.log(self._amounts(logs - size))
        mixed[:, :-1] += size
        return np.exp(np.minimum(mixed, 500)), mixed

    def _larger_of_pair(self, values: Floats) -> Floats:
        first = np.flatnonzero(self.first_half)
        values[first] = values[first + 1] = np.maximum(values[first], values[first + 1])
        return values

    def _amounts(self, logs: Floats) -> Floats:
        amounts = np.empty((len(logs), logs.shape[1] + 1, logs.shape[2]))
        np.exp(logs, out=amounts[:, :-1])
        amounts[:, -1] = self.length[:, None]
        mix_pairs(amounts.reshape(len(amounts), -1), self.first_half)
        return amounts
