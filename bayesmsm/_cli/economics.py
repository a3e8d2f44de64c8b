"""The [economics] table of a specification."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import bayesmsm as bm
from bayesmsm._cli.specification import Specification, arguments, read_discount
from bayesmsm._errors import ModelError, mapping, whole_number
from bayesmsm._inference.table_storage import table_hash


def analyse(
    specification: Specification, fit: Any, data: Path | None = None, *, base_only: bool = False
) -> bm.CostEffectiveness:
    """Run the cohort model. Without a fit, [data] is a life table, and `data` replaces it."""
    table = {"transitions": "fit"} | specification.tables["economics"]
    given = arguments(table, bm.CohortModel, "[economics]", skip=0, extra=["draws", "seed"])
    run = {key: whole_number(key, given.pop(key), 0) for key in ("draws", "seed") if key in given}
    for key in given.keys() & {"discount", "qaly_discount"}:
        given[key] = read_discount(given[key])
    life_tables: dict[str, bm.LifeTable] = {}

    def source(written: Any) -> Any:
        if written == "fit":
            if fit is None:
                raise ModelError("[economics] needs `transitions`, or a [model] to fit.")
            return fit
        if not (isinstance(written, dict) and "life_table" in written):
            return written
        options = dict(written)
        if (name := options.pop("life_table")) == "data" and fit is None:
            path = specification.data_file(data)
            options = specification.reader_arguments() | options
        else:
            path = specification.path(name, "life_table")
        life_tables[name] = bm.LifeTable(path, **options)
        return life_tables[name]

    written = given["transitions"]
    given["transitions"] = (
        source(written)
        if written == "fit"
        else {key: source(own) for key, own in mapping("transitions", written).items()}
    )
    if fit is None and "data" not in life_tables and (data or "data" in specification.tables):
        raise ModelError('Nothing uses the data. Give a transition { life_table = "data" }.')
    result = bm.cost_effectiveness(
        bm.CohortModel(**given), **run | ({"draws": 0} if base_only else {})
    )
    for name, own in life_tables.items():
        result._facts[f"SHA-256 of the life table ({name})"] = table_hash(own._table)
    return result


def strategies_table(result: bm.CostEffectiveness) -> Any:
    """The base case, and beside it any means and intervals over the draws."""
    table = result.summary()
    if result._size:
        table = table.join(result.summary(probabilistic=True).add_prefix("psa_"))
    return table
