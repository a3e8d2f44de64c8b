"""Running nutpie on the PyMC model, with its compiled code kept for the next fit."""

from __future__ import annotations

import contextlib
import dataclasses
import secrets
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, real_number, whole_number
from bayesmsm._inference.posterior import Setting

_COMPILED: dict[int, Any] = {}
"""By the number of free parameters, which is all that the compiled graph depends on."""
_COMPILING = threading.Lock()
MOST_VALUES = 250_000_000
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


@dataclass(frozen=True)
class Sampler:
    """The settings that decide the draws."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    max_depth: int

    @classmethod
    def checked(
        cls, draws: Any, tune: Any, chains: Any, seed: Any, target_accept: Any, max_depth: Any
    ) -> Sampler:
        """From a user's arguments. Without a seed one is drawn, so that it can be recorded."""
        if not 0 < real_number("target_accept", target_accept) < 1:
            raise ModelError(f"`target_accept` must lie between 0 and 1, not {target_accept}.")
        return cls(
            whole_number("draws", draws, 8),
            whole_number("tune", tune, 10),
            whole_number("chains", chains, 1),
            secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
            float(target_accept),
            whole_number("max_depth", max_depth, 1),
        )


def compile_model(setting: Setting, origin: Floats, axes: Floats) -> Any:
    """The model as nutpie runs it."""
    import nutpie

    from bayesmsm._likelihood import pymc_graph

    size = setting.prior.size
    with _COMPILING:
        if size not in _COMPILED:
            model = pymc_graph.build(setting.likelihood, setting.prior, origin, axes)
            _COMPILED[size] = dataclasses.replace(
                nutpie.compile_pymc_model(model, backend="numba", var_names=[]),
                # Wider than the posterior, so that R-hat has something to detect.
                initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
            )
    data = {
        pymc_graph.PRIOR_DATA: setting.prior.pack(origin, axes),
        pymc_graph.LIKELIHOOD_DATA: setting.likelihood.data,
    }
    return _COMPILED[size].with_data(**data)


def sample(
    setting: Setting, origin: Floats, axes: Floats, sampler: Sampler, cores: int, progress: bool
) -> tuple[Floats, xr.Dataset]:
    """Standard coordinates of shape (chain, draw, parameter), and the sampler's statistics."""
    import nutpie

    from bayesmsm._likelihood.pymc_graph import FREE

    if sampler.chains * (sampler.draws + sampler.tune) * (setting.prior.size + 20) > MOST_VALUES:
        raise ModelError(f"The sample would hold over {MOST_VALUES:,} numbers. Take fewer `draws`.")

    running = nutpie.sample(
        compile_model(setting, origin, axes),
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=min(cores, sampler.chains),
        seed=int(np.random.SeedSequence(sampler.seed).generate_state(1, np.uint64)[0]),
        target_accept=sampler.target_accept,
        maxdepth=sampler.max_depth,
        save_warmup=False,
        progress_bar=progress,
        blocking=False,  # a blocking call would swallow Ctrl-C and return a short trace
    )
    try:
        trace = running.wait()
    except BaseException:
        with contextlib.suppress(Exception):
            running.cancel()
        raise
    moved = trace["posterior"][FREE].to_numpy().copy()
    if moved.shape[:2] != (sampler.chains, sampler.draws) or not np.isfinite(moved).all():
        raise RuntimeError("The sampler stopped before it had made every draw.")
    stats = trace["sample_stats"].to_dataset()[list(_STATISTICS)].rename(_STATISTICS)
    moved[..., : len(origin)] = origin + moved[..., : len(origin)] @ axes.T
    return moved, stats.drop_attrs()
