"""`observe` and `pymc_model`: a model's priors and likelihood, in a PyMC model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesmsm._errors import ModelError, warn
from bayesmsm._inference.anchor import anchor
from bayesmsm._inference.diagnostics import MESH_LIMIT
from bayesmsm._inference.fitting import IMPROPER
from bayesmsm._inference.modes import fit_point
from bayesmsm._inference.posterior import Posterior, match_data
from bayesmsm._inference.sample import why_no_mode
from bayesmsm._inference.sampling import find_frame
from bayesmsm._likelihood.external import WithExternal, whole_likelihood
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._model.kinds import FRAILTY, FREE
from bayesmsm._model.parameters.parameter import Role, Support
from bayesmsm._model.parameters.reporting import OBSERVED, by_support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.priors.frame import Frame
from bayesmsm._model.priors.probabilities import to_logits
from bayesmsm._model.priors.variables import GROUP_SCORES
from bayesmsm._model.pytensor_settings import in_double_precision
from bayesmsm._model.tied import TiedModel
from bayesmsm._public import with_contents
from bayesmsm._pymc.covariates import Offsets, read_covariates, with_stand_ins
from bayesmsm._pymc.laws import apply_kernel
from bayesmsm._pymc.names import Names
from bayesmsm._pymc.priors import PriorGraph
from bayesmsm._pymc.slots import UNUSED, Slots
from bayesmsm._pymc.study import EXTERNAL, ExternalCounts, Study
from bayesmsm._pymc.supplied import read_parameters

type Tensors = Mapping[str, TensorVariable | ArrayLike]


@in_double_precision
def observe(
    model: AnyModel,
    histories: AnyData,
    parameters: Tensors | None = None,
    *,
    covariates: Tensors | None = None,
    name: str = OBSERVED,
) -> TensorVariable:
    """Add a model's likelihood to the open `pm.Model`, and return the observed variable.

    The reported parameters become deterministics named by kind, such as `rate`. After sampling,
    `from_pymc` makes a `Fit`.

    Parameters
    ----------
    parameters
        Tensors of reported values, by name, pattern or kind, such as `"rate[1 -> 2]"`,
        `"log_hazard_ratio[*, age]"` or `"rate"`. Each is one value, or a vector with one for each
        free parameter that it names. They replace the model's priors; the others keep theirs.
    covariates
        Tensors in place of columns of the data, each with a value for every row of
        `histories.to_frame()`, or for every subject. A column may be missing, in part or whole.
        Whatever it does hold sets the scale of the default priors.
    name
        Of the observed variable. Two calls with two names join two studies, and each name then
        begins those of its variables, as in `trial_rate`.

    Examples
    --------
    >>> import pymc as pm
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> with pm.Model() as graph:
    ...     rates = pm.LogNormal("rates", pm.Normal("level", -2, 1), 0.5, shape=3)
    ...     _ = bm.observe(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, {"rate": rates})
    >>> graph.deterministics, graph.observed_RVs
    ([rate], [histories])
    """
    graph = pm.Model.get_context(error_if_none=False)
    if graph is None:
        raise ModelError("Call bm.observe inside `with pm.Model():`, or use bm.pymc_model.")
    if not isinstance(name, str) or not name or "/" in name or "::" in name:
        raise ModelError(f"`name` must be some text without '/' or '::', not {name!r}.")
    if graph.name_for(name) in graph.named_vars or name in graph.coords:
        raise ModelError(f"The PyMC model already has {name!r}. Give this study another `name`.")
    return _Observation(graph, model, histories, parameters, covariates).add_to(name)


@in_double_precision
def pymc_model(model: AnyModel, histories: AnyData) -> pm.Model:
    """`observe` in a new PyMC model, to sample with `pm.sample` or to extend.

    Each block of priors is a free variable, such as `rate_standard`, and the reported parameters
    are deterministics named by kind. So is `coordinates`, the position in the frame that `fit`
    samples in. The observed variable, `histories`, has a log-likelihood for each subject.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> graph = bm.pymc_model(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor)
    >>> graph.free_RVs, graph.coords["rate_dim"]
    ([rate_standard], ('1 -> 2', '2 -> 3', '3 -> 4'))
    """
    with pm.Model(model=None) as graph:
        _Observation(graph, model, histories, None, None).add_to(OBSERVED, with_coordinates=True)
    return graph


class _Observation:
    """All that can be checked and computed before anything is added to the user's model."""

    def __init__(
        self,
        graph: pm.Model,
        model: AnyModel,
        data: AnyData,
        parameters: object,
        covariates: object,
    ) -> None:
        self._graph, self._columns = graph, {}
        if covariates is not None:
            definition, checked = match_data(model, data)
            if definition.external:
                raise ModelError("Tensor `covariates` cannot go with `external`. Leave one out.")
            self._columns = read_covariates(graph, definition, checked, covariates)
            data = with_stand_ins(with_contents(data, checked), list(self._columns))
        own = Posterior.of(model, data)
        table = own.tied.parameters
        self._supplied = read_parameters(graph, own.standardisation, parameters)
        names = [table.free_names[position] for position in self._supplied.positions]
        if own.prior.is_flat and len(names) < table.n_free:
            raise ModelError(IMPROPER)
        for message in own.follow_up.warnings:
            warn(message)
        self._posterior = own.leaving_to_graph(names)
        prior = self._posterior.prior
        list(prior.generations([*prior.blocks, *self._supplied.blocks]))  # which refuses a circle

        # The mesh is chosen as for `fit`, with rough priors in place of the user's tensors.
        nearest = replace(own, prior=prior.completed(self._supplied.stand_ins))
        start = anchor(nearest)
        has_mode = not (table.group_effects or why_no_mode(nearest, "map"))
        mode = fit_point(nearest, "map", start) if has_mode else None
        self._frame, points = find_frame(nearest, mode, start)
        likelihood, self._offsets = own.likelihood, None
        if self._columns:
            self._offsets = Offsets(own, self._columns)
            likelihood = whole_likelihood(self._offsets.follow_up, self._offsets.tied)
            points = self._offsets.at_stand_ins(points)
        self._likelihood, error = likelihood.refined(points, MESH_LIMIT / 2)
        if error > MESH_LIMIT:
            warn(
                "Near the posterior a hazard changes so sharply that the log-likelihood may be out "
                f"by {error:.2g}. Give the shapes tighter priors, or use a smoother family."
            )

    def add_to(self, name: str, *, with_coordinates: bool = False) -> TensorVariable:
        """Add the free variables, the deterministics and the observed variable."""
        prior, table = self._posterior.prior, self._posterior.tied.parameters
        names = Names(self._graph, name)
        built = PriorGraph(names, prior, self._frame, self._supplied)
        values = _report(names, self._posterior.tied, built.values)
        for variable in prior.hierarchy.variables(built.hyper, pt):
            names.deterministic(variable)
        if with_coordinates:
            _add_coordinates(names, built, self._frame, table)
        if self._offsets is None:
            working = values.take(
                [*range(table.n_free), *range(len(table.leaders), table.n_values)]
            )
        else:
            working = self._offsets.extend(values)
        if isinstance(self._likelihood, WithExternal):
            counts = ExternalCounts(self._likelihood)
            names.observed(EXTERNAL, counts.variable(working), counts.typical)
        elements = {key: column.element for key, column in self._columns.items()}
        study = Study(self._posterior, self._likelihood, elements, names.added)
        subject = names.dimension(names.new("subject"), self._posterior.follow_up.subjects)
        variable = study.variable(working, *(column.tensor for column in self._columns.values()))
        return names.graph.register_rv(variable, name, observed=study.typical, dims=(subject,))


