"""What a model's amounts can be on: its states and events, and its hazards."""

from __future__ import annotations

import re

import numpy as np

from bayesmsm._data.labels import fold
from bayesmsm._errors import ModelError, choice, quoted
from bayesmsm._model.graph import StateGraph

PROGRESSION_FREE, PROGRESSED, DEAD, OVERALL = "progression_free", "progressed", "dead", "overall"


class Places:
    """Those of a state-transition model, in which each transition is an event and has a hazard."""

    is_partitioned = False

    def __init__(self, graph: StateGraph) -> None:
        self.graph, self.states = graph, graph.states
        self.events = self.hazards = graph.names

    @property
    def names(self) -> tuple[str, ...]:
        """The states, and then the events."""
        return self.states + self.events

    def find_hazards(self, key: str, argument: str) -> list[str]:
        """The hazards that a key names."""
        return self._transitions(key, argument)

    def find(self, key: str, argument: str) -> list[str]:
        """The state or the events that a key names."""
        if "->" in key:
            return self._transitions(key, argument)
        return [self.states[self.graph.find_state(key, argument)]]

    def _transitions(self, key: str, argument: str) -> list[str]:
        """With '-> b', every transition into a state; and with 'a ->', every one out of it."""
        graph, text = self.graph, key.strip()
        if text.startswith("->"):
            chosen, verb = graph.target == graph.find_state(text[2:], argument), "enters"
        elif text.endswith("->"):
            chosen, verb = graph.source == graph.find_state(text[:-2], argument), "leaves"
        else:
            return [graph.names[j] for j in graph.find(key, argument)]
        if not chosen.any():
            raise ModelError(f"`{argument}` names {key!r}, but nothing {verb} that state.")
        return [graph.names[j] for j in np.flatnonzero(chosen)]


class Partitions(Places):
    """Those of a partitioned survival model, which knows only the events of its two curves."""

    is_partitioned = True

    def __init__(self) -> None:
        moves = [(PROGRESSION_FREE, PROGRESSED), (PROGRESSION_FREE, DEAD), (PROGRESSED, DEAD)]
        super().__init__(StateGraph([f"{source} -> {target}" for source, target in moves]))
        self.events = (f"{PROGRESSION_FREE} ->", f"-> {DEAD}")
        self.hazards = (PROGRESSION_FREE, OVERALL)

    def find_hazards(self, key: str, argument: str) -> list[str]:
        return [choice(argument, _as_spelled(key), self.hazards)]

    def find(self, key: str, argument: str) -> list[str]:
        name = _as_spelled(key)
        if "->" not in name:
            return super().find(name, argument)
        if name not in self.events:
            raise ModelError(
                f"`{argument}` names {key!r}, but two curves do not say who moves between which "
                f"states. They count only {quoted(self.events)}. Use those, or a bm.CohortModel."
            )
        return [name]


def _as_spelled(key: str) -> str:
    """'Progression-free->' as 'progression_free ->'."""
    sides = [re.sub(r"[-\s]+", "_", fold(side).strip()) for side in key.split("->")]
    return " -> ".join(sides).strip()
