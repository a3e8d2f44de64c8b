"""Evaluating PyMC models in Python, so that a test need not wait for a compiler."""

import contextlib
import ctypes
from unittest import mock

import numpy as np
import oracle
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import clone_replace

import bayesmsm as bm
from bayesmsm._inference import nuts, sampling
from bayesmsm._inference.idata import Points, parameter_group
from bayesmsm._inference.sample import why_no_mode
from bayesmsm._likelihood.sampled_graph import Kernels

PYTHON = pytensor.compile.Mode(linker="py", optimizer="fast_compile")


def function(inputs, outputs):
    fresh = {variable: variable.type() for variable in inputs}
    return pytensor.function(
        list(fresh.values()), clone_replace(outputs, fresh), mode=PYTHON, on_unused_input="ignore"
    )


def density_of(graph):
    """The log density and its flat gradient, as a function of a sampler's own variables."""
    density = rewrite_pregrad(graph.logp())
    gradient = pt.concatenate([part.ravel() for part in pt.grad(density, graph.value_vars)])
    return function(graph.value_vars, [density, gradient])


def unconstrained(graph):
    """A function from the free variables to a sampler's own."""
    outputs = []
    for variable in graph.free_RVs:
        transform = graph.rvs_to_transforms[variable]
        outputs.append(
            transform.forward(variable, *variable.owner.inputs) if transform else variable
        )
    return function(graph.free_RVs, outputs)


class InterceptedError(Exception):
    pass


def what_fit_samples(model, data):
    """The posterior and the frame that `bm.fit` hands to its sampler.

    Neither depends on the ML estimate, which on a few rows is slow to settle, and so is left out.
    """

    def only_map(posterior, method, outside=None):
        return "Not needed." if method == "ml" else why_no_mode(posterior, method, outside)

    with (
        mock.patch.object(sampling, "why_no_mode", only_map),
        mock.patch.object(nuts, "sample", side_effect=InterceptedError) as sample,
        contextlib.suppress(InterceptedError),
    ):
        bm.fit(model, data, seed=1)
    return sample.call_args.args[:2]


def as_nutpie_sees_it(kernels, point):
    """The status, the log density and its gradient, from the C function that nutpie calls."""
    compiled, gradient, density = nuts.for_nutpie(kernels), np.empty(len(point)), np.empty(1)
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    addresses = [array.ctypes.data for array in (point, gradient, density, compiled.user_data)]
    return kind(compiled.compiled_logp_func.address)(len(point), *addresses), density[0], gradient


def both_densities(model, data, n_points=2):
    """At random points: the log density and gradient that `bm.fit` samples, and the PyMC model's.

    Each point comes twice, as PyMC's sampler sees it and as nutpie does.
    The second is carried to the first's coordinates by a numerical Jacobian. The first leaves out
    the constant Jacobian of its frame, and that of the scale of any prior on working values.
    """
    posterior, frame = what_fit_samples(model, data)
    prior, graph = posterior.prior, bm.pymc_model(model, data)
    kernels = Kernels.of(posterior.likelihood, prior, frame)
    sampled, defined = density_of(kernels.build()), density_of(graph)
    to_sampler = unconstrained(graph)
    scaled = [position for position, block in prior.by_position.items() if not block.on_standard]
    constant = np.linalg.slogdet(frame.axes)[1] + np.log(prior.standardisation.scale[scaled]).sum()

    def theirs(moved):
        position, hyper = posterior.prior.hierarchy.from_scores(moved[None, None], frame.guide)
        working = posterior.standardisation.to_working(frame.standard(position))
        group = parameter_group(prior, Points.of(prior, working, hyper))
        return to_sampler(*(group[variable.name].values[0, 0] for variable in graph.free_RVs))

    for point in np.random.default_rng(0).normal(size=(n_points, kernels.size)):
        jacobian = oracle.differences(lambda x: np.hstack(theirs(x)), point, 1e-5)
        density, gradient = defined(*theirs(point))
        expected = density + np.linalg.slogdet(jacobian)[1] - constant, jacobian @ gradient
        yield sampled(point), expected
        yield as_nutpie_sees_it(kernels, point)[1:], expected


def as_trace(**variables):
    """Draws of shape (chain, draw, ...), as a sampler would return them."""
    posterior = {
        name: (("chain", "draw", *(f"{name}_{k}" for k in range(values.ndim - 2))), values)
        for name, values in variables.items()
    }
    chains, draws = next(iter(variables.values())).shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    stats = {"diverging": (("chain", "draw"), np.zeros((chains, draws), dtype=bool))}
    groups = {"posterior": xr.Dataset(posterior, coords), "sample_stats": xr.Dataset(stats, coords)}
    return xr.DataTree.from_dict(groups)
