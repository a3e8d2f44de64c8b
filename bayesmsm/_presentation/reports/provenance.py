"""The last section of a report: what it was made from, and how to make it again."""

from __future__ import annotations

import inspect
from collections.abc import Mapping

import pandas as pd
import tomli_w

from bayesmsm._data.mortality import Mortality
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.settings import Sampler
from bayesmsm._inference.table_storage import table_hash
from bayesmsm._loading import KINDS
from bayesmsm._model.definition import Definition
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.hazards.registry import BUILT_IN, built_in_name
from bayesmsm._model.multi_state import MultiState
from bayesmsm._presentation.reports import columns
from bayesmsm._presentation.reports.document import Document
from bayesmsm._public import contents


def write_provenance(document: Document, facts: Mapping[str, str], run: Mapping[str, str]) -> None:
    """Some facts, and any specification and command."""
    document.section("Provenance")
    table = pd.Series(facts, name="value").rename_axis("item").to_frame()
    shown = [columns.words("Item", facts), columns.words("Value", facts.values())]
    caption = "What it takes to repeat the analysis: checksums of the data, any seed, and versions."
    document.table(caption, shown, document.keep("provenance", table))
    if not run:
        return
    if "command" in run:
        document.text("To run it again:")
    else:
        document.text(
            "To fit it again, save fit.histories.to_frame() as data.csv, and this as analysis.toml:"
        )
    document.text(run.get("command", "bayesmsm run analysis.toml"), "code")
    document.text(run["specification"], "code")


def write_provenance_of_fit(document: Document, fitted: Sample | Estimate) -> None:
    """With a specification that is written for the purpose, if the fit came from none."""
    facts = {"SHA-256 of the table": table_hash(contents(fitted.posterior.data).table)}
    if isinstance(fitted, Sample) and isinstance(fitted.source, Sampler):
        facts["seed"] = str(fitted.source.seed)
    facts |= fitted.provenance.versions
    if isinstance(fitted, Sample) and fitted.needs_graph:
        write_provenance(document, facts, {})
        document.text("To fit it again, run the code of the PyMC model, which a fit does not keep.")
    else:
        run = fitted.provenance.run or {"specification": specification_text(fitted)}
        write_provenance(document, facts, run)
        for stem, mortality in _life_tables(fitted.definition).items():
            file = document.keep(stem, mortality.to_frame())
            document.text(f"The rates of a life table, as they were used, are in {file}.")


def _life_tables(definition: Definition) -> dict[str, Mortality]:
    """The distinct ones, by the stem of the file that a report gives each."""
    distinct = {repr(one.saved()): one for one in definition.backgrounds.tables.values()}
    return {f"life-table-{k}": one for k, one in enumerate(distinct.values(), 1)}


def _as_file(mortality: Mortality, definition: Definition) -> dict[str, object]:
    stem = next(
        stem for stem, one in _life_tables(definition).items() if one.saved() == mortality.saved()
    )
    year = "year" if mortality.years else None
    return _without_defaults({"file": f"{stem}.csv", "by": list(mortality.by), "year": year})


def _without_defaults(table: Mapping[str, object], **defaults: object) -> dict[str, object]:
    """A table as a person would write it: with one value for all transitions where that will do."""
    kept = {}
    for key, value in table.items():
        if key in defaults and isinstance(value, dict):
            distinct = set(value.values())
            unusual = {name: item for name, item in value.items() if item != defaults[key]}
            value = distinct.pop() if len(distinct) == 1 else unusual
        if value and value != defaults.get(key):
            kept[key] = value
    return kept


def _written_name(family: Family) -> str:
    """A user's family is marked where its name alone would run a built-in one in its place."""
    if not family.is_built_in and built_in_name(family.name) in BUILT_IN:
        return f"{family.name} (your own)"
    return family.name


def specification_text(fitted: Sample | Estimate) -> str:
    """A specification that would make the fit."""
    definition = fitted.definition
    model = {"kind": definition.kind} | definition.arguments()
    families = map(_written_name, definition.families)
    model["hazard"] = dict(zip(definition.transitions.listed, families, strict=False))
    model["background"] = {
        definition.names[j]: _as_file(mortality, definition)
        for j, mortality in definition.backgrounds.tables.items()
        if j < len(definition.transitions.listed)
    }
    priors = {} if definition.is_flat else model.pop("priors")
    hazard = inspect.signature(KINDS[definition.kind].model).parameters["hazard"].default
    data = {"file": "data.csv"} | contents(fitted.posterior.data).arguments()
    sampler: dict[str, object] = {}
    if isinstance(fitted, Estimate):
        sampler = {"method": fitted.method} | fitted.error_arguments
    elif isinstance(fitted.source, Sampler):
        sampler = fitted.source.arguments()
    tables = {
        "data": _without_defaults(data, missing="error"),
        "model": _without_defaults(
            model, kind=MultiState.kind, hazard=hazard, clock="forward", covariates=""
        ),
        "priors": priors,
        "sampler": sampler,
    }
    return tomli_w.dumps({name: table for name, table in tables.items() if table})
