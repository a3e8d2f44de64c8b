"""The expected value of partial perfect information, by regression (Strong et al. 2014).

The mean net benefit given some inputs is estimated from the draws by a penalised smoother. It has a
free linear term for each input. Its other terms are squares and products, and cosines of the
inputs' ranks, which are shrunk more as they wave faster; the shrinkage is chosen by REML.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.options import as_labels
from bayesmsm._economics.decisions.record import Analysis, Thresholds
from bayesmsm._economics.decisions.uncertain import FIT, parameter_names, uncertain_fits
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._errors import ModelError, limited, mapping, suggestion
from bayesmsm._model.parameters.names import kind_in, squeeze

DRAWS_FOR_EACH = 20
"""The fewest draws for each input that is learned."""
_MOST_TERMS, _ROOM = 400, 40_000_000
_SIMULATIONS, _SIMULATED_DRAWS = 100, 2000
_PENALTIES = np.logspace(-9, 3, 37)
_MOST_THRESHOLDS = 10_000


def _columns_by_name(cohort: CohortDefinition) -> dict[str, list[int]]:
    """The columns of `JointDraws.matrix` that each name of something uncertain stands for."""
    inputs = list(cohort.inputs.base_case())
    columns: dict[str, list[int]] = {}
    first = len(inputs)
    for fit in cohort.fits:
        if fit not in uncertain_fits(cohort):
            continue
        label, tied = uncertain_fits(cohort)[fit]
        own = range(first, first + tied.parameters.n_working + len(tied.parameters.group_effects))
        for name in {label, FIT}:
            columns.setdefault(name, []).extend(own)
        for column, name in zip(own, parameter_names(label, tied), strict=False):
            kind = kind_in(tied.parameters.free_names[column - first])
            for key in (kind, name):
                columns.setdefault(key, []).append(column)
        first = own.stop
    return columns | {name: [inputs.index(name)] for name in cohort.inputs.uncertain}


def check_groups(cohort: CohortDefinition, given: Mapping[str, object]) -> dict[str, list[str]]:
    """Each group's names, as they are spelled in the model."""
    known, groups = list(_columns_by_name(cohort)), dict[str, list[str]]()
    spelled = {squeeze(name): name for name in known}
    for label, names in given.items():
        for name in as_labels(names):
            if squeeze(name) not in spelled:
                raise ModelError(
                    f"{name!r} is not an input with a distribution, or a fit's parameter, so there "
                    f"is nothing to learn of it. {suggestion(name, known)}"
                )
            groups.setdefault(label, []).append(spelled[squeeze(name)])
        if label not in groups:
            raise ModelError("Name at least one input to learn.")
    return groups


def usual_groups(analysis: Analysis) -> Mapping[str, list[str]]:
    """Those that were asked for; or else each input alone, and each fit as a whole."""
    labels = [label for label, _ in uncertain_fits(analysis.cohort).values()]
    each = {name: [name] for name in [*analysis.cohort.inputs.uncertain, *labels]}
    return analysis.questions.evppi or each


def evppi(analysis: Analysis, inputs: object, thresholds: Thresholds) -> pd.DataFrame:
    """The table of `CostEffectiveness.evppi`."""
    groups = mapping("inputs", inputs) if isinstance(inputs, Mapping) else {"": inputs}
    groups = check_groups(analysis.cohort, groups)
    if not groups:
        raise ModelError("Name at least one input to learn.")
    if thresholds is None:
        thresholds = analysis.questions.thresholds or None
    sample, index = analysis.sample(), analysis.thresholds(thresholds)
    limited("thresholds", index, _MOST_THRESHOLDS, "Use a coarser grid.")
    columns, matrix = _columns_by_name(analysis.cohort), analysis.draws.matrix()[1:]
    everything, tables = {column for own in columns.values() for column in own}, {}
    for label, names in groups.items():
        learned = sorted({column for name in names for column in columns[name]})
        # With nothing left unknown, each draw's net benefit is its own conditional mean.
        smoother = None if set(learned) == everything else Smoother(matrix[:, learned])
        rng = np.random.default_rng(analysis.seed)
        rows = [_value(sample.benefit(threshold), smoother, rng) for threshold in index]
        tables[label] = pd.DataFrame(rows, index, ["evppi", "se"])
    return pd.concat(tables, names=["inputs"]) if isinstance(inputs, Mapping) else tables[""]