def _report(names: Names, tied: TiedModel, values: Slots) -> Slots:
    """Add the reported parameters, and give the working values again, in terms of those.

    So the histories depend on nothing else: `pm.do` on a rate takes effect, and predictive
    sampling uses a fit's rates even where other data have scaled the default priors.
    """
    table, probabilities = tied.parameters, pt.zeros(0)
    if table.probabilities.names:
        needed = np.unique(table.probabilities.member[table.probabilities.member >= 0]).tolist()
        every = pt.zeros(len(table.leaders))[needed].set(values.take(needed))
        probabilities = pt.exp(apply_kernel(table.probabilities.logs, every))
    reported = {
        variable.name: pt.atleast_1d(names.deterministic(variable))
        for variable in tied.reported.variables(values.take, probabilities, pt)
    }
    again, logs = Slots(), Slots()
    again.put(range(table.n_free, len(table.leaders)), pt.as_tensor(table.fixed))
    for kind, parameters in tied.reported.by_kind.items():
        if parameters[0].source:
            continue
        at = [
            UNUSED if one.source or one.role is Role.REST else table.position_of(one.name)
            for one in parameters
        ]
        is_chance = np.array([one.support is Support.PROBABILITY for one in parameters])
        if is_chance.any():
            chances = reported[kind] if is_chance.all() else pt.where(is_chance, reported[kind], 1)
            logs.put(np.where(is_chance, at, UNUSED).tolist(), pt.log(chances))
        if not is_chance.all():
            unbounded = by_support(parameters, Support.unbound, reported[kind], pt)
            again.put(np.where(is_chance, UNUSED, at).tolist(), unbounded)
    for rest in table.probabilities.rest_slot.values():
        if members := table.probabilities.free_members(rest).tolist():
            room = table.probabilities.room[rest]
            again.put(members, to_logits(logs.take(members), pt.zeros(0), room, pt))
    if table.group_effects:
        again.put(range(len(table.leaders), table.n_values), pt.log(reported[FRAILTY]))
    return again


def _add_coordinates(names: Names, built: PriorGraph, frame: Frame, table: ParameterTable) -> None:
    standard = built.standard(list(range(table.n_free)))
    position = pt.dot(np.linalg.inv(frame.axes), standard - frame.origin)
    if table.group_effects:
        position = pt.concatenate([position, names.graph[names.added[GROUP_SCORES]]])
    pm.Deterministic(names.new(FREE), position)
