"""Running nutpie on the PyMC model, with its compiled code kept for the next fit."""

from __future__ import annotations

import contextlib
import dataclasses
import secrets
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmsm._arrays import MOST_VALUES, Floats
from bayesmsm._errors import ModelError, real_number, whole_number
from bayesmsm._inference.posterior import Posterior
from bayesmsm._model.kinds import FREE
from bayesmsm._model.priors.standardisation import Frame

if TYPE_CHECKING:
    from nutpie.compile_pymc import CompiledPyMCModel

TUNE, CHAINS, TARGET_ACCEPT, MAX_DEPTH = 500, 4, 0.9, 10
"""The usual settings."""
_COMPILED: dict[int, CompiledPyMCModel] = {}
"""By the number of working values, which is all that the compiled graph depends on."""
_COMPILING = threading.Lock()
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
        cls,
        draws: object,
        tune: object,
        chains: object,
        seed: object,
        target_accept: object,
        max_depth: object,
    ) -> Sampler:
        """From a user's arguments. Without a seed one is drawn, so that it can be recorded."""
        acceptance = real_number("target_accept", target_accept)
        if not 0 < acceptance < 1:
            raise ModelError(f"`target_accept` must lie between 0 and 1, not {target_accept}.")
        return cls(
            whole_number("draws", draws, 8),
            whole_number("tune", tune, 10),
            whole_number("chains", chains, 1),
            secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
            acceptance,
            whole_number("max_depth", max_depth, 1),
        )


def compile_model(posterior: Posterior, frame: Frame) -> CompiledPyMCModel:
    """The model as nutpie runs it."""
    import nutpie

    from bayesmsm._likelihood import pymc_graph

    size = posterior.tied.parameters.n_working
    with _COMPILING:
        if size not in _COMPILED:
            model = pymc_graph.build(posterior.likelihood, posterior.prior, frame)
            _COMPILED[size] = dataclasses.replace(
                nutpie.compile_pymc_model(model, backend="numba", var_names=[]),
                # Wider than the posterior, so that R-hat has something to detect.
                initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
            )
    kernels = pymc_graph.Kernels.of(posterior.likelihood, posterior.prior, frame)
    for packed in kernels:
        packed.load()
    return _COMPILED[size].with_data(
        **{name: packed.words for name, packed in kernels._asdict().items()}
    )


def require_room(n_values: int) -> None:
    """Refuse a sample that would not fit in memory."""
    if n_values > MOST_VALUES:
        raise ModelError(f"The sample would hold over {MOST_VALUES:,} numbers. Take fewer `draws`.")


def sample(
    posterior: Posterior, frame: Frame, sampler: Sampler, cores: int, progress: bool
) -> tuple[Floats, xr.Dataset]:
    """Standard coordinates of shape (chain, draw, parameter), and the sampler's statistics."""
    import nutpie

    require_room(
        sampler.chains * (sampler.draws + sampler.tune) * (posterior.tied.parameters.n_working + 20)
    )
    running = nutpie.sample(
        compile_model(posterior, frame),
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
    moved = trace["posterior"][FREE].to_numpy()
    if moved.shape[:2] != (sampler.chains, sampler.draws) or not np.isfinite(moved).all():
        raise RuntimeError("The sampler stopped before it had made every draw.")
    stats = trace["sample_stats"].to_dataset()[list(_STATISTICS)].rename(_STATISTICS)
    return frame.standard(moved), stats.drop_attrs()
