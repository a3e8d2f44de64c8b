"""`markov_check`: whether time in a state matters enough to be modelled."""

from __future__ import annotations

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, closes_run
from bayesmsm._assessment.other_clocks import held_moves, on_clock, under_default_priors
from bayesmsm._display import Section, round_time
from bayesmsm._errors import BayesMSMError, BayesMSMWarning, ModelError, blaming, real_number
from bayesmsm._inference.anchor import anchor
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.modes import fit_point
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._inference.sample import Sample, why_no_mode
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.meaning import at_time
from bayesmsm._prediction.rates import cumulative_hazard
from bayesmsm._prediction.typical import typical_people
from bayesmsm._public import Public, wrap

YES, NO, UNCLEAR = "yes", "no", "unclear"
MATTERS, SMALL = "matters", "small"
SEMI_MARKOV, RESTRICTED = "semi-Markov", "semi-Markov, as fitted"
MARKOV, BY_DATE = "Markov, as fitted", "Markov, changing with the date"
USUAL_TOLERANCE = 0.1
_CLEAR_AIC = 2
_GRID = np.linspace(0, 1, 25)[1:] ** 2

METHOD = (
    "For each move, `new` is the chance that it ends the stay within `time`, for someone who has "
    "just entered the state; `settled` is the same for someone who has already been there that "
    "long. Under the Markov assumption they are equal. `time` is about the median stay."
)


class Answer(NamedTuple):
    """What is inside a `MarkovCheck`."""

    moves: pd.DataFrame
    models: pd.DataFrame
    tolerance: float
    names: StateNames
    time_unit: str | None

    @property
    def _rivals(self) -> pd.Series:
        """The AIC of each Markov model."""
        return self.models["aic"].drop([SEMI_MARKOV, RESTRICTED], errors="ignore")

    @property
    def _gain(self) -> float:
        """By how much the semi-Markov model's AIC is below the best Markov one's."""
        return float(self._rivals.to_numpy().min(initial=np.inf) - self.models["aic"][SEMI_MARKOV])

    @property
    def is_assumed(self) -> bool:
        """Whether the fitted model is Markov, or misses a clear effect of time in a state."""
        aic = self.models["aic"]
        return MARKOV in aic or bool(aic.get(RESTRICTED, -np.inf) - aic[SEMI_MARKOV] > _CLEAR_AIC)

    @property
    def word(self) -> str:
        """The answer in one word."""
        if (self.moves["verdict"] == SMALL).all():
            return YES
        return (
            NO if (self.moves["verdict"] == MATTERS).any() and self._gain > _CLEAR_AIC else UNCLEAR
        )

    def sentences(self) -> str:
        """The answer, with its reason and what to do."""
        moves, limit = self.moves, f"{self.tolerance:g}"
        if self.word == YES:
            return (
                "Yes, the Markov assumption is good enough here: time in a state changes no chance "
                f"of a move by more than {limit}."
            )
        clear = moves[moves["verdict"] == MATTERS]
        if clear.empty:
            name = moves[["lower", "upper"]].abs().max(axis=1).idxmax()
            return (
                "The data cannot say whether the Markov assumption is good enough. Time in the "
                f"state may change the chance of {self.names.transition(name)} by "
                f"{moves.loc[name, 'lower']:+.2f} to {moves.loc[name, 'upper']:+.2f}. Fit both "
                "models, and see whether your conclusions differ."
            )
        name = clear["difference"].abs().idxmax()
        row, time = (
            clear.loc[name],
            at_time(clear.loc[name, "time"], self.time_unit or "units of time"),
        )
        finding = (
            f"The chance of {self.names.transition(name)} within {time} is {row['new']:.0%} just "
            f"after entering the state, and {row['settled']:.0%} after {time} in it."
        )
        if self.word == NO:
            advice = "This model allows for that."
            if self.is_assumed:
                advice = "Use clock='reset' there, with a hazard that is free to change."
            return f"No, the Markov assumption is not good enough here. {finding} {advice}"
        rival = self._rivals.idxmin()
        return (
            f"The data cannot say whether the Markov assumption is good enough. {finding} But "
            f"another model fits about as well or better ({rival}), so time in the state need not "
            "be the cause. Fit both models, and see whether your conclusions differ."
        )

    def sections(self) -> list[Section]:
        """The printed check."""
        return [self.sentences(), self.moves, self.models, METHOD]


