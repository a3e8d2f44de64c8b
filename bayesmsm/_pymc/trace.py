"""`Trace`: any sampler's draws of a user's PyMC model, checked against that model."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, expect
from bayesmsm._inference.diagnostics import mixing
from bayesmsm._inference.idata import PRIOR_WORKING, SAMPLE
from bayesmsm._inference.nuts import as_arviz_names_them
from bayesmsm._inference.sample import thinning
from bayesmsm._pymc.evaluation import at_draws, evaluate_shape, needed_variables

_LEAST_DRAWS = 8
_OTHER_STEPS = {"accept", "accepted", "nstep_in"}
"""Statistics of samplers other than NUTS, which move some variables after `lp` is recorded."""


class Trace:
    """The posterior group of an `idata`, as values of a graph's variables."""

    def __init__(self, graph: pm.Model, idata: xr.DataTree) -> None:
        self.graph = graph
        self._idata = expect("idata", idata, xr.DataTree, "what pm.sample returned")
        if "posterior" not in idata or not set(SAMPLE) <= set(idata["posterior"].dims):
            raise ModelError("`idata` has no posterior with chains and draws. Pass pm.sample's.")
        self._posterior = idata["posterior"].to_dataset()
        self.shape = tuple(self._posterior.sizes[dim] for dim in SAMPLE)
        if self.shape[1] < _LEAST_DRAWS:
            raise ModelError(f"A fit needs at least {_LEAST_DRAWS} draws in each chain. Take more.")
        self.stats = xr.Dataset()
        if "sample_stats" in idata:
            stats = (
                idata["sample_stats"].to_dataset().transpose(*SAMPLE, ..., missing_dims="ignore")
            )
            self.stats = as_arviz_names_them(stats)
        self._require_same_data()

    def _require_same_data(self) -> None:
        graph = self.graph
        held = {
            "constant_data": {variable.name: variable for variable in graph.data_vars},
            "observed_data": {one.name: graph.rvs_to_values[one] for one in graph.observed_RVs},
        }
        for group, variables in held.items():
            stored = self._idata[group].data_vars if group in self._idata else {}
            for name in variables.keys() & stored.keys():
                now, then = (np.ravel(one) for one in (_value(variables[name]), stored[name]))
                if now.shape != then.shape or not np.allclose(now, then, equal_nan=True):
                    raise ModelError(
                        f"{name!r} is not what it was when `idata` was sampled. Pass the draws of "
                        "this graph and these data; after pm.set_data, set the data back first."
                    )

    @property
    def problems(self) -> list[str]:
        """A sampler's record of the log density, if it kept one, must be this graph's."""
        graph, stats = self.graph, self.stats
        is_one_step = not graph.discrete_value_vars and not _OTHER_STEPS & set(stats)
        is_stored = all(variable.name in self._posterior for variable in graph.free_RVs)
        if not (is_one_step and is_stored and "lp" in stats and stats["lp"].ndim == 2):
            return []
        if "inference_library" not in self._posterior.attrs:  # `fit` records it in its own frame
            return []
        some = np.linspace(0, self.shape[1] - 1, _LEAST_DRAWS).astype(int)
        free = {}
        for variable in graph.free_RVs:
            transform, value = graph.rvs_to_transforms[variable], graph.rvs_to_values[variable]
            free[value] = (
                transform.forward(variable, *variable.owner.inputs) if transform else variable
            )
        draws = {variable: self._draws(variable)[0, some] for variable in graph.free_RVs}
        moved = at_draws(list(free.values()), draws, some.shape)
        (density,) = at_draws([graph.logp()], dict(zip(free, moved, strict=True)), some.shape)
        gap = np.abs(density - stats["lp"].to_numpy()[0, some])
        if not np.median(gap) > 0.01 + 1e-6 * np.median(np.abs(density)):
            return []
        return [
            f"The sampler recorded a log density that differs from this graph's by "
            f"{np.median(gap):.3g}, so the draws seem to be from other priors or data. Sample this "
            "graph, and pass its draws."
        ]

    def require_log_likelihood(self, name: str, values: Floats) -> None:
        """Any that was stored with the draws must be this one, but for the error of a mesh."""
        if "log_likelihood" in self._idata and name in self._idata["log_likelihood"]:
            stored = self._idata["log_likelihood"][name].transpose(*SAMPLE, ...).to_numpy()
            if stored.shape != values.shape or np.median(np.abs(stored - values).sum(-1)) > 0.1:
                raise ModelError(
                    f"`idata` holds another log-likelihood for {name!r}, so its draws are from "
                    "other data. Sample this graph, and pass its draws."
                )

    @property
    def library(self) -> str:
        """The sampler and its version, if the draws name one other than PyMC."""
        attributes = self._posterior.attrs
        name = attributes.get("inference_library", "pymc")
        if name == "pymc":
            return ""
        return f"{name} {attributes.get('inference_library_version', '')}".strip()

    @property
    def remarks(self) -> list[str]:
        """What cannot be checked."""
        if "diverging" in self.stats:
            return []
        return [
            "Only the mixing of these draws was checked. That "
            "cannot show whether an approximation, such as a variational one, is accurate."
        ]

    def _draws(self, variable: TensorVariable) -> np.ndarray:
        if variable.name not in self._posterior:
            raise ModelError(
                f"`idata` has no draws of {variable.name!r}. Pass the draws of this graph, with "
                "all of its free variables."
            )
        values = self._posterior[variable.name].transpose(*SAMPLE, ...).to_numpy()
        if values.shape[2:] != evaluate_shape(variable):
            raise ModelError(f"`idata` has another shape for {variable.name!r} than the graph has.")
        if np.isnan(values).any():
            raise ModelError(
                f"Some draws of {variable.name!r} are missing, as when sampling is interrupted. "
                "Sample again, or keep the whole ones with idata.sel(draw=slice(...))."
            )
        return values

    def evaluate(
        self, outputs: Sequence[TensorVariable], checked: Sequence[TensorVariable] = ()
    ) -> list[Floats]:
        """Tensors at each draw. Any of `checked` that was stored must come out as it was."""
        checked = [variable for variable in checked if variable.name in self._posterior]
        wanted = [*outputs, *checked]
        needed = needed_variables(wanted, self.graph.free_RVs)
        reached = set(ancestors(wanted, blockers=needed))
        known = {variable: self._draws(variable) for variable in needed}
        for variable in reached.intersection(self.graph.observed_RVs):
            data = _value(self.graph.rvs_to_values[variable])
            known[variable] = np.broadcast_to(data, (*self.shape, *data.shape))
        values = at_draws(wanted, known, self.shape)
        for variable, again in zip(checked, values[len(outputs) :], strict=True):
            if not np.allclose(again, self._draws(variable), rtol=1e-4, atol=1e-300):
                raise ModelError(
                    f"The graph does not give the {variable.name!r} that `idata` holds. They are "
                    "from different models or data, or pm.set_data has changed the graph since."
                )
        return values[: len(outputs)]

    def top_level_densities(
        self, variables: Sequence[TensorVariable], outputs: Sequence[TensorVariable]
    ) -> dict[str, Floats]:
        """The log prior on the sampler's scale of those that reach the outputs from no parent."""
        reached, random = set(ancestors(outputs)), set(self.graph.basic_RVs)
        densities, roots = {}, []
        for variable in variables:
            if variable in reached and not random.intersection(ancestors(variable.owner.inputs)):
                value, inputs = variable.type(), variable.owner.inputs
                density = pm.logp(variable, value).sum()
                if (transform := self.graph.rvs_to_transforms[variable]) is not None:
                    free = transform.forward(value, *inputs)
                    density += transform.log_jac_det(free, *inputs).sum()
                densities[variable.name] = density
                roots.append((value, self._draws(variable)))
        if not roots:
            return {}
        values = at_draws(list(densities.values()), dict(roots), self.shape)
        return dict(zip(densities, values, strict=True))

    def mixing(self, variables: Sequence[TensorVariable]) -> pd.DataFrame:
        """ESS and R-hat of the variables that were stored, or of some of their elements."""
        columns, names = [np.empty((*self.shape, 0))], []
        for variable in variables:
            if variable.name in self._posterior and variable.dtype.startswith("float"):
                values = self._draws(variable).reshape(*self.shape, -1)
                some = thinning(values.shape[-1])
                columns.append(values[..., some])
                elements = range(values.shape[-1])[some]
                names += [
                    f"{variable.name}[{k}]" if variable.ndim else variable.name for k in elements
                ]
        return mixing(np.concatenate(columns, axis=-1), names)

    def with_groups(self, added: Mapping[str, xr.Dataset]) -> xr.DataTree:
        """A copy that a file can hold, with our groups beside any other study's."""
        groups = {name: node.to_dataset() for name, node in self._idata.children.items()}
        groups.pop(PRIOR_WORKING, None)
        if self.stats:
            groups["sample_stats"] = self.stats
        labels = {dim: self._posterior[dim].to_numpy() for dim in SAMPLE}
        for name, group in added.items():
            if name != PRIOR_WORKING:
                group = group.assign_coords(labels)
            if name == "log_likelihood" and name in groups:
                group = groups[name].drop_vars(list(group.data_vars), errors="ignore").merge(group)
            if name == "posterior":
                group = _joined(groups[name], group)
            groups[name] = group
        return xr.DataTree.from_dict({name: _storable(group) for name, group in groups.items()})


