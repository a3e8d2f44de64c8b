"""The [simulation] table of a specification."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import bayesmsm as bm
from bayesmsm._cli.specification import Specification, arguments
from bayesmsm._data.files.reading import read_table
from bayesmsm._data.labels import label
from bayesmsm._errors import ModelError, choice, whole_number
from bayesmsm._model.distributions import make_distribution
from bayesmsm._model.formulas.calendar import onset_columns, read_dates
from bayesmsm._prediction.simulation.simulate import MOST_SUBJECTS


def simulate_table(specification: Specification, seed: int | None) -> pd.DataFrame:
    """Simulated histories, in the columns and codes that the specification's [data] reads."""
    given = specification.tables.get("simulation", {})
    given = arguments(given, bm.simulate, "[simulation]", skip=1, extra=["parameters", "observe"])
    plan = arguments(given.pop("observe", {}), bm.Paths.observe, "[simulation.observe]", skip=1)
    if seed is not None:
        given["seed"] = seed
    if not given.keys() - {"parameters", "seed"}:
        given["like"] = "data"
    for table in (table for table in (given, plan) if "like" in table):
        choice("like", table["like"], ["data"])
        table["like"] = specification.histories()
    if "population" in given:
        given["population"] = _population(specification, given)
    source = _source(specification, given.pop("parameters", "map"), given)
    if plan and not specification.model()._multi_state:
        raise ModelError("A survey tests each person once, so it takes no [simulation.observe].")
    return _renamed(bm.simulate(source, **given).observe(**plan), specification)


def _source(specification: Specification, parameters: Any, given: dict[str, Any]) -> Any:
    model = specification.model()
    if isinstance(parameters, dict):
        needs_data = model._learned or _has_dated_onset(model, given)
        return model.at(parameters, data=specification.histories() if needs_data else None)
    if choice("parameters", parameters, ["map", "prior"]) == "prior":
        return model
    return bm.fit_map(model, specification.histories())


def _has_dated_onset(model: bm.Model, given: dict[str, Any]) -> bool:
    """Whether the people to simulate have a date that only the data can place on the time axis."""
    tables = [given.get("profile"), given.get("population")]
    return any(
        read_dates(pd.Series(table[name], name=name)).notna().any()
        for table in tables
        if isinstance(table, dict | pd.DataFrame)
        for name in onset_columns(model)
        if name in table
    )


def _population(specification: Specification, given: dict[str, Any]) -> Any:
    """A file, the data, or a table of columns: each a distribution, or values to choose among."""
    written = given["population"]
    if written == "data":
        return specification.histories()
    if not isinstance(written, dict):
        return read_table(specification.path(written, "population"))[0]
    size = min(whole_number("n", given.pop("n", None), 1), MOST_SUBJECTS)
    seed = given.get("seed")
    rng = np.random.default_rng(None if seed is None else [whole_number("seed", seed, 0), 1])
    columns = {}
    for name, value in written.items():
        if isinstance(value, list) and value:
            columns[name] = rng.choice(np.array(value, dtype=object), size)
        else:
            columns[name] = make_distribution(value, name).quantile(rng.random(size))
    return pd.DataFrame(columns).infer_objects()


def _require_no_marks(table: pd.DataFrame, columns: dict[str, Any]) -> None:
    """A second entry to a state looks like a visit, unless [data] reads each row's scheme."""
    stated = table[table[columns["state"]].notna()]
    previous = stated.groupby(columns["subject"])[columns["state"]].shift()
    if ((stated[columns["observed"]] == "entry") & (stated[columns["state"]] == previous)).any():
        raise ModelError(
            "Some simulated subjects enter a dated state twice running, which only a column of "
            'schemes can record. Name one in [data], as in observed = "observed".'
        )


def _renamed(histories: Any, specification: Specification) -> pd.DataFrame:
    table, own = histories.to_frame(), histories._options
    if specification.tables.get("data", {"layout": None}).get("layout", "states") != "states":
        return table
    wanted = specification.data_arguments()
    if isinstance(histories, bm.Serology):
        return table.rename(columns={own["age"]: wanted["age"]})
    codes = {
        frozenset(map(label, members)): code for code, members in wanted.get("censored", {}).items()
    }
    for code, members in own["censored"].items():
        if frozenset(members) not in codes:
            raise ModelError(
                f"The simulation records 'one of {members}'. Give it a code in `censored`."
            )
        table[own["state"]] = table[own["state"]].replace(code, codes[frozenset(members)])
    if own["observed"] in table and wanted.get("observed", "panel") in ("panel", "exact"):
        _require_no_marks(table, own)
    names = [
        key
        for key in ("subject", "time", "state", "observed", "certain", "entered", "weight")
        if own[key] in table
    ]
    return table.rename(
        columns={
            own[key]: wanted[key]
            for key in names
            if wanted.get(key) not in (None, "panel", "exact")
        }
    )
