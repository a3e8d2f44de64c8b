"""The [simulation] table of a specification."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

import bayesmsm as bm
from bayesmsm._cli.changing import with_changes_read
from bayesmsm._cli.specification import Specification, Table, arguments
from bayesmsm._data.date_text import looks_like_dates
from bayesmsm._data.files.reading import read_table
from bayesmsm._data.labels import label
from bayesmsm._data.options import Options
from bayesmsm._errors import ModelError, choice, whole_number
from bayesmsm._inference.settings import require_room
from bayesmsm._model.definition import AnyModel, Definition
from bayesmsm._model.distributions.built_in import make_distribution
from bayesmsm._model.formulas.calendar import onset_columns, read_dates
from bayesmsm._prediction.people import Population
from bayesmsm._prediction.populations import PopulationFile
from bayesmsm._prediction.simulation.simulate import read_n
from bayesmsm._prediction.source import Predictable
from bayesmsm._public import contents


def simulate_table(specification: Specification, seed: int | None) -> pd.DataFrame:
    """Simulated histories, in the columns and codes that the specification's [data] reads."""
    given = specification.table("simulation")
    given = arguments(given, bm.simulate, "[simulation]", skip=1, extra=["parameters", "observe"])
    plan = arguments(given.pop("observe", {}), bm.Paths.observe, "[simulation.observe]", skip=1)
    if seed is not None:
        given["seed"] = seed
    if not given.keys() - {"parameters", "seed"}:
        given["like"] = "data"
    for table in (given, plan):
        if "like" in table:
            choice("like", table["like"], ["data"])
            table["like"] = specification.histories()
    if "population" in given:
        given["population"] = _population(specification, given)
    if "history" in given:
        given["history"] = specification.history(given["history"])
    if "profile" in given:
        given["profile"] = with_changes_read(given["profile"])
    source = _source(specification, given.pop("parameters", "map"), given)
    if plan and not isinstance(specification.model(), bm.Model):
        raise ModelError("A survey tests each person once, so it takes no [simulation.observe].")
    return _renamed(bm.simulate(source, **given).observe(**plan), specification)


def _source(
    specification: Specification, parameters: object, given: Table
) -> Predictable | AnyModel:
    model = specification.model()
    if isinstance(parameters, dict):
        assert isinstance(model, bm.Model | bm.Coinfection)
        at: Callable[..., bm.KnownModel] = model.at
        definition = contents(model)
        needs_unit = definition.backgrounds.tables and "data" in specification.tables
        is_learned = definition.learned or definition.learned_in_observing
        needs_data = is_learned or needs_unit or _has_dated_onset(definition, given)
        return at(parameters, data=specification.histories() if needs_data else None)
    if choice("parameters", parameters, ["map", "prior"]) == "prior":
        return model
    return bm.fit_map(model, specification.histories())


def _has_dated_onset(definition: Definition, given: Table) -> bool:
    """Whether the people to simulate have a date that only the data can place on the time axis."""
    population = given.get("population")
    if isinstance(population, PopulationFile):
        wanted = definition.to_simulate().needed_columns
        population = read_table(population, wanted=wanted, **population.options).frame
    tables = [given.get("profile"), population]
    return any(
        _has_dates(pd.Series(table[name], name=name))
        for table in tables
        if isinstance(table, dict | pd.DataFrame)
        for name in onset_columns(definition.every_formula)
        if name in table
    )


def _has_dates(column: pd.Series) -> bool:
    return looks_like_dates(column) or bool(read_dates(column).notna().any())


def _population(specification: Specification, given: Table) -> Population:
    """A file, the data, or a table of columns: each a distribution, or values to choose among."""
    written = given["population"]
    if written == "data":
        return specification.histories()
    if not isinstance(written, dict) or isinstance(written.get("file"), str):
        return specification.people(written)
    size = read_n(given.pop("n", None))
    require_room(size * len(written), "Simulate fewer subjects at once.")
    seed = given.get("seed")
    rng = np.random.default_rng(None if seed is None else [whole_number("seed", seed, 0), 1])
    columns = {}
    for name, value in written.items():
        if isinstance(value, list) and value:
            columns[name] = rng.choice(np.array(value, dtype=object), size)
        else:
            columns[name] = make_distribution(value, name).quantile(rng.random(size))
    return pd.DataFrame(columns).infer_objects()


def _require_no_marks(table: pd.DataFrame, columns: Options) -> None:
    """A second entry to a state looks like a visit, unless [data] reads each row's scheme."""
    stated = table[table[columns.state].notna()]
    previous = stated.groupby(columns.subject)[columns.state].shift()
    if ((stated[columns.observed] == "entry") & (stated[columns.state] == previous)).any():
        raise ModelError(
            "Some simulated subjects enter a dated state twice running, which only a column of "
            'schemes can record. Name one in [data], as in observed = "observed".'
        )


def _recoded(states: pd.Series, censored: Mapping[str, list[str]], wanted: Table) -> pd.Series:
    """Simulated states, with the censoring codes that [data] uses for the same sets."""
    codes = {frozenset(map(label, members)): code for code, members in wanted.items()}
    for code, members in censored.items():
        if frozenset(members) not in codes:
            raise ModelError(
                f"The simulation records 'one of {members}'. Give it a code in `censored`."
            )
        states = states.replace(code, codes[frozenset(members)])
    return states


def _renamed(simulated: bm.Histories | bm.Serology, specification: Specification) -> pd.DataFrame:
    table = simulated.to_frame()
    layout = specification.table("data").get("layout", "states")
    if "data" not in specification.tables or layout != "states":
        return table
    wanted = specification.data_arguments()
    if isinstance(simulated, bm.Serology):
        return table.rename(columns={contents(simulated).options.age: wanted["age"]})
    options = contents(simulated).options
    codes = wanted.get("censored", {})
    table[options.state] = _recoded(table[options.state], options.censored, codes)
    if options.observed in table and wanted.get("observed", "panel") in ("panel", "exact"):
        _require_no_marks(table, options)
    names = {}
    for key in ("subject", "time", "state", "observed", "certain", "entered", "weight", "prompted"):
        column = getattr(options, key)
        if column in table and wanted.get(key) not in (None, "panel", "exact"):
            names[column] = wanted[key]
    return table.rename(columns=names)
