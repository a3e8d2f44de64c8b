"""`cost_effectiveness`: each strategy's costs and QALYs, in each scenario."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from bayesmsm._data.options import as_labels
from bayesmsm._economics.decisions.decision import AnyCohortModel, CostEffectiveness
from bayesmsm._economics.decisions.information import check_groups
from bayesmsm._economics.decisions.one_way import read_ranges, require_input
from bayesmsm._economics.decisions.record import Questions, Thresholds, read_thresholds
from bayesmsm._economics.decisions.running import analyse
from bayesmsm._economics.model.cohort_model import CohortModel
from bayesmsm._economics.model.partitioned import PartitionedSurvival
from bayesmsm._economics.model.scenarios import read_scenarios
from bayesmsm._errors import ModelError, blaming, choice, mapping
from bayesmsm._public import contents, wrap
from bayesmsm._threads import usable_cores


def cost_effectiveness(
    model: AnyCohortModel,
    *,
    draws: int | None = None,
    seed: int = 0,
    thresholds: Thresholds = None,
    comparator: str | None = None,
    scenarios: Mapping[str, Mapping[str, object] | AnyCohortModel] | None = None,
    prices: str | Iterable[str] = (),
    ranges: Mapping[str, tuple[float, float]] | None = None,
    evppi: Mapping[str, str | Iterable[str]] | None = None,
    cores: int | None = None,
) -> CostEffectiveness:
    """Each strategy's costs and QALYs: in the base case, and over draws of all that is uncertain.

    Parameters
    ----------
    draws
        Joint draws of the fits' parameters and the inputs, the same for every strategy. By default
        1,000 if anything is uncertain; 0 gives the base case alone.
    thresholds, comparator
        What a QALY is worth, and the strategy that others are set against (by default the first).
        They are marked on plots, and are the defaults of the result's methods.
    scenarios
        By name: another model, or changes to this one's arguments. A mapping is changed key by
        key, a strategy likewise, and `None` removes a key.
    prices, ranges, evppi
        For the report and the workbook: inputs whose `threshold_price` is wanted; the `ranges` of
        the `tornado`; and labelled groups for `evppi`, in place of each input alone.
    cores
        Up to five are used. The results do not depend on it.

    Examples
    --------
    >>> drug = {"hazard_ratios": {"alive -> dead": 0.5}, "initial_cost": 40_000}
    >>> model = bm.CohortModel(
    ...     bm.Model(["alive -> dead"]).at({"rate": 0.1}),
    ...     utilities={"alive": 0.8},
    ...     strategies={"usual": {}, "drug": drug},
    ...     time_unit="years",
    ... )
    >>> round(float(bm.cost_effectiveness(model).summary().loc["drug", "icer"]))
    5000
    """
    if not isinstance(model, CohortModel | PartitionedSurvival):
        raise ModelError(
            "`model` must be a bm.CohortModel or a bm.PartitionedSurvival, not "
            f"{type(model).__name__}."
        )
    cohort, threads = contents(model), usable_cores(cores)
    questions = Questions(
        () if thresholds is None else tuple(read_thresholds(thresholds)),
        None if comparator is None else choice("comparator", comparator, list(cohort.strategies)),
        tuple(require_input(cohort, name, "prices") for name in as_labels(prices)),
        read_ranges(cohort, ranges),
        check_groups(cohort, mapping("evppi", evppi)),
    )
    if len(cohort.strategies) < 2 and (questions.prices or questions.ranges or questions.evppi):
        raise ModelError("`prices`, `ranges` and `evppi` compare strategies. Add another.")
    if questions.prices and not questions.thresholds:
        raise ModelError("`prices` needs `thresholds`: the ICER that a price is to meet.")
    if questions.evppi and draws == 0:
        raise ModelError("`evppi` needs `draws` above 0.")
    others = {}
    for name, other in read_scenarios(model, scenarios).items():
        with blaming(f"In the scenario {name!r}"):
            others[name] = analyse(other, 0, seed, threads)
    analysis = analyse(model, draws, seed, threads)
    return wrap(CostEffectiveness, replace(analysis, questions=questions, scenarios=others))