def _joined(theirs: xr.Dataset, ours: xr.Dataset) -> xr.Dataset:
    """Their variables, and those of ours whose names and dimensions they have not taken."""
    taken = {*theirs.variables, *theirs.dims} - set(SAMPLE)
    return theirs.assign(
        {name: values for name, values in ours.items() if taken.isdisjoint([name, *values.dims])}
    )


def _value(data: TensorVariable) -> np.ndarray:
    return at_draws([data], {}, ())[0]


def _storable(group: xr.Dataset) -> xr.Dataset:
    """With what netCDF refuses turned into text: odd attributes, and arrays of mixed objects."""
    group = group.copy()
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind not in "biufUM":
            texts = [str(item) for item in np.asarray(variable, dtype=object).ravel()]
            group[name] = variable.dims, np.array(texts, dtype=str).reshape(variable.shape)
    for attributes in (group.attrs, *(variable.attrs for variable in group.variables.values())):
        for key, value in attributes.items():
            if not _is_storable(value):
                attributes[key] = json.dumps(value, default=str)
    return group


def _is_storable(attribute: object) -> bool:
    if isinstance(attribute, list | tuple):
        return bool(attribute) and all(isinstance(item, str) for item in attribute)
    return isinstance(attribute, str | int | float | np.number) and not isinstance(attribute, bool)