class MarkovCheck(Public[Answer]):
    """The result of `markov_check`. Printing it gives the answer in words.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> bos = bos.assign(state=bos["state"].replace({3: 2, 4: 2, 5: 3}))
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> check = bm.markov_check(bm.fit_ml(bm.Model(["1 -> 2", "1 -> 3", "2 -> 3"]), histories))
    >>> check.summary().columns.tolist()
    ['time', 'new', 'settled', 'difference', 'lower', 'upper', 'verdict']
    """

    @property
    def answer(self) -> str:
        """`"yes"` if the Markov assumption is good enough; or `"no"`, or `"unclear"`."""
        return self._contents.word

    def summary(self) -> pd.DataFrame:
        """For each move, how much time in the state changes its chance, with a 95% interval.

        The `verdict` is "small" if all of the interval is within the tolerance, and "matters" if
        the difference is beyond it and the interval excludes zero.
        """
        return self._contents.moves.copy()

    def models(self) -> pd.DataFrame:
        """The semi-Markov model and its rivals, at their maximum likelihood."""
        return self._contents.models.copy()


def markov_check(fit: Fit | PointFit, *, tolerance: float = USUAL_TOLERANCE) -> MarkovCheck:
    """Say whether the Markov assumption is good enough for these data.

    It concerns the moves out of states that can be entered. If the model leaves each of them free
    to change with time in the state, its own fit shows how much they do. Otherwise it is fitted
    again, at the mode under default priors. Those moves then have a reset clock, a Weibull in place
    of a constant hazard, and no fixed or shared baseline. The answer is "no" only if that model
    also beats, by AIC, the same hazards on the forward clock.

    Parameters
    ----------
    tolerance
        The change in the chance of a move that is too small to matter.

    Examples
    --------
    >>> model = bm.Model(["1 -> 2", "2 -> 3"], hazard={"2 -> 3": "weibull"}, clock="reset")
    >>> paths = bm.simulate(model.at({"rate": 0.3, "shape": 2}), 150, until=8, seed=1)
    >>> bm.markov_check(bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3"]), paths.observe())).answer
    'no'
    """
    return wrap(MarkovCheck, check_markov(record_of("fit", fit), tolerance))


def later_moves(definition: MultiState) -> Ints:
    """The listed transitions out of states that can be entered. There must be some."""
    graph = definition.graph.shown
    moves = np.flatnonzero(np.isin(graph.source, graph.target))
    if not len(moves):
        raise ModelError(
            "No state of this model is entered and then left, so it makes no Markov assumption. To "
            "see whether its hazards change with time, use bm.fit_families."
        )
    return moves


