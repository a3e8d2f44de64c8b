"""The [economics] table of a specification."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import pandas as pd

import bayesmsm as bm
from bayesmsm._cli.specification import Specification, arguments, read_discount
from bayesmsm._economics.analysis import read_cohort_draws
from bayesmsm._errors import ModelError, mapping, whole_number
from bayesmsm._inference.table_storage import table_hash
from bayesmsm._prediction.source import Predictable
from bayesmsm._public import contents, wrap


def analyse(
    specification: Specification,
    fit: Predictable | None,
    data: Path | None = None,
    *,
    base_only: bool = False,
) -> bm.CostEffectiveness:
    """Run the cohort model. Without a fit, [data] is a life table, and `data` replaces it."""
    table = {"transitions": "fit"} | specification.tables["economics"]
    given = arguments(table, bm.CohortModel, "[economics]", skip=0, extra=["draws", "seed"])
    run = {key: whole_number(key, given.pop(key), 0) for key in ("draws", "seed") if key in given}
    read_cohort_draws(run.get("draws", 0))
    if base_only:
        run["draws"] = 0
    for key in given.keys() & {"discount", "qaly_discount"}:
        given[key] = read_discount(given[key])
    life_tables: dict[str, bm.LifeTable] = {}

    def hazard(written: object) -> object:
        if written == "fit":
            if fit is None:
                raise ModelError("[economics] needs `transitions`, or a [model] to fit.")
            return fit
        if not (isinstance(written, dict) and "life_table" in written):
            return written
        options = dict(written)
        name = options.pop("life_table")
        if name == "data" and fit is None:
            path = specification.data_file(data)
            options = specification.reader_arguments() | options
        else:
            path = specification.path(name, "life_table")
        life_tables[name] = bm.LifeTable(path, **options)
        return life_tables[name]

    if given["transitions"] == "fit":
        given["transitions"] = hazard("fit")
    else:
        by_transition = mapping("transitions", given["transitions"])
        given["transitions"] = {name: hazard(written) for name, written in by_transition.items()}
    if fit is None and "data" not in life_tables and (data or "data" in specification.tables):
        raise ModelError('Nothing uses the data. Give a transition { life_table = "data" }.')
    analysis = contents(bm.cost_effectiveness(bm.CohortModel(**given), **run))
    hashes = {
        f"SHA-256 of the life table ({name})": table_hash(contents(life_table).table)
        for name, life_table in life_tables.items()
    }
    return wrap(bm.CostEffectiveness, replace(analysis, facts=analysis.facts | hashes))


def strategies_table(result: bm.CostEffectiveness) -> pd.DataFrame:
    """The base case, and beside it any means and intervals over the draws."""
    analysis = contents(result)
    if not analysis.n_draws:
        return analysis.base_case()
    return analysis.base_case().join(analysis.means().add_prefix("psa_"))
