"""The [economics] table of a specification."""

from __future__ import annotations

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import bayesmsm as bm
from bayesmsm._cli.changing import is_waning, read_discount, with_changes_read
from bayesmsm._cli.model_files import read_life_table
from bayesmsm._cli.named_fits import AnyFit, NamedFits
from bayesmsm._cli.specification import Specification, Table, arguments
from bayesmsm._economics.decisions.information import check_groups
from bayesmsm._economics.model.joint_draws import read_cohort_draws
from bayesmsm._economics.model.places import OVERALL, PROGRESSION_FREE
from bayesmsm._errors import ModelError, check_keys, expect, mapping, quoted
from bayesmsm._inference.table_storage import table_hash
from bayesmsm._public import contents, wrap

_OF_THE_ANALYSIS = list(inspect.signature(bm.cost_effectiveness).parameters)[1:]
_HAZARDS = ("transitions", PROGRESSION_FREE, OVERALL)


def analyse(
    specification: Specification,
    fit: AnyFit | None,
    data: Path | None = None,
    *,
    base_only: bool = False,
    folder: Path | None = None,
) -> bm.CostEffectiveness:
    """Run the model. Without a fit, [data] is a life table, and `data` replaces it.

    Any further samples are kept in `folder`.
    """
    table = specification.tables["economics"]
    kind: type[bm.CohortModel | bm.PartitionedSurvival] = bm.PartitionedSurvival
    if table.keys().isdisjoint({PROGRESSION_FREE, OVERALL}):
        kind, table = bm.CohortModel, {"transitions": "fit"} | table
    extra = [*_OF_THE_ANALYSIS, "fits", "workbook"]
    given = arguments(table, kind, "[economics]", skip=0, extra=extra)
    wants_workbook(specification)
    run = {key: given[key] for key in _OF_THE_ANALYSIS if key in given}
    read_cohort_draws(run.get("draws", 0))
    reader = _Reader(specification, fit, data, NamedFits(specification, fit, folder))
    model = kind(**reader.read({key: value for key, value in given.items() if key not in extra}))
    run["scenarios"] = {
        name: reader.read(_with_removals(_lowered("A scenario", changes)))
        for name, changes in mapping("scenarios", run.get("scenarios")).items()
    }
    reader.require_all_used()
    if base_only and run.get("draws") != 0:
        check_groups(contents(model), mapping("evppi", run.pop("evppi", None)))
        run["draws"] = 0
    analysis = contents(bm.cost_effectiveness(model, **run))
    hashes = {
        f"SHA-256 of the life table ({name})": table_hash(contents(life_table).table)
        for name, life_table in reader.life_tables.items()
    }
    if given.get("population") is not None:
        hashes["SHA-256 of the population"] = table_hash(analysis.cohort.members.table)
    return wrap(bm.CostEffectiveness, replace(analysis, facts=analysis.facts | hashes))


def wants_workbook(specification: Specification) -> bool:
    """Whether the analysis is to be written for Excel too."""
    written = specification.table("economics").get("workbook", False)
    return expect("workbook", written, bool, "true or false")


def _lowered(what: str, table: object) -> Table:
    if not isinstance(table, dict):
        raise ModelError(f"{what} must be a table of keys and values.")
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise ModelError(f"{what} gives one key twice, in different letter case. Keep one.")
    return lowered


def _with_removals(changes: Table) -> Table:
    """TOML has no `None`, so in a scenario `false` removes a key; except where it is a value."""
    removed = {}
    for key, value in changes.items():
        if key in ("weigh_transitions", "profile"):
            removed[key] = value
        elif isinstance(value, dict):
            removed[key] = _with_removals(value)
        else:
            removed[key] = None if value is False else value
    return removed


class _Reader:
    """Turns what is written of a model, a strategy or a scenario into Python's arguments."""

    def __init__(
        self, specification: Specification, fit: AnyFit | None, data: Path | None, fits: NamedFits
    ) -> None:
        self._specification, self._fit, self._data, self._fits = specification, fit, data, fits
        self.life_tables: dict[str, bm.LifeTable] = {}

    def read(self, table: Table) -> Table:
        """Its keys are the arguments' names."""
        return {
            key: None if value is None else self._value(key, value) for key, value in table.items()
        }

    def require_all_used(self) -> None:
        """Refuse data or fits that nothing needs."""
        has_data = self._data or "data" in self._specification.tables
        if self._fit is None and has_data and "data" not in self.life_tables:
            raise ModelError('Nothing uses the data. Give a transition { life_table = "data" }.')
        if unused := self._fits.unused:
            raise ModelError(
                f"Nothing uses {quoted(unused)} of [economics.fits]. Give it as "
                f'{{ fit = "{unused[0]}" }}, or remove it.'
            )

    def _value(self, key: str, written: Any) -> object:
        if key in _HAZARDS:
            return with_changes_read(self._hazards(written))
        if key == "strategies":
            return {
                name: said and self.read(_lowered(f"The strategy {name!r}", said))
                for name, said in mapping(key, written).items()
            }
        if key in ("discount", "qaly_discount"):
            return read_discount(written)
        if key == "mortality_floor":
            is_wrapped = isinstance(written, dict) and "life_table" in written
            return self._life_table(written if is_wrapped else {"life_table": written})
        if key == "population":
            return self._population(written)
        if key in ("costs", "utilities", "hazard_ratios", "profile"):
            return {name: with_changes_read(one) for name, one in mapping(key, written).items()}
        return with_changes_read(written) if key == "initial_cost" else written

    def _hazards(self, written: Any) -> Any:
        """With fits and life tables in place, in one hazard or in a table of them."""
        if written == "fit":
            if self._fit is None:
                raise ModelError("[economics] needs `transitions`, or a [model] to fit.")
            return self._fit
        if not isinstance(written, dict):
            return written
        if "life_table" in written:
            return self._life_table(written)
        if "fit" in written:
            return self._fits.get(check_keys(written, ["fit"], "A table with a `fit`")["fit"])
        is_one = is_waning(written)
        return {
            key: value if is_one and key.lower() != "waning" else self._hazards(value)
            for key, value in written.items()
        }

    def _life_table(self, written: Table) -> bm.LifeTable:
        options, specification = dict(written), self._specification
        name = options.pop("life_table")
        if name == "data" and self._fit is None:
            options = specification.reader_arguments() | options
            path = specification.data_file(self._data)
            table = read_life_table(options | {"file": name}, lambda *_: path, "life_table")
        else:
            options |= name if isinstance(name, dict) else {"file": name}
            table = read_life_table(options, specification.path, "life_table")
            name = options.get("file", options.get("dataset"))
        self.life_tables[str(name)] = table
        return table

    def _population(self, written: object) -> object:
        """The fit's own subjects, a file, or columns that are written out."""
        if written == "data":
            if self._fit is None:
                raise ModelError(
                    'population = "data" means the subjects of a [model]. Name a file.'
                )
            return self._fit.histories
        if not isinstance(written, dict) or "file" in written:
            return self._specification.people(written)
        if not all(isinstance(column, list) for column in written.values()) or (
            len({len(column) for column in written.values()}) != 1
        ):
            raise ModelError(
                "`population` is a file, or lists of one length, as in { age = [50, 70] }."
            )
        return pd.DataFrame(written)


def strategies_table(result: bm.CostEffectiveness) -> pd.DataFrame:
    """The base case, and beside it any means and intervals over the draws."""
    analysis = contents(result)
    table = analysis.base_case()
    if analysis.n_draws:
        table = table.join(analysis.means().add_prefix("psa_"))
    return table[sorted(table, key=lambda name: "discounted" in name)]