def check_markov(fitted: Sample | Estimate, tolerance: object = USUAL_TOLERANCE) -> Answer:
    """The work of `markov_check`."""
    limit, definition = real_number("tolerance", tolerance), multi_state(fitted.definition)
    if not 0 < limit < 1:
        raise ModelError("`tolerance` is a difference between two chances, such as 0.1.")
    if reason := why_no_mode(fitted.posterior, "ml", getattr(fitted, "outside", None)):
        raise ModelError(f"The Markov check needs maximum likelihood fits. {reason}")
    moves, data = later_moves(definition), fitted.posterior.data
    held = held_moves(fitted.posterior.tied, moves)
    if len(held):
        with blaming("With a reset clock", "Fit such a model yourself, and check that."):
            posterior = Posterior.of(on_clock(fitted.posterior.tied, held, "reset"), data)
            semi: Sample | Estimate = _point(posterior, "map")
            name = RESTRICTED if np.array(definition.on_time_in_state)[moves].any() else MARKOV
            maxima = {SEMI_MARKOV: _point(posterior, "ml"), name: _maximum(fitted)}
    else:
        maxima, semi = {SEMI_MARKOV: _maximum(fitted)}, fitted
        if isinstance(fitted, Estimate) and fitted.messages:
            semi = _point(Posterior.of(under_default_priors(definition), data), "map")
    with contextlib.suppress(BayesMSMError):  # such as on a time axis that starts before zero
        by_date = Posterior.of(on_clock(fitted.posterior.tied, moves, "forward"), data)
        if MARKOV not in maxima or by_date.tied.parameters.n_free > len(maxima[MARKOV].working):
            maxima[BY_DATE] = _point(by_date, "ml")
    models = pd.DataFrame(
        [(len(one.working), one.log_likelihood, one.aic) for one in maxima.values()],
        pd.Index(list(maxima), name="model"),
        ["n_parameters", "log_likelihood", "aic"],
    )
    table = _differences(semi, moves)
    is_small = (table["lower"] > -limit) & (table["upper"] < limit)
    matters = (table["difference"].abs() > limit) & (table["lower"] * table["upper"] > 0)
    table["verdict"] = np.select([is_small, matters], [SMALL, MATTERS], UNCLEAR)
    return Answer(table, models, limit, definition.state_names, fitted.time_unit)


def _point(posterior: Posterior, method: str) -> Estimate:
    return fit_point(posterior, method, anchor(posterior, method))


def _maximum(fitted: Sample | Estimate) -> Estimate:
    found = fitted.modes.get("ml") if isinstance(fitted, Sample) else fitted
    return found if found and found.method == "ml" else _point(fitted.posterior, "ml")


def _differences(semi: Sample | Estimate, moves: Ints) -> pd.DataFrame:
    """Each move's chance for the new and the settled, under the subjects' mean hazards."""
    graph, intervals = (
        multi_state(semi.definition).graph.shown,
        semi.posterior.follow_up.followed.intervals,
    )
    first_times, (_, population, draws) = intervals.start[intervals.first], typical_people(semi)
    start = float(np.quantile(first_times, 0.1, method="lower"))
    span = float(np.quantile(intervals.end[closes_run(intervals.subject)] - first_times, 0.95))
    fit = Fit(semi) if isinstance(semi, Sample) else PointFit(semi)

    def amounts(state: int, elapsed: Floats, already: float) -> Floats:
        """The cumulative hazards out of a state: (draw, way out, time)."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The likelihood is far from", BayesMSMWarning)
            found = cumulative_hazard(
                fit,
                start + elapsed,
                start=start,
                already=already,
                population=population,
                draws=draws,
            )
        targets = np.array(graph.states)[graph.target[graph.source == state]]
        chosen = found.sel(from_state=graph.states[state], to_state=targets.tolist())
        return chosen.draws.to_numpy().reshape(-1, len(targets), len(elapsed))

    rows = {}
    for state in np.unique(graph.source[moves]).tolist():
        trial = span / 2 * 0.5 ** np.arange(20, -0.1, -0.25)
        totals = np.median(amounts(state, trial, 0.0).sum(axis=1), axis=0)
        median = float(np.interp(np.log(2), totals, trial))
        time = round_time(median, median, 2)
        new, settled = (_chances(amounts(state, time * _GRID, age)) for age in (0.0, time))
        for k, j in enumerate(np.flatnonzero(graph.source == state)):
            limits = np.quantile(settled[:, k] - new[:, k], [0.5, 0.025, 0.975])
            rows[graph.names[j]] = (time, np.median(new[:, k]), np.median(settled[:, k]), *limits)
    columns = ["time", "new", "settled", "difference", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("transition")


def _chances(cumulative: Floats) -> Floats:
    """Of leaving each way by the last time: (draw, way out)."""
    amounts = np.diff(np.minimum(cumulative, 1e300), prepend=0.0)
    totals = amounts.sum(axis=1, keepdims=True)
    leaving = -np.diff(np.exp(-np.cumsum(totals, axis=-1)), prepend=1.0)
    return np.asarray((leaving * amounts / np.maximum(totals, 1e-300)).sum(axis=-1))
