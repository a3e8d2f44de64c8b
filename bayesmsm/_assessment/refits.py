"""Many fits, run on any executor and kept on disk as each one finishes."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from bayesmsm._data.histories import Histories
from bayesmsm._errors import ModelError
from bayesmsm._files import replacing
from bayesmsm._inference import nuts, storage
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.fitting import sample_posterior
from bayesmsm._inference.posterior import Setting, installed_versions
from bayesmsm._inference.table_storage import table_hash
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._model.hazards.registry import is_built_in
from bayesmsm._model.hazards.smooth import compiled
from bayesmsm._model.model import Model
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.standardisation import Reference
from bayesmsm._threads import usable_cores


class Refit(NamedTuple):
    """All that decides a fit. The reference keeps the default priors as they were resolved."""

    model: Model
    histories: Histories
    reference: Reference
    sampler: nuts.Sampler

    @property
    def key(self) -> str:
        """A name that changes with anything that would change the result."""
        own = [compiled(family).key for family in self.model._families if not is_built_in(family)]
        parts = [
            self.model._arguments(),
            own,
            table_hash(self.histories._table),
            self.histories._options,
        ]
        parts += [asdict(self.reference), asdict(self.sampler), installed_versions()]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]


def _run(refit: Refit, cores: int) -> bytes:
    """The saved fit itself travels back, so workers need no shared disk."""
    likelihood = Likelihood.of(refit.model, refit.histories)
    setting = Setting(
        refit.histories, likelihood, JointPrior(likelihood.structure, refit.reference)
    )
    return storage.to_bytes(sample_posterior(setting, refit.sampler, cores, False, pointwise=False))


def as_executor(executor: Any) -> Executor | None:
    """A `concurrent.futures` executor, from one or from a Dask client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError("`executor` must be a concurrent.futures executor, or a Dask client.")
    return executor


def completed[K, T](
    function: Callable[[T, int], Any], tasks: Mapping[K, T], executor: Executor | None
) -> Iterator[tuple[K, Any]]:
    """Each task's result as it finishes. One failure is raised only after the rest are given."""
    if executor is None:
        yield from ((key, function(task, usable_cores(None))) for key, task in tasks.items())
        return
    futures, failure = (
        {executor.submit(function, task, 1): key for key, task in tasks.items()},
        None,
    )
    try:
        for future in as_completed(futures):
            if future.exception() is None:
                yield futures.pop(future), future.result()
            failure = failure or future.exception()
    finally:
        for future in futures:
            future.cancel()
    if failure is not None:
        raise failure


def run_refits(
    refits: Mapping[str, Refit], executor: Executor | None, folder: str | os.PathLike[str] | None
) -> Iterator[tuple[str, Fit]]:
    """Each refit by name. Those already in `folder` are not run again."""
    with contextlib.ExitStack() as stack:
        place = Path(folder or stack.enter_context(tempfile.TemporaryDirectory()))
        paths = {name: place / f"refit-{refit.key}.nc" for name, refit in refits.items()}
        waiting = {paths[name]: refit for name, refit in refits.items() if not paths[name].exists()}
        for path, image in completed(_run, waiting, executor):
            with replacing(path) as file:
                file.write(image)
        for name, refit in refits.items():
            fit: Any = storage.load(paths[name], hazards=refit.model._families)
            yield name, fit
