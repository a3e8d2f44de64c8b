"""Saved fits.

A file is netCDF with ArviZ's groups, one more for the data table, and a JSON attribute that holds
the rest. Parameters are stored by name on the working scale, never in internal coordinates.
"""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import bayesmsm
from bayesmsm._errors import BayesMSMError, DataError, ModelError, quoted, warn
from bayesmsm._files import replacing
from bayesmsm._inference import migration
from bayesmsm._inference.diagnostics import Diagnostics
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.nuts import Sampler
from bayesmsm._inference.point_fit import Estimate, PointFit
from bayesmsm._inference.posterior import Setting
from bayesmsm._inference.result import Result
from bayesmsm._inference.table_storage import decode_table, encode_table
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._model.hazards.hazard import Hazard, knots_of
from bayesmsm._model.hazards.registry import is_built_in, make_family
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.standardisation import Reference
from bayesmsm._model.tied import TiedModel

FORMAT_VERSION = 2
_KINDS = {"multi-state": ("Model", "Histories"), "coinfection": ("Coinfection", "Serology")}
_VERSION, _CONTENTS, _TABLE = "bayesmsm_format", "bayesmsm", "bayesmsm_table"


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a fit atomically."""
    image = to_bytes(result)
    with replacing(path) as file:
        file.write(image)


def to_bytes(result: Result) -> bytes:
    """A fit's file. HDF5 recovers badly from a failed write, so it only ever writes to memory."""
    setting, model = result._setting, result.model
    table, description = encode_table(setting.histories._table)
    contents: dict[str, Any] = {
        "kind": "multi-state" if model._multi_state else "coinfection",
        "versions": result.versions,
        "run": result._run,
        "model": model._arguments(),
        "own_hazards": sorted({f.name for f in model._families if not is_built_in(f)}),
        "histories": setting.histories._options,
        "notes": setting.histories.notes,
        "table": description,
        "coding": _coding(setting.structure),
        "reference": asdict(setting.prior.reference),
        "fitted_in_format": result._fitted_in_format or FORMAT_VERSION,
    }
    tree = xr.DataTree()
    if isinstance(result, Fit):
        tree = result.idata.copy()
        contents["estimates"] = [asdict(mode._estimate) for mode in result._modes.values()]
        contents |= {"sampler": result.settings, "diagnostics": asdict(result.diagnostics)}
    elif isinstance(result, PointFit):
        contents["estimates"] = [asdict(result._estimate)]
    tree[_TABLE] = xr.DataTree(table)
    text = json.dumps(contents, default=lambda array: array.tolist())
    tree.attrs = tree.attrs | {_VERSION: FORMAT_VERSION, _CONTENTS: text}
    import h5netcdf

    # Not `to_netcdf`, which would ask any open Dask cluster for a lock on the buffer.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for node in tree.subtree:
            store = xr.backends.H5NetCDFStore(file, group=node.path, mode="w")
            node.to_dataset(inherit=False).dump_to_store(store)
    return image.getvalue()


def _coding(structure: TiedModel) -> dict[str, Any]:
    """What the model learned from the data, to confirm on loading that it learns the same."""
    table = structure.parameters
    return {
        "free": [entry.name for entry in table.leaders[: table.n_free]],
        "knots": [list(knots_of(transition.family)) for transition in structure.transitions],
    }


def load(
    path: str | os.PathLike[str], *, hazards: Iterable[Hazard | type[Hazard]] = ()
) -> Fit | PointFit:
    """Open a saved fit. Nothing in the file is run as code.

    Parameters
    ----------
    hazards
        Your own hazard families, if the model uses any: a file stores only their names.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor).save("psor.nc")
    >>> bm.load("psor.nc").n_parameters
    3
    """
    (tree, version), name = _read(Path(path)), Path(path).name
    families = {family.name: family for family in map(make_family, hazards)}
    try:
        contents = json.loads(tree.attrs.pop(_CONTENTS))
        if version == 1:
            contents = migration.from_format_1(contents)
        result = _rebuild(tree, contents, families)
        result._run = contents["run"]
    except BayesMSMError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(f"The saved fit {name} is damaged ({error!r}). Restore a copy.") from error
    if migration.MISDATED in result._setting.likelihood.records.warnings:
        warn(migration.MISDATED)
    return result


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
    version = tree.attrs.pop(_VERSION, None)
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


def _rebuild(
    tree: xr.DataTree, contents: dict[str, Any], families: dict[str, Hazard]
) -> Fit | PointFit:
    missing = [name for name in contents["own_hazards"] if name not in families]
    if missing:
        raise ModelError(
            f"The fit uses your own hazard {quoted(missing)}. Supply its class: "
            "bm.load(path, hazards=[MyFamily])."
        )
    arguments = contents["model"]
    arguments["hazard"] = {
        key: families.get(name, name) for key, name in arguments["hazard"].items()
    }
    table = decode_table(tree[_TABLE].to_dataset(), contents["table"])
    model_class, data_class = (getattr(bayesmsm, name) for name in _KINDS[contents["kind"]])
    model, histories = model_class(**arguments)._tied(data_class(table, **contents["histories"]))
    histories._notes = tuple(contents["notes"])
    if contents["fitted_in_format"] == 1 and model._multi_state:
        histories, likelihood = migration.likelihood_of_format_1(model, histories)
    else:
        likelihood = Likelihood.of(model, histories)
    if _coding(likelihood.structure) != contents["coding"]:
        raise ModelError(
            "The saved parameters are not those of the model as it is now built. If the fit uses "
            "your own hazard, supply the class as it was when the fit was saved."
        )
    reference = Reference(**_tuples(contents["reference"]))
    setting = Setting(histories, likelihood, JointPrior(likelihood.structure, reference))
    points = [
        PointFit(setting, _estimate(own), contents["versions"]) for own in contents["estimates"]
    ]
    for point in points:
        point._fitted_in_format = contents["fitted_in_format"]
    if "sampler" not in contents:
        return points[0]
    fit = Fit(
        setting,
        tree.drop_nodes(_TABLE),
        {point.method: point for point in points},
        Diagnostics(**_tuples(contents["diagnostics"])),
        Sampler(**contents["sampler"]),
        contents["versions"],
    )
    fit._fitted_in_format = contents["fitted_in_format"]
    return fit


def _tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()
    }


def _estimate(fields: dict[str, Any]) -> Estimate:
    arrays: dict[str, Any] = {
        key: np.array(fields[key], dtype=float) for key in ("working", "covariance")
    }
    return Estimate(**_tuples(fields) | arrays)
