"""`Paths`: simulated trajectories, and the histories that a study would record of them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmsm._arrays import MOST_POINTS, Floats
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import Label
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import (
    ModelError,
    choice,
    counted,
    expect,
    limited,
    limited_names,
    real_number,
)
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.state_sets import to_sets
from bayesmsm._prediction.simulation import schedules
from bayesmsm._prediction.simulation.recording import Truth, record
from bayesmsm._prediction.simulation.schedules import Schedule
from bayesmsm._public import contents


class Paths(Displayed):
    """The true trajectories of simulated subjects, as made by `simulate`.

    Examples
    --------
    >>> known = bm.Model(["well -> ill", "well -> dead", "ill -> dead"]).at({"rate": 0.1})
    >>> paths = bm.simulate(known, n=100, until=10, seed=1)
    >>> paths.observe(every=1, jitter=0.2, exact_entry=["dead"]).n_subjects
    100
    """

    def __init__(self, definition: MultiState, parameters: pd.Series, truth: Truth) -> None:
        self._definition, self._parameters, self._truth = definition, parameters, truth

    @property
    def parameters(self) -> pd.Series:
        """The values that the paths were drawn under."""
        return self._parameters.copy()

    def to_frame(self) -> pd.DataFrame:
        """Each subject's first state and every jump, as `subject`, `time` and `state`."""
        jumps, states = self._truth.jumps, np.array(self._truth.graph.states)
        columns = (self._truth.labels[jumps.subject], jumps.time, states[jumps.state])
        return pd.DataFrame(dict(zip(("subject", "time", "state"), columns, strict=True)))

    def state_at(self, time: float) -> pd.Series:
        """Each subject's state at a time; missing for those who are not then followed."""
        when = np.full(len(self._truth.start), real_number("time", time))
        state = self._truth.state_at(np.arange(len(when)), when)
        followed = (self._truth.start <= when) & (
            (when <= self._truth.subjects.end) | self._truth.graph.absorbing[state]
        )
        states = pd.Categorical.from_codes(np.where(followed, state, -1), self._truth.graph.states)
        return pd.Series(states, pd.Index(self._truth.labels, name="subject"), name="state")

    def observe(
        self,
        *,
        every: float | None = None,
        jitter: float = 0,
        at: Iterable[float] | None = None,
        like: Histories | None = None,
        exact_entry: Iterable[Label] | None = None,
        final: str | None = None,
        states: bool | None = None,
    ) -> Histories:
        """The histories that a study would record.

        With no plan, every jump is seen exactly; or, for paths simulated `like` real histories,
        each subject is observed as they really were. Every marker is read at each new visit. Under
        `visits="informative"`, prompted visits join the planned ones; give `exact_entry` or `final`
        with no plan for those alone.

        Parameters
        ----------
        every, jitter
            Visits at this gap from each subject's start, each moved at random by up to `jitter`.
        at
            Visits at these times.
        like
            Real histories. Each subject gets the visits of a random one of them.
        exact_entry
            States whose entry is dated between visits.
        final
            What is known at the end of follow-up: `"seen"`, the state; `"censored"`, only that no
            dated absorbing state was entered; or `"none"`, and then follow-up ends at the last
            visit. By default `"censored"` if such a state is dated, and else `"none"`; but with
            no plan, `"seen"`.
        states
            Whether visits record the state beside any markers. By default only if the model has
            `misclassification`.
        """
        graph, rng = self._truth.graph, np.random.default_rng(self._truth.seed)
        plans = sum(plan is not None for plan in (every, at, like))
        if plans > 1 or (jitter and every is None):
            raise ModelError(
                "Give one plan of visits: `every` (with any `jitter`), `at` or `like`."
            )
        has_options = not (exact_entry is None and final is None and states is None)
        if not plans and not (has_options and self._definition.visits):
            if has_options:
                raise ModelError(
                    "`states`, `exact_entry` and `final` need visits: give `every`, `at` or `like`."
                )
            return record(
                self._truth, self._truth.plan, graph.latent(self._truth.origin.dated), rng
            )
        names = (
            [exact_entry]
            if isinstance(exact_entry, str | int)
            else limited_names("exact_entry", exact_entry)
        )
        if names is None:
            names = (
                []
                if like is None
                else contents(expect("like", like, Histories, "a bm.Histories")).options.exact_entry
            )
        dated = np.isin(
            np.arange(len(graph.states)), [graph.find_state(s, "exact_entry") for s in names]
        )
        plan, closed = self._plan(every, jitter, at, like, rng), dated & graph.absorbing
        hidden = self._hidden(states, like)
        if like is None:
            plan = plan._replace(vague=np.full(len(plan.time), hidden))
        if final is None and like is None:
            final = "censored" if closed.any() else "none" if plans else "seen"
        if final == "none" and not plans:
            raise ModelError(
                "With prompted visits alone, follow-up must be closed, or the wait after the last "
                "one is lost. Give final='censored' or 'seen', or plan visits too."
            )
        if choice("final", final or "none", ["seen", "censored", "none"]) != "none":
            if final == "censored" and not closed.any():
                raise ModelError("final='censored' needs an absorbing state in `exact_entry`.")
            end = self._common_horizon(0)
            vague, markers = hidden, schedules.EVERY_MARKER
            if final == "censored":
                vague, markers = int(to_sets(~closed)), 0
            unseen = np.setdiff1d(np.arange(len(end)), plan.subject[plan.time == end[plan.subject]])
            plan = plan.join(schedules.visits(unseen, end[unseen], vague=vague, markers=markers))
        return record(self._truth, plan, dated, rng, hidden)

    def _hidden(self, states: bool | None, like: Histories | None) -> int:
        """The set of states that a new visit cannot tell apart."""
        definition = self._definition
        if states is None:
            states = definition.misreading.can_happen or not definition.markers
        elif like is not None or not definition.markers:
            raise ModelError("`states` is for a model with `markers`, and a plan of your own.")
        is_recorded = expect("states", states, bool, "True or False")
        return 0 if is_recorded else int(to_sets(self._truth.is_seen))

    def _common_horizon(self, beyond: float) -> Floats:
        """The same, but past everyone's last jump, so that a row then does not give one away."""
        for_life, end = np.isinf(self._truth.subjects.end), self._truth.horizon(beyond)
        return np.where(for_life, end[for_life].max(initial=-np.inf), end)

    def _plan(
        self,
        every: float | None,
        jitter: float,
        at: Iterable[float] | None,
        like: Histories | None,
        rng: np.random.Generator,
    ) -> Schedule:
        start, end = self._truth.start, self._truth.subjects.end
        if every is not None:
            gap = real_number("every", every)
            # Visits go on after an absorbing state that is still seen, or can be misread.
            truth = self._truth
            is_unsure = (truth.graph.absorbing & (truth.may_be_misread | truth.is_seen)).any()
            horizon = self._common_horizon(2 * gap) if is_unsure else self._truth.horizon(2 * gap)
            return schedules.regular(start, horizon, gap, real_number("jitter", jitter), rng)
        if at is not None:
            at = limited("at", at, MOST_POINTS, "Plan fewer visits.")
            return schedules.fixed(
                start, end, np.unique([real_number("at", t) for t in np.ravel(np.asarray(at))])
            )
        if like is None:
            return schedules.fixed(start, end, np.empty(0))
        bare, histories = self._definition.bare(keep_observations=True).match(
            expect("like", like, Histories, "a bm.Histories")
        )
        follow_up = read_histories(bare, histories).followed
        require_same_unit(self._truth.origin.time_unit, histories.time_unit)
        who = rng.choice(
            len(follow_up.weight), len(start), p=follow_up.weight / follow_up.weight.sum()
        )
        plan = schedules.copied(follow_up, who, rng)
        plan = plan._replace(time=plan.time + start[plan.subject], row=np.full(len(plan.row), -1))
        return plan.take(plan.time <= end[plan.subject])

    def _sections(self) -> list[Section]:
        jumps = len(self._truth.jumps.time) - len(self._truth.start)
        return [
            f"Simulated paths of {counted(len(self._truth.start), 'subject')}, with "
            f"{counted(jumps, 'jump')}. Use .observe() for histories, or .to_frame().",
            self._parameters.to_frame(),
        ]
