"""Comparing fits to the same data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesmsm._assessment.loo import leave_one_out, total_and_error
from bayesmsm._errors import ModelError, expect, warn
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.result import Result
from bayesmsm._model.follow_up.tracing import to_members
from bayesmsm._model.hazards.hazard import is_constant, knots_of
from bayesmsm._model.hazards.registry import Gompertz, Piecewise, Spline, Weibull
from bayesmsm._model.tied import Transition


def _evidence(fit: Result) -> dict[str, Any]:
    """What a fit's likelihood is the probability of, under what a difference would mean."""
    records, states = fit._setting.likelihood.records, np.array(fit.model.states)
    rows = records.intervals.take(records.intervals.recorded != 0)
    from_initial = records.intervals.from_initial
    sets, which = np.unique(np.append(records.opening, rows.recorded), return_inverse=True)
    names = [" ".join(sorted(states[own == 1])) for own in to_members(sets, len(states))]
    dated = to_members(np.array([records.dated]), len(states))[0] == 1
    leads_on = ~fit.model._graph.absorbing
    return {
        "different first rows, as only one model counts them": bool(from_initial.any()),
        "different subjects or rows, perhaps because missing covariates dropped some": (
            records.subjects,
            records.weight.tolist(),
            rows.subject.tolist(),
        ),
        "different times or units of time": np.round(
            np.append(rows.start[:1], rows.end), 9
        ).tolist(),
        "different states": np.array(names)[which].tolist()
        if fit.model._multi_state
        else rows.reading.tolist(),
        "different first rows, as one model counts more of them": from_initial.tolist(),
        "different observation schemes": (rows.hold.tolist(), rows.jump.tolist()),
        "different observation schemes, as only one dates every entry to some living state": (
            set() if records.intervals.hold.all() else set(states[dated & leads_on])
        ),
    }


def require_same_data(fits: Mapping[str, Result]) -> None:
    """Refuse fits whose likelihoods are not on one scale."""
    (first, base), *others = fits.items()
    wanted = _evidence(base)
    for name, fit in others:
        differences = [reason for reason, own in _evidence(fit).items() if own != wanted[reason]]
        if len({f.histories.time_unit for f in (base, fit)} - {None}) > 1:
            differences.append("different units of time")
        if differences:
            raise ModelError(
                f"{first!r} and {name!r} cannot be compared: they were fitted to {differences[0]}. "
                "Fit both models to the same rows of the same Histories."
            )


def _maximum(name: str, fit: Any) -> PointFit:
    ml = fit.ml if isinstance(fit, Fit) else expect(name, fit, PointFit, "a fit")
    if ml.method != "ml":
        raise ModelError(f"{name!r} is a MAP fit. Compare fits from bm.fit or bm.fit_ml.")
    if not ml.converged:
        warn(f"For {name!r}, AIC and tests rest on an irregular maximum. {' '.join(ml.messages)}")
    return ml


