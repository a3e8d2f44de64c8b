"""`StateNames`: what plots and reports call the states. Everything else uses their labels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bayesmsm._data.labels import all_numbers
from bayesmsm._errors import ModelError, mapping
from bayesmsm._model.graph import StateGraph

_BEFORE_A_STATE = (
    r"(?:initial|initial_odds_ratio|advance|visit_rate|visit_rate_ratio)\["
    r"|marker_(?!effect\[)\w+\[[^,\]]+, "
)
"""In a parameter's name."""


@dataclass(frozen=True)
class StateNames:
    """All the states of a model or of some data, and the names that any were given."""

    states: tuple[str, ...] = ()
    given: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, graph: StateGraph, written: object) -> StateNames:
        """Check the argument `state_names`."""
        given = {}
        for key, name in mapping("state_names", written).items():
            state = graph.reported[graph.find_state(key, "state_names")]
            if not isinstance(name, str) or not name.strip() or "->" in name:
                raise ModelError(
                    f"The name of state {state!r} must be some text without an arrow, not {name!r}."
                )
            if state in given:
                raise ModelError(f"`state_names` names the state {state!r} twice. Keep one.")
            given[state] = name.strip()
        names = cls(graph.reported, given)
        if not names.are_distinct:
            raise ModelError(
                "`state_names` gives two states one name, or gives one state the label of "
                "another. Give each its own."
            )
        return names

    @property
    def are_distinct(self) -> bool:
        """Whether no name could be taken for another state."""
        shown = [self.of(state) for state in self.states]
        borrowed = [name for state, name in self.given.items() if name != state]
        return len(set(shown)) == len(shown) and set(borrowed).isdisjoint(self.states)

    def joined(self, other: StateNames) -> StateNames:
        """The states of both, under these names first."""
        states = tuple(dict.fromkeys(self.states + other.states))
        return StateNames(states, {**other.given, **self.given})

    def of(self, state: str) -> str:
        """A state's name, or else its label."""
        return self.given.get(state, state)

    def alone(self, state: str) -> str:
        """The same, where a bare number would not be understood."""
        name = self.of(state)
        return f"state {name}" if all_numbers([name]) else name

    def in_prose(self, state: str) -> str:
        """'state 2' or 'the state “ill”', which can follow 'in' whatever the name is."""
        name = self.of(state)
        return f"state {name}" if all_numbers([name]) else f"the state “{name}”"

    def transition(self, text: str) -> str:
        """'1 -> 2' as 'well -> ill'; and '-> 2' as '-> ill'."""
        source, arrow, target = text.partition("->")
        if not arrow:
            return self.of(text)
        return f"{self.of(source.strip())} -> {self.of(target.strip())}".strip()

    def within(self, text: str) -> str:
        """A sentence or a parameter's name, with the states of each transition in it named."""
        if not self.given:
            return text
        state = "|".join(map(re.escape, sorted(self.states, key=len, reverse=True)))
        moves = rf"(?<![\w.])(?:{state}) -> (?:{state})(?!\w|\.\d)"
        text = re.sub(moves, lambda found: self.transition(found[0]), text)
        alone = rf"({_BEFORE_A_STATE})({state})(?=[\],])"
        return re.sub(alone, lambda found: found[1] + self.of(found[2]), text)
