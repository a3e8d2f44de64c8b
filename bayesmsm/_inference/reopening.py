"""From a saved file back to a fit. The model is built again from its arguments."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmsm._data.checked import restore
from bayesmsm._data.notes import ONE_ROW, REPEATED, Note
from bayesmsm._errors import BayesMSMError, DataError, ModelError, quoted, warn
from bayesmsm._inference import migration
from bayesmsm._inference.diagnostics import Diagnostics
from bayesmsm._inference.equal_lows import spread_equal_lows
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Provenance
from bayesmsm._inference.idata import stored_draws
from bayesmsm._inference.outside import Outside
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.settings import Sampler
from bayesmsm._inference.storage import CONTENTS, FORMAT_VERSION, TABLE, VERSION, coding
from bayesmsm._inference.table_storage import Json, decode_table
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.hazards.users import UsersFamily
from bayesmsm._model.markers.users import UsersMarker
from bayesmsm._model.parameters.reporting import OBSERVED
from bayesmsm._model.priors.centring import Reference
from bayesmsm._public import contents, with_contents


class Classes(NamedTuple):
    """The public classes of one kind of analysis."""

    model: Callable[..., AnyModel]
    data: type[AnyData]


def reopen(
    path: Path,
    kinds: Mapping[str, Classes],
    families: Iterable[Family],
    markers: Iterable[UsersMarker],
) -> Sample | Estimate:
    """Read a file of one of these kinds, given any of the user's families that it needs."""
    tree, version = _read(path)
    try:
        saved = json.loads(tree.attrs.pop(CONTENTS))
        if version == 1:
            saved = migration.from_format_1(saved)
        saved = _with_own_markers(saved, markers)
        posterior = _rebuild(tree, saved, kinds[saved["kind"]], families)
        if version < 3 and "sampler" in saved:
            migration.complete_sample(tree, posterior)
        record = _with_values(posterior, tree, saved)
    except BayesMSMError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(
            f"The saved fit {path.name} is damaged ({error!r}). Restore a copy."
        ) from error
    if migration.MISDATED in posterior.follow_up.warnings:
        warn(migration.MISDATED)
    return record


def _read(path: Path) -> tuple[xr.DataTree, int]:
    if not path.is_file():
        raise DataError(f"There is no saved fit at {str(path)!r}. Check the path.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf", phony_dims="access")
    except Exception as error:  # HDF5 reports damage in many ways
        raise DataError(
            f"{path.name} is not a complete netCDF file: it is cut short, damaged, or of another "
            "kind. Copy it again, or give a file written by `save`."
        ) from error
    version = tree.attrs.pop(VERSION, None)
    if not isinstance(version, int | np.integer):
        raise DataError(
            f"{path.name} is netCDF, but was not saved by bayesmsm. Open it with ArviZ."
        )
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path.name} was saved by a newer bayesmsm, in format {version}; this one reads up to "
            f"format {FORMAT_VERSION}. Upgrade bayesmsm."
        )
    return tree, int(version)


def _with_own_markers(saved: Json, markers: Iterable[UsersMarker]) -> Json:
    """With the user's classes in place of their names."""
    names, supplied = saved.get("own_markers"), {one.name: one.written for one in markers}
    if not names:
        return saved
    if missing := [name for name in names if name not in supplied]:
        raise ModelError(
            f"The fit uses your own family of markers {quoted(missing)}. Supply its class: "
            "bm.load(path, markers=[MyFamily])."
        )
    families = {
        column: supplied[name] if name in names else name
        for column, name in saved["model"]["markers"].items()
    }
    return saved | {"model": saved["model"] | {"markers": families}}


def _rebuild(
    tree: xr.DataTree, saved: Json, classes: Classes, families: Iterable[Family]
) -> Posterior:
    supplied = {f.name: f.written for f in families if isinstance(f, UsersFamily)}
    missing = [name for name in saved["own_hazards"] if name not in supplied]
    if missing:
        raise ModelError(
            f"The fit uses your own hazard {quoted(missing)}. Supply its class: "
            "bm.load(path, hazards=[MyFamily])."
        )
    hazards = {
        transition: supplied[name] if name in saved["own_hazards"] else name
        for transition, name in saved["model"]["hazard"].items()
    }
    model = classes.model(**saved["model"] | {"hazard": hazards})
    table = decode_table(tree[TABLE].to_dataset(), saved["table"])
    data = restore(classes.data, table, saved["histories"])
    _, checked = contents(model).match(data)
    data = with_contents(data, replace(checked, notes=tuple(map(_note, saved["notes"]))))
    reference = Reference(**_tuples(saved["reference"]))
    if saved["fitted_in_format"] == 1:
        posterior = migration.posterior_of_format_1(model, data, reference)
    else:
        posterior = Posterior.of(model, data, reference)
    if "outside" in saved:
        posterior = posterior.leaving_to_graph(saved["outside"]["supplied"])
    if coding(posterior.tied) != saved["coding"]:
        raise ModelError(
            "The saved parameters are not those of the model as it is now built. If the fit uses "
            "your own hazard or marker, supply the class as it was when the fit was saved."
        )
    return posterior


def _note(text: str) -> Note:
    """A file keeps only a note's text, of which its topic is a phrase."""
    return Note(text, next((topic for topic in (REPEATED, ONE_ROW) if topic in text), ""))


def _with_values(posterior: Posterior, tree: xr.DataTree, saved: Json) -> Sample | Estimate:
    provenance = Provenance(saved["versions"], saved["run"], saved["fitted_in_format"])
    estimates = []
    for numbers in saved["estimates"]:
        arrays: Json = {
            key: np.array(numbers[key], dtype=float)
            for key in ("working", "covariance", "resamples")
            if numbers.get(key) is not None
        }
        estimates.append(
            Estimate(posterior=posterior, provenance=provenance, **_tuples(numbers) | arrays)
        )
    if "diagnostics" not in saved:
        return estimates[0]
    # The command that made the sample would not make one of its modes alone.
    modes = {one.method: replace(one, provenance=replace(provenance, run={})) for one in estimates}
    if "log_likelihood" in tree and "sampler" in saved:  # a file in format 1 can have equal ones
        spread_equal_lows(tree["log_likelihood"].to_dataset()[OBSERVED].data)
    working, hyper = stored_draws(tree)
    return Sample(
        posterior=posterior,
        working=working,
        hyper=hyper,
        idata=tree.drop_nodes(TABLE),
        modes=modes,
        diagnostics=Diagnostics(**_tuples(saved["diagnostics"])),
        source=Sampler(**saved["sampler"])
        if "sampler" in saved
        else Outside(**_tuples(saved["outside"])),
        provenance=provenance,
    )


def _tuples(fields: Json) -> Json:
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()
    }
