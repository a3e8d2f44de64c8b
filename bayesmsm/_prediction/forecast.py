"""`Forecast`: the arguments that all predictions of a multi-state process share."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, listing, real_number
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.time_in_state import ONGOING, Already
from bayesmsm._prediction.accuracy import Compute
from bayesmsm._prediction.discounting import Discount
from bayesmsm._prediction.meaning import Meaning, at_time
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.predicted import Predicted
from bayesmsm._prediction.present import Present
from bayesmsm._prediction.process.course import Course, Question, mixed
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.markov import markov_course
from bayesmsm._prediction.process.periods import Start
from bayesmsm._prediction.process.phases import first_shares, from_shares, within_one_state
from bayesmsm._prediction.process.semi_markov import semi_markov_course
from bayesmsm._prediction.process.stays import first_stay
from bayesmsm._prediction.request import Request, Times, read_times
from bayesmsm._prediction.source import Labels, Predictable, parameters_of


class Forecast(Request):
    """A request about a process that is followed from `start`."""

    def __init__(
        self,
        x: Predictable,
        start: float,
        already: Already,
        profile: Profile,
        population: Population,
        draws: int | None,
        history: object = None,
    ) -> None:
        parameters = parameters_of(x)
        self.definition = multi_state(parameters.definition)
        self.graph, self._n_states = self.definition.graph, len(self.definition.graph.states)
        self.present = None
        if history is not None:
            self.present = Present(parameters, history, has_profile=profile is not None)
            _require_nothing_else(self.present, start, already, population)
            start, population = self.present.time, self.present.covariates
        super().__init__(parameters, profile, population, draws)
        self.start = real_number("start", start)
        self.is_ongoing = isinstance(already, str)
        if self.is_ongoing and already != ONGOING:
            raise ModelError(f"`already` must be a number or {ONGOING!r}, not {already!r}.")
        self.entered = self.start - self.definition.check_already(0 if self.is_ongoing else already)
        if self.is_ongoing:
            self._require_ages()
        self._earliest = self.start
        self.tied.require_start(self.start)
        self.is_living = ~self.graph.absorbing[self.graph.first_phase]
        self.living = np.array(self.graph.reported)[self.is_living]

    def _require_ages(self) -> None:
        self.definition.check_already(1)  # that time in a state matters at all
        if reason := self.definition.why_no_ages():
            raise ModelError(f"already='ongoing' needs {reason} Or give a number.")
        if any(path.changes for path in self.people.paths):
            raise ModelError(
                "already='ongoing' needs covariates that never change, and the profile has "
                "`Steps`. Give a number."
            )

    def at(self, times: Times) -> Question:
        """The question of the process's course up to each of some finite times."""
        return self._question(read_times(times, "times", self.start, endless=False))

    def until(self, until: Times) -> Question:
        """Likewise, but the last time may be infinite."""
        return self._question(read_times(until, "until", self.start, endless=True))

    def _question(self, times: Floats) -> Question:
        self.require_covered(self.start, times[-1])
        every = np.arange(len(self.graph.names))
        return Question(
            self.graph,
            self.start,
            self.entered,
            times,
            every,
            is_ongoing=self.is_ongoing,
            present=self.present,
        )

    def typical_time(self) -> float:
        """Roughly how long one of the people waits for a jump."""
        pilot = next(self._pilots(self.source.values[:1]))
        with np.errstate(all="ignore"):
            return pilot.typical_time(Start(self.start, self.start - self.entered))

    def course(self, hazards: Hazards, question: Question, fineness: int) -> Course:
        """Answer a question as the Markov or the semi-Markov process that the model is."""
        follow = semi_markov_course if self.tied.has_reset else markov_course
        if not self._is_past_first_phase(question):
            return follow(hazards, question, fineness)
        course = follow(hazards, question._replace(shares=None), fineness)
        return mixed(self._from_phases(course, hazards, question, fineness), question)

    def first_stay(self, hazards: Hazards, question: Question, fineness: int) -> Course:
        """The time until each reported state is first left, and the listed move that ends it."""
        graph, course = self.graph, first_stay(hazards, question, fineness)
        for state in np.unique(graph.reported_as[graph.is_phase]):
            own = graph.reported_as == state
            whole = within_one_state(
                hazards, question._replace(wants_time=True, wants_jumps=True), state, fineness
            )
            course.time[:, own] = whole.time[:, own]
            course.jumps[:, own[:, None] & own[graph.source]] = whole.jumps[:, own].reshape(
                hazards.size, -1, len(question.times)
            )
        if self._is_past_first_phase(question):
            course = self._from_phases(course, hazards, question, fineness)
        time, jumps = self.as_reported(course.time), course.jumps[:, graph.first_phase]
        return Course(self.as_reported(course.probability), time, graph.sum_moves(jumps, axis=2))

    def _is_past_first_phase(self, question: Question) -> bool:
        is_under_way = question.is_ongoing or question.present or question.origin.already > 0
        return self.graph.has_phases and bool(is_under_way)

    def _from_phases(
        self, course: Course, hazards: Hazards, question: Question, fineness: int
    ) -> Course:
        return from_shares(course, self.graph, first_shares(hazards, question, fineness))

    def evaluate(
        self,
        compute: Compute,
        coords: Mapping[str, Labels],
        meaning: Meaning,
        *,
        one_stay: bool = False,
        totals: bool = False,
        logs: bool = False,
    ) -> Predicted:
        """From a history, any axis `from_state`, which is the first, is averaged away."""
        if self.present and "from_state" in coords:
            compute = self._from_present(self.present, compute, coords["from_state"])
            coords = {**coords, "from_state": [""]}
        return super().evaluate(
            compute, coords, meaning, one_stay=one_stay, totals=totals, logs=logs
        )

    def _from_present(self, present: Present, compute: Compute, states: Labels) -> Compute:
        numbers = [self.graph.reported.index(state) for state in states]

        def averaged(hazards: Hazards, fineness: int) -> Floats:
            result, latent = compute(hazards, fineness), present(hazards).by_state(self._n_states)
            chances = self.graph.sum_phases(latent, axis=0)[numbers].T
            chances = np.expand_dims(chances, tuple(range(2, result.ndim)))
            # A total may be infinite, so a chance of zero must not multiply it.
            return np.asarray(np.where(chances > 0, chances * result, 0).sum(axis=1, keepdims=True))

        return averaged

    def labelled(self, out: Floats, coords: Mapping[str, Labels], meaning: Meaning) -> Predicted:
        if self.present and "from_state" in coords:
            out, coords = out[:, :, 0], {k: v for k, v in coords.items() if k != "from_state"}
        if self.present:
            meaning = meaning.adding(f"given the history of subject {self.present.subject}")
            meaning = meaning._replace(start=self.start)
        elif self.is_ongoing:
            meaning = meaning.adding("from a random point in a stay")
        elif self.entered < self.start:
            spent = at_time(self.start - self.entered, self.tied.time_unit)
            meaning = meaning.adding(f"with {spent} already spent in the state")
        return super().labelled(out, coords, meaning)

    def answer(
        self,
        question: Question,
        read: Callable[[Course], Floats],
        coords: Mapping[str, Labels],
        meaning: Meaning,
    ) -> Predicted:
        """What `read` takes from the course, with these axes and then `time`."""
        return self.evaluate(
            lambda hazards, fineness: read(self.course(hazards, question, fineness)),
            {**coords, "time": question.times},
            meaning._replace(start=self.start),
            totals=question.wants_time or question.wants_jumps,
        )

    def total(
        self,
        question: Question,
        discount: Discount,
        read: Callable[[Course], Floats],
        coords: Mapping[str, Labels],
        meaning: Meaning,
    ) -> Predicted:
        """`answer`, for time or jumps under a discount. What is read must be a sum of those."""

        def compute(hazards: Hazards, fineness: int) -> Floats:
            def at_one_rate(rate: float, times: Floats) -> Floats:
                asked = question._replace(discount=rate, times=times)
                return read(self.course(hazards, asked, fineness))

            return discount.totals(at_one_rate, question.times)

        coords = {**coords, "time": question.times}
        return self.evaluate(compute, coords, meaning._replace(start=self.start), totals=True)

    def while_alive(self, read: Callable[[Course], Floats]) -> Callable[[Course], Floats]:
        """Sum what is read over the living states, from each of them: (batch, state, time)."""
        living = self.is_living
        if living.all():
            raise ModelError(
                "The model has no absorbing state, so survival is 1. Use bm.occupancy."
            )
        return lambda course: self.as_reported(read(course))[:, living][:, :, living].sum(axis=2)

    def as_reported(self, by_pair: Floats) -> Floats:
        """From (batch, latent start, latent state, time) to the same for reported states."""
        return self.graph.sum_phases(by_pair[:, self.graph.first_phase], axis=2)


def _require_nothing_else(
    present: Present, start: object, already: object, population: Population
) -> None:
    given = {
        "start": real_number("start", start) not in (0, present.time),
        "already": already != 0,
        "population": population is not None,
    }
    if extra := [f"`{name}`" for name, is_given in given.items() if is_given]:
        raise ModelError(
            f"`history` says who the prediction is for, and starts it from their last row, at time "
            f"{present.time:g}. Leave out {listing(extra)}."
        )
