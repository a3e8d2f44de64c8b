"""One input at a time: the tornado, and the price that meets a threshold."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.decisions.record import Analysis, Thresholds, read_thresholds
from bayesmsm._economics.decisions.tables import one_threshold
from bayesmsm._economics.decisions.uncertain import parameter_names, uncertain_fits
from bayesmsm._economics.evaluation import Evaluator
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.joint_draws import JointDraws, draw_jointly
from bayesmsm._errors import (
    BayesMSMError,
    ModelError,
    blaming,
    choice,
    interval_tails,
    limited,
    mapping,
    real_number,
    warn,
)

TORNADO = "tornado"
"""The key of a table's `attrs` that holds what its plot needs."""
_DRAWS_OF_A_FIT = 4000
_MOST_STEPS, _MOST_THRESHOLDS = 50, 1000


def require_input(cohort: CohortDefinition, name: object, argument: str) -> str:
    """Check the name of an input."""
    return choice(argument, name, list(cohort.inputs.base_case()))


def read_ranges(cohort: CohortDefinition, given: object) -> dict[str, tuple[float, float]]:
    """Check `ranges`."""
    ranges = {}
    for name, ends in mapping("ranges", given).items():
        if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
            raise ModelError(f"The range of {name!r} is two numbers, low and high, not {ends!r}.")
        low, high = sorted(real_number("ranges", end) for end in ends)
        ranges[require_input(cohort, name, "ranges")] = low, high
    return ranges


def _gains(evaluator: Evaluator, draws: JointDraws, pair: list[str], *, lone: bool) -> Floats:
    """The first strategy's cost and QALYs, less the second's: (2, row)."""
    first, second = evaluator.totals(draws, lone=lone, only=pair).values()
    return first.by_group[:2, :, 0] - second.by_group[:2, :, 0]


def tornado(
    analysis: Analysis,
    threshold: float | None,
    strategy: str | None,
    comparator: str | None,
    ranges: Mapping[str, tuple[float, float]] | None,
    level: float,
) -> pd.DataFrame:
    """The table of `CostEffectiveness.tornado`."""
    cohort, threshold = analysis.cohort, one_threshold(analysis, threshold)
    against = analysis.names[analysis.comparator(comparator)]
    if strategy is None:
        strategy = best_rival(analysis, against, threshold)
    pair = [choice("strategy", strategy, list(analysis.names.drop(against))), against]
    stated = {**analysis.questions.ranges, **read_ranges(cohort, ranges)}
    table, draws = _extremes(analysis, stated, interval_tails(level))
    cost, qaly = _gains(Evaluator(cohort, analysis.cores), draws, pair, lone=False)
    with np.errstate(divide="ignore", invalid="ignore"):
        icer = cost / qaly
    if threshold is None:
        threshold = abs(float(icer[0])) if np.isfinite(icer[0]) else 0.0
    benefit = threshold * qaly - cost
    for name, values in {"cost": cost, "qaly": qaly, "icer": icer, "net_benefit": benefit}.items():
        table[f"{name}_low"], table[f"{name}_high"] = values[1:].reshape(-1, 2).T
    table["swing"] = (table["net_benefit_high"] - table["net_benefit_low"]).abs()
    table = table.sort_values("swing", ascending=False, kind="stable")
    table["strategy"], table["comparator"] = pair
    table.attrs[TORNADO] = {
        "strategy": pair[0],
        "comparator": against,
        "threshold": threshold,
        "net_benefit": float(benefit[0]),
    }
    return table


