"""Running NUTS: nutpie's, on code that is compiled once for all models, or PyMC's own."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmsm._arrays import Floats
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.settings import NUTPIE, Sampler, require_room
from bayesmsm._kernels import sampler_calls
from bayesmsm._model.kinds import FREE
from bayesmsm._model.priors.frame import Frame
from bayesmsm._model.pytensor_settings import in_double_precision

if TYPE_CHECKING:
    from nutpie.compile_pymc import CompiledPyMCModel

    from bayesmsm._likelihood.sampled_graph import Kernels

_STATISTICS = {  # nutpie's names, and those that ArviZ looks for
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "logp": "lp",
}


def sample(
    posterior: Posterior, frame: Frame, sampler: Sampler, cores: int, progress: bool
) -> tuple[Floats, xr.Dataset]:
    """Positions in the frame, of shape (chain, draw, dimension), and the sampler's statistics."""
    from bayesmsm._likelihood.sampled_graph import Kernels

    kernels = Kernels.of(posterior.likelihood, posterior.prior, frame)
    require_room(sampler.chains * (sampler.draws + sampler.tune) * (kernels.size + 20))
    run = _run_nutpie if sampler.sampler == NUTPIE else _run_pymc
    trace = run(kernels, sampler, min(cores, sampler.chains), progress)
    moved = trace["posterior"][FREE].to_numpy()
    if moved.shape[:2] != (sampler.chains, sampler.draws) or not np.isfinite(moved).all():
        raise RuntimeError("The sampler stopped before it had made every draw.")
    stats = as_arviz_names_them(trace["sample_stats"].to_dataset())
    return moved, stats[list(_STATISTICS.values())].drop_attrs()


def as_arviz_names_them(stats: xr.Dataset) -> xr.Dataset:
    """Any sampler's statistics, with nutpie's renamed."""
    return stats.rename(
        {old: new for old, new in _STATISTICS.items() if old in stats and new not in stats}
    )


def for_nutpie(kernels: Kernels) -> CompiledPyMCModel:
    """What nutpie would compile from `kernels.build()`, made from code that is already compiled."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size = kernels.size
    for packed in kernels:
        packed.load()
    return CompiledPyMCModel(
        compiled_logp_func=sampler_calls.log_density(),
        compiled_expand_func=sampler_calls.keep_draw(),
        user_data=sampler_calls.joined_words(kernels),
        # Wider than the posterior, so that R-hat has something to detect.
        initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
        # One vector is sampled and stored.
        _n_dim=size,
        n_expanded=size,
        _shapes={FREE: (size,)},
        shape_info=([FREE], [slice(0, size)], [(size,)]),
        # The rest describes a PyTensor graph, and here there is none.
        dims={},
        _coords={},
        reparameterized_names=[],
        shared_data={},
        shared_var_keys={},
        logp_func=None,
        expand_func=None,
    )


def _run_nutpie(kernels: Kernels, sampler: Sampler, cores: int, progress: bool) -> xr.DataTree:
    import nutpie

    running = nutpie.sample(
        for_nutpie(kernels),
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=cores,
        seed=int(np.random.SeedSequence(sampler.seed).generate_state(1, np.uint64)[0]),
        target_accept=sampler.target_accept,
        maxdepth=sampler.max_depth,
        save_warmup=False,
        progress_bar=progress,
        blocking=False,  # a blocking call would swallow Ctrl-C and return a short trace
    )
    try:
        return running.wait()
    except BaseException:
        with contextlib.suppress(Exception):
            running.cancel()
        raise


@in_double_precision
def _run_pymc(kernels: Kernels, sampler: Sampler, cores: int, progress: bool) -> xr.DataTree:
    import pymc as pm

    return pm.sample(
        sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=cores,
        random_seed=sampler.seed,
        nuts_sampler="pymc",
        nuts={"target_accept": sampler.target_accept, "max_treedepth": sampler.max_depth},
        quiet=not progress,
        compute_convergence_checks=False,
        model=kernels.build(),
    )
