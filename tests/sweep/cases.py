"""What a case consists of."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.wrappers import Wrappers


@dataclass(frozen=True)
class Term:
    """A covariate (`x`, `g` or `x:g`), or a function of time that starts from the column `b`."""

    kind: str
    log_ratio: float
    level: str = ""
    arguments: tuple = ()

    @property
    def formula(self):
        if self.arguments:
            return f"{self.kind}(b, {', '.join(map(repr, self.arguments))})"
        return self.kind

    @property
    def columns(self):
        return ["b"] if self.arguments else self.kind.split(":")

    def value(self, person):
        number = person["x"] if "x" in self.kind else 1.0
        return number * (not self.level or person["g"] == self.level)

    def ramps(self, person):
        """The stretches where a function of time is not zero: start, end, first and last value."""
        onset, first = person["b"], self.arguments[0]
        match self.kind:
            case "step":
                return [(onset + first, math.inf, 1, 1)]
            case "window":
                return [(onset + first, onset + self.arguments[1], 1, 1)]
            case "fade":
                return [(onset, onset + first, 1, 0)]
            case "peak":
                return [(onset - first / 2, onset, 0, 1), (onset, onset + first / 2, 1, 0)]
        raise ValueError(self.kind)


@dataclass(frozen=True)
class Transition:
    source: int
    target: int
    family: object
    reset: bool = False
    terms: tuple = ()
    wrappers: Wrappers = field(default_factory=Wrappers)

    @property
    def name(self):
        return f"{self.source + 1} -> {self.target + 1}"

    @property
    def remembers_entry(self):
        return self.reset and (self.family.name != "exponential" or self.wrappers.cure is not None)

    @property
    def settles(self):
        """Whether the hazard is constant after its last kink."""
        return self.family.settles and self.wrappers.cure is None

    def family_for(self, person):
        """With the shape that a person has."""
        if not self.wrappers.shape_effect:
            return self.family
        return self.family.shifted(self.wrappers.shape_effect * person["x"], self.wrappers.on_time)

    def log_ratio(self, person):
        """Of the covariates that do not depend on time."""
        return sum(term.log_ratio * term.value(person) for term in self.terms if not term.arguments)


@dataclass(frozen=True)
class Process:
    """States are numbered from 0. `stay` is a typical stay, and data begin at `origin`.

    `phases` pairs a state with its later phases, each the rate of advance into it and a factor on
    each of the state's exits. `longest_gap` is in stays.
    """

    n_states: int
    transitions: tuple
    stay: float = 1.0
    origin: float = 0.0
    shared_shape: bool = False
    time_unit: str | None = None
    phases: tuple = ()
    ongoing: bool = False
    longest_gap: float = 100

    @property
    def living(self):
        return sorted({transition.source for transition in self.transitions})

    @property
    def semi_markov(self):
        return any(transition.remembers_entry for transition in self.transitions)

    @property
    def terms(self):
        return [term for transition in self.transitions for term in transition.terms]

    @property
    def columns(self):
        used = {name for term in self.terms for name in term.columns}
        return sorted(used.union(*(each.wrappers.columns for each in self.transitions)))

    @property
    def has_background(self):
        return any(each.wrappers.background for each in self.transitions)

    @property
    def ageless(self):
        """Whether every baseline is constant or starts again on entry."""
        return not self.has_background and all(
            each.reset or (each.family.name == "exponential" and each.wrappers.cure is None)
            for each in self.transitions
        )

    def leaving(self, states):
        """The same process, except that only these states can be left."""
        kept = tuple(each for each in self.transitions if each.source in states)
        return replace(self, transitions=kept)

    def reachable(self):
        """Whether one state leads to another, in any number of jumps or none."""
        step = np.eye(self.n_states)
        for transition in self.transitions:
            step[transition.source, transition.target] = 1
        return np.linalg.matrix_power(step, self.n_states) > 0

    def closed_cycles(self):
        """The living states that can be returned to from wherever they lead."""
        leads = self.reachable()
        return [state for state in self.living if leads[leads[state], state].all()]


@dataclass(frozen=True)
class Row:
    """`states` holds one state, the members of a code, or nothing."""

    time: float
    states: tuple
    scheme: str = "panel"
    person: dict = field(default_factory=dict)
    certain: bool = False
    values: dict = field(default_factory=dict)  # of markers, by column
    prompted: bool = False
    is_blank: bool = False  # its states are all the living ones, and are not written down
    is_unwatched: bool = False  # it is a prediction: no entry or visit before it is recorded


@dataclass(frozen=True)
class Subject:
    rows: tuple
    weight: int = 1
    entered: float | None = None


@dataclass(frozen=True)
class Study:
    """`misreadings` maps a true state and a recorded one to a probability.

    Each effect is the log of a ratio, for a unit of `x`: on the odds of every error, on those of
    every first state against the first, and on every living state's rate of visits.
    """

    scheme: str
    subjects: tuple = ()
    dated: tuple = ()
    misreadings: dict = field(default_factory=dict)
    initial: tuple | None = None
    markers: tuple = ()
    visit_rates: dict = field(default_factory=dict)
    error_effect: float = 0.0
    initial_effect: float = 0.0
    visit_effect: float = 0.0


@dataclass(frozen=True)
class Question:
    """A function of the package, by name. More than one person makes a population.

    With `ongoing`, the first stay is met at a random point, and `already` is not read.
    """

    quantity: str
    times: tuple = (math.inf,)
    start: float = 0.0
    already: float = 0.0
    discount: float = 0.0
    people: tuple = ({},)
    targets: tuple = ()
    cohort: tuple = ()
    ongoing: bool = False
    appraisal: object = None

    @property
    def for_life(self):
        return self.times == (math.inf,)

    @property
    def label(self):
        total = self.quantity in ("time_in_state", "expected_entries", "ever_reach")
        life = ", for life" if total and self.for_life else ""
        discounted = ", discounted" if self.discount else ""
        return self.quantity + life + discounted + (", ongoing" if self.ongoing else "")


@dataclass(frozen=True)
class Case:
    seed: int
    process: Process
    study: Study
    questions: tuple