def _value(
    benefit: Floats, smoother: Smoother | None, rng: np.random.Generator
) -> tuple[float, float]:
    """Its error is that of a mean over the draws, with that of the regression."""
    gains = benefit - benefit[:, [benefit.mean(axis=0).argmax()]]
    variance = 0.0
    if smoother is not None:
        gains, simulated = smoother.fit(gains, rng)
        variance = float(
            np.var(simulated.max(axis=0).mean(axis=1) - simulated.mean(axis=2).max(axis=0))
        )
    losses = gains.max(axis=1) - gains[:, gains.mean(axis=0).argmax()]
    return float(losses.mean()), float(np.sqrt(variance + losses.var() / len(losses)))


class Smoother:
    """A regression on some inputs, (draw, input), which serves any response."""

    def __init__(self, inputs: Floats) -> None:
        n, n_inputs = inputs.shape
        if n < (fewest := DRAWS_FOR_EACH * (n_inputs + 1)):
            raise ModelError(
                f"A regression on {n_inputs} inputs needs at least {fewest:,} draws, not {n:,}. "
                "Use more `draws`, or learn fewer inputs."
            )
        inputs = inputs[:, np.ptp(inputs, axis=0) > 0]
        scores = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
        directions, sizes, _ = np.linalg.svd(np.c_[np.ones(n), scores], full_matrices=False)
        self._free = directions[:, sizes > 1e-9 * sizes[0]]
        most = min(_MOST_TERMS, n // 4, _ROOM // n)
        terms = np.column_stack([np.zeros(n), *itertools.islice(_terms(scores), most)])
        terms -= self._free @ (self._free.T @ terms)
        squares, axes = np.linalg.eigh(terms.T @ terms / n)
        is_real = squares > 1e-12
        self._squares = squares[is_real]
        self._shrunk = terms @ (axes[:, is_real] / np.sqrt(n * self._squares))

    def fit(self, responses: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Fitted values, (draw, response); and others as likely: (response, set, draw)."""
        free, shrunk = self._free.T @ responses, self._shrunk.T @ responses
        freedom = len(responses) - len(free)
        kept = self._squares / (self._squares + _PENALTIES[:, None])
        left = ((responses - self._free @ free) ** 2).sum(axis=0) - kept @ shrunk**2
        criterion = (
            freedom * np.log(np.maximum(left, 1e-300)) - np.log1p(-kept).sum(axis=1)[:, None]
        )
        kept = kept[criterion.argmin(axis=0)].T
        fitted = self._free @ free + self._shrunk @ (kept * shrunk)

        residuals = responses - fitted
        variances, axes = np.linalg.eigh(residuals.T @ residuals / freedom)
        noise = rng.standard_normal((_SIMULATIONS, len(free) + len(kept), len(axes)))
        noise = noise @ (axes * np.sqrt(np.maximum(variances, 0))).T
        noise[:, len(free) :] *= np.sqrt(kept)
        basis = np.c_[self._free[:_SIMULATED_DRAWS], self._shrunk[:_SIMULATED_DRAWS]]
        departures = np.ascontiguousarray(np.moveaxis(noise, -1, 0)) @ basis.T
        return fitted, fitted[:_SIMULATED_DRAWS].T[:, None] + departures


def _terms(scores: Floats) -> Iterator[Floats]:
    """The penalised terms, the most useful first. A smaller one is shrunk more."""
    angles = np.pi * (np.argsort(np.argsort(scores, axis=0), axis=0) + 0.5).T / len(scores)
    pairs = list(itertools.combinations(range(len(angles)), 2))
    for score in scores.T:
        yield score**2 / 2
    for wave, angle in itertools.product(range(1, 4), angles):
        yield np.cos(wave * angle) / wave**2
    for first, second in pairs:
        yield scores[:, first] * scores[:, second]
    for wave, angle in itertools.product(range(4, 13), angles):
        yield np.cos(wave * angle) / wave**2
    for one, other in sorted(itertools.product(range(1, 5), repeat=2), key=sum):
        for first, second in pairs:
            yield np.cos(one * angles[first]) * np.cos(other * angles[second]) / (one**2 + other**2)
    for three in itertools.combinations(scores.T, 3):
        yield np.prod(three, axis=0) / 2
