"""Observed prevalence by age, and the predictive check of a survey."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._assessment.replicates import PREVALENCE, Replicates
from bayesmsm._coinfection.follow_up import SurveyFollowUp
from bayesmsm._coinfection.serology import JOINT_READINGS, joint_names
from bayesmsm._coinfection.simulation import retest
from bayesmsm._kernels.infections import UNTESTED, to_reading, to_results
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._progress import tracked

_BANDS = 15
_METHOD = (
    "Each replicate keeps every subject's age, covariates and missing results. Real and "
    "replicated prevalence are then found alike, in age bands of similar size."
)


def observed_prevalence(follow_up: SurveyFollowUp) -> pd.DataFrame:
    """By `series` and age band (`at`): the number `tested`, and the `share` positive."""
    lives = follow_up.intervals
    return _by_band(follow_up.definition.names, lives.end, lives.reading, follow_up.weight)


def _by_band(infections: Sequence[str], age: Floats, reading: Ints, weight: Floats) -> pd.DataFrame:
    order = np.argsort(age, kind="stable")
    ranks = np.cumsum(weight[order]).searchsorted(np.arange(1, _BANDS) * weight.sum() / _BANDS)
    band = np.unique(age[order][ranks]).searchsorted(age)

    def series(is_positive: Bools, is_tested: Bools) -> pd.DataFrame:
        counted = np.where(is_tested, weight, 0.0)
        total = np.bincount(band, counted)
        some = total > 0
        ages = np.bincount(band, counted * age)[some]
        positive = np.bincount(band, np.where(is_positive, counted, 0.0))[some]
        return pd.DataFrame(
            {"at": ages / total[some], "tested": total[some], "share": positive / total[some]}
        )

    parts = {}
    for name, result in zip(infections, to_results(reading), strict=True):
        parts[name] = series(result == 1, result != UNTESTED)
    for name, joint in zip(joint_names(*infections), JOINT_READINGS, strict=True):
        parts[name] = series(reading == joint, np.isin(reading, JOINT_READINGS))
    return pd.concat(parts, names=["series"]).reset_index("series").reset_index(drop=True)


def replicate_prevalence(
    follow_up: SurveyFollowUp, draws: Sequence[ModelAt], rng: np.random.Generator
) -> Replicates:
    """Prevalence in the real survey, and in one replicate for each draw."""
    real = observed_prevalence(follow_up)
    shares = [real["share"]]
    for values in tracked(draws, len(draws)):
        outcomes = retest(follow_up, values, rng)
        reading, everyone = to_reading(*outcomes.results.T), np.ones(len(outcomes.age))
        shares.append(
            _by_band(follow_up.definition.names, outcomes.age, reading, everyone)["share"]
        )
    cells = real.assign(check=PREVALENCE)[["check", "series", "at"]]
    names = StateNames(tuple(joint_names(*follow_up.definition.names)))
    return Replicates(cells, np.array(shares), follow_up.time_unit, _METHOD, names)


def survey_outcomes(
    follow_up: SurveyFollowUp, drawn: tuple[ModelAt, np.random.Generator] | None = None
) -> Ints:
    """Each person's positive results: 1 for the first, plus 2 for the second.

    In a table of counts it is the number of a row's people who have each pair of results.
    """
    real = follow_up.intervals.reading
    kind, reading, n_people = np.arange(len(real)), real, follow_up.weight.astype(np.int64)
    if drawn is not None:  # everyone then has a row of their own
        outcomes = retest(follow_up, *drawn)
        kind, reading = outcomes.kind, to_reading(*outcomes.results.T)
        n_people = np.ones(len(kind), dtype=np.int64)
    if (follow_up.weight == 1).all():
        first, second = to_results(reading)
        return (first == 1) + 2 * (second == 1)
    row, _ = pd.factorize(follow_up.covariates.index)
    counts = np.zeros((row.max() + 1, to_reading(UNTESTED, UNTESTED)), dtype=np.int64)
    np.add.at(counts, (row[kind], reading), n_people)
    return counts[row, real]