def compare(fits: Mapping[str, Fit | PointFit]) -> pd.DataFrame:
    """Rank models of the same data by LOO, with AIC beside it; the best comes first.

    `elpd_diff` is each model's loss against the best, so never positive; it matters if it is more
    than about twice `diff_se`. `high_k` counts subjects for whom LOO is unreliable. With any
    maximum likelihood fit among them, models are ranked by AIC alone.

    Examples
    --------
    >>> table = bm.load_dataset("psor")
    >>> psor = bm.Histories(table, subject="ptnum", time="months", state="state")
    >>> chain = ["1 -> 2", "2 -> 3", "3 -> 4"]
    >>> models = {"plain": bm.Model(chain), "effusions": bm.Model(chain, covariates="hieffusn")}
    >>> bm.compare({name: bm.fit_ml(model, psor) for name, model in models.items()}).index[0]
    'effusions'
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ModelError("`compare` needs two or more fits by name: {'constant': a, 'weibull': b}.")
    require_same_data({name: expect(name, fit, Result, "a fit") for name, fit in fits.items()})
    grouped = [fit._setting.structure.blocks for fit in fits.values()]
    if any(grouped) and not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ModelError("A model with random effects has no AIC. Fit every model with bm.fit.")
    maxima = [
        None if blocks else _maximum(*own)
        for own, blocks in zip(fits.items(), grouped, strict=True)
    ]
    table = pd.DataFrame(
        [(ml.n_parameters, ml.log_likelihood, ml.aic) if ml else (np.nan,) * 3 for ml in maxima],
        index=pd.Index(list(fits), name="model"),
        columns=["n_parameters", "log_likelihood", "aic"],
    )
    table["aic_diff"] = table["aic"] - table["aic"].min()
    results = [leave_one_out(fit) for fit in fits.values() if isinstance(fit, Fit)]
    if len(results) < len(fits):
        return table.sort_values("aic", kind="stable")
    best = max(results, key=lambda result: result.elpd)._table
    rows = [
        (
            result.elpd,
            result.se,
            result.p,
            *total_and_error((result._table - best)["elpd"].to_numpy(), best["weight"].to_numpy()),
            len(result._unreliable),
        )
        for result in results
    ]
    for name, result in zip(fits, results, strict=True):
        if result._unreliable:
            warn(f"For {name!r}: {result._verdict()}")
    columns = ["elpd", "se", "p_loo", "elpd_diff", "diff_se", "high_k"]
    ranked = pd.DataFrame(rows, index=table.index, columns=columns).join(table)
    return ranked.sort_values("elpd", ascending=False, kind="stable")


def _contains(larger: Transition, smaller: Transition) -> bool:
    """Whether one transition's family has the other's as a special case."""
    big, small = larger.family, smaller.family
    if is_constant(small):
        has_constant = isinstance(big, Weibull | Gompertz | Piecewise | Spline)
        return has_constant or is_constant(big)
    same_kind = type(big) is type(small) and larger.reset == smaller.reset
    return same_kind and set(knots_of(small)) <= set(knots_of(big))


def likelihood_ratio_test(smaller: Fit | PointFit, larger: Fit | PointFit) -> pd.Series:
    """Test a model against a larger one that contains it, at their maximum likelihood estimates.

    The models must have the same transitions, and nested hazards and covariates. That the
    smaller keeps every tie and fixed value of the larger is for you to ensure.

    Examples
    --------
    >>> table = bm.load_dataset("psor")
    >>> psor = bm.Histories(table, subject="ptnum", time="months", state="state")
    >>> chain = ["1 -> 2", "2 -> 3", "3 -> 4"]
    >>> fits = [bm.fit_ml(bm.Model(chain, covariates=x), psor) for x in (None, "hieffusn")]
    >>> float(bm.likelihood_ratio_test(*fits)["df"])
    3.0
    """
    small, big = _maximum("smaller", smaller), _maximum("larger", larger)
    require_same_data({"smaller": small, "larger": big})
    if set(small.model.transitions) != set(big.model.transitions):
        raise ModelError(
            "The models have different transitions. A rate of zero is on the boundary, where the "
            "chi-squared distribution fails. Use bm.compare."
        )
    if [e.name for e in small.model._other_entries()] != [
        e.name for e in big.model._other_entries()
    ]:
        raise ModelError(
            "The models differ in an association or an error. No association, or no error, is on "
            "the boundary, where the chi-squared distribution fails. Use bm.compare."
        )
    for j, name in enumerate(small.model.transitions):
        inner = small._setting.structure.transitions[j]
        outer = big._setting.structure.transitions[big.model.transitions.index(name)]
        if not (_contains(outer, inner) and _spans(big, outer, small, inner)):
            raise ModelError(
                f"The hazard or covariates of {name} in the smaller model are not a special case "
                "of the larger's. Give the smaller model first, or use bm.compare."
            )
    statistic, df = (
        2 * (big.log_likelihood - small.log_likelihood),
        big.n_parameters - small.n_parameters,
    )
    if df < 1 or statistic < -1e-2:
        raise ModelError(
            "The second model must have more parameters than the first, and fit at least as well. "
            "Swap them, or if they are not nested, use bm.compare."
        )
    statistic = max(statistic, 0.0)
    return pd.Series({"statistic": statistic, "df": df, "p_value": chdtrc(df, statistic)})


def _spans(big: PointFit, outer: Transition, small: PointFit, inner: Transition) -> bool:
    """Whether the smaller model's covariates are combinations of the larger's."""
    parts = []
    for fit, transition in ((big, outer), (small, inner)):
        design, records = fit._setting.structure.design, fit._setting.likelihood.records.followed
        middle = (records.intervals.start + records.intervals.end) / 2
        switches = design.switches(middle, design.onsets(records.covariates))
        matrix = design.switched(design.matrix(records.covariates), switches)[
            :, list(transition.columns)
        ]
        parts.append(matrix - matrix.mean(axis=0))
    residual = (
        parts[1] - parts[0] @ np.linalg.lstsq(parts[0], parts[1])[0]
        if parts[0].size and parts[1].size
        else parts[1]
    )
    return bool((np.abs(residual) <= 1e-6 * np.abs(parts[1]).max(axis=0, initial=0) + 1e-12).all())