def every_tornado(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """By strategy, against the comparator."""
    others = analysis.names.delete(analysis.comparator())
    return {name: tornado(analysis, None, name, None, None, 0.95) for name in others}


def best_rival(analysis: Analysis, against: str, threshold: float | None) -> str:
    """Of the other strategies: that with the highest net benefit, or else with the most QALYs."""
    others = analysis.base_case().drop(index=against)
    worth = others["qaly"] if threshold is None else threshold * others["qaly"] - others["cost"]
    return str(worth.idxmax())


def _extremes(
    analysis: Analysis, stated: Mapping[str, tuple[float, float]], tails: tuple[float, float]
) -> tuple[pd.DataFrame, JointDraws]:
    """Each input's base, low and high values; and rows for the base case and then each of those."""
    cohort, base = analysis.cohort, analysis.draws.take(slice(1))
    ranges = {name: tuple(one.quantile(tails)) for name, one in cohort.inputs.uncertain.items()}
    ranges |= stated
    fits = uncertain_fits(cohort)
    count = len(ranges) + sum(tied.parameters.n_free for _, tied in fits.values())
    if not count:
        raise ModelError("No input has a distribution, so give some their `ranges`.")
    rows = analysis.draws.take(np.zeros(1 + 2 * count, dtype=np.int64))
    inputs, values = rows.inputs.reset_index(drop=True), {}
    for k, (name, ends) in enumerate(ranges.items()):
        inputs.loc[[1 + 2 * k, 2 + 2 * k], name] = ends
        values[name] = [base.inputs[name].iloc[0], *ends]
    sample = draw_jointly(cohort, _DRAWS_OF_A_FIT, analysis.seed) if fits else base
    for fit, (label, tied) in fits.items():
        working, centre = sample.working[fit][1:], base.working[fit][0]
        deviations, table = working - working.mean(axis=0), tied.parameters
        for i, name in enumerate(parameter_names(label, tied)):
            slopes = deviations[:, i] @ deviations / (deviations[:, i] @ deviations[:, i])
            slopes[table.n_working :] = 0.0  # a new group stays a typical one
            own = [0, 1 + 2 * len(values), 2 + 2 * len(values)]
            rows.working[fit][own[1:]] += np.outer(
                np.quantile(working[:, i], tails) - centre[i], slopes
            )
            reported = tied.reported.from_working(rows.working[fit][own, : table.n_working])
            values[name] = list(reported[:, tied.reported.names.index(table.free_names[i])])
    table = pd.DataFrame.from_dict(values, orient="index", columns=["base", "low", "high"])
    return table.rename_axis("input"), rows._replace(inputs=inputs)


def threshold_prices(
    analysis: Analysis,
    price: str,
    thresholds: Thresholds,
    comparator: str | None,
    *,
    probabilistic: bool,
) -> pd.DataFrame:
    """The table of `CostEffectiveness.threshold_price`."""
    cohort, against = analysis.cohort, analysis.names[analysis.comparator(comparator)]
    present = float(cohort.inputs.base_case()[require_input(cohort, price, "price")].iloc[0])
    if thresholds is None and not analysis.questions.thresholds:
        raise ModelError("Give `thresholds`: the ICER that the price is to meet.")
    levels = (
        list(analysis.questions.thresholds) if thresholds is None else read_thresholds(thresholds)
    )
    limited("thresholds", levels, _MOST_THRESHOLDS, "Ask for fewer prices.")
    draws = analysis.draws.take(analysis.rows(probabilistic=probabilistic))
    evaluator, found = Evaluator(cohort, analysis.cores), {}

    @cache
    def gains(strategy: str, value: float) -> Floats:
        changed = draws._replace(inputs=draws.inputs.assign(**{price: value}))
        return np.asarray(
            _gains(evaluator, changed, [strategy, against], lone=not probabilistic).mean(axis=1)
        )

    nearby = 0.9 * present or 1e-3
    for strategy in analysis.names.drop(against):
        if np.allclose(gains(strategy, present), gains(strategy, nearby), rtol=1e-12, atol=0):
            continue
        for level in levels:
            with blaming(
                f"No value of {price!r} was found that gives {strategy!r} an ICER of {level:g}"
            ):
                found[strategy, level] = _root(partial(gains, strategy), level, present, nearby)
    if not found:
        raise ModelError(
            f"{price!r} changes no strategy's gain over {against!r}. Name another input."
        )
    table = pd.Series(found, name="price").rename_axis(["strategy", "threshold"]).to_frame()
    table["change"] = table["price"] / present - 1 if present else np.nan
    if present > 0 and (table["price"] < 0).any():
        strategy, level = table["price"].idxmin()
        warn(f"Even with {price!r} at 0, {strategy!r} does not meet a threshold of {level:g}.")
    return table


def price_table(analysis: Analysis) -> pd.DataFrame:
    """The threshold prices of all the inputs that were asked for."""
    prices = {
        name: threshold_prices(analysis, name, None, None, probabilistic=False)
        for name in analysis.questions.prices
    }
    return pd.concat(prices, names=["input"])


def _root(gains: Callable[[float], Floats], threshold: float, older: float, newer: float) -> float:
    """Where the net benefit is 0, by secants. A price is linear, and needs only one."""

    def benefit(value: float) -> float:
        cost, qaly = gains(value)
        return float(threshold * qaly - cost)

    scale = abs(benefit(older)) + abs(benefit(newer))
    for _ in range(_MOST_STEPS):
        if abs(benefit(newer)) <= 1e-9 * scale or abs(newer - older) <= 1e-7 * abs(newer):
            return newer
        if benefit(newer) == benefit(older):
            break
        value = newer - benefit(newer) * (newer - older) / (benefit(newer) - benefit(older))
        try:
            benefit(value)
        except BayesMSMError:  # as for a negative rate: try short of it
            value = newer / 2
        older, newer = newer, value
    raise ModelError("the search did not settle. Perhaps no value does; try another threshold.")
