"""Saved fits.

A file is netCDF with ArviZ's groups, one more for the data table, and a JSON attribute that holds
the rest. Parameters are stored by name on the working scale, never in internal coordinates.
"""

from __future__ import annotations

import io
import json
from dataclasses import asdict

import xarray as xr

from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.table_storage import Json, encode_table
from bayesmsm._model.definition import Definition
from bayesmsm._model.tied import TiedModel
from bayesmsm._public import contents

FORMAT_VERSION = 3
VERSION, CONTENTS, TABLE = "bayesmsm_format", "bayesmsm", "bayesmsm_table"
_ESTIMATE = ("method", "working", "covariance", "log_likelihood", "limits", "messages")


def to_bytes(record: Sample | Estimate) -> bytes:
    """A fit's file. HDF5 recovers badly from a failed write, so it only ever writes to memory."""
    definition, data = record.definition, contents(record.posterior.data)
    table, description = encode_table(data.table)
    estimates = record.modes.values() if isinstance(record, Sample) else [record]
    saved: Json = {
        "kind": definition.kind,
        "versions": record.provenance.versions,
        "run": record.provenance.run,
        "model": definition.arguments(),
        "own_hazards": sorted({f.name for f in definition.families if not f.is_built_in}),
        **_own_markers(definition),
        "histories": data.arguments(),
        "notes": [note.text for note in data.notes],
        "table": description,
        "coding": coding(record.tied),
        "reference": asdict(record.posterior.prior.reference),
        "fitted_in_format": record.provenance.fitted_in_format or FORMAT_VERSION,
        "estimates": [_estimate(one) for one in estimates],
    }
    tree = xr.DataTree()
    if isinstance(record, Sample):
        tree = record.idata.copy()
        saved["outside" if record.outside else "sampler"] = asdict(record.source)
        saved["diagnostics"] = asdict(record.diagnostics)
    tree[TABLE] = xr.DataTree(table)
    text = json.dumps(saved, default=lambda array: array.tolist())
    tree.attrs = tree.attrs | {VERSION: FORMAT_VERSION, CONTENTS: text}
    import h5netcdf

    # Not `to_netcdf`, which would ask any open Dask cluster for a lock on the buffer.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for node in tree.subtree:
            store = xr.backends.H5NetCDFStore(file, group=node.path, mode="w")
            node.to_dataset(inherit=False).dump_to_store(store)
    return image.getvalue()


def _own_markers(definition: Definition) -> Json:
    names = sorted({family.name for family in definition.own_markers})
    return {"own_markers": names} if names else {}


def _estimate(estimate: Estimate) -> Json:
    optional = ("errors", "resamples", "seed") if estimate.errors else ()
    return {key: getattr(estimate, key) for key in (*_ESTIMATE, *optional)}


def coding(tied: TiedModel) -> Json:
    """What the model learned from the data, to confirm on loading that it learns the same."""
    return {
        "free": tied.parameters.free_names,
        "knots": [list(transition.family.knots) for transition in tied.transitions],
    }
