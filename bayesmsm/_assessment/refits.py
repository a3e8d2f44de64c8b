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
from typing import NamedTuple, Protocol

from bayesmsm._errors import ModelError, expect
from bayesmsm._files import replacing, user_path
from bayesmsm._inference import storage
from bayesmsm._inference.fitted import installed_versions
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.reopening import Classes, reopen
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.sampling import sample_posterior
from bayesmsm._inference.settings import Sampler
from bayesmsm._inference.table_storage import table_hash
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._model.hazards.users import UsersFamily
from bayesmsm._model.priors.centring import Reference
from bayesmsm._progress import tracked
from bayesmsm._public import contents
from bayesmsm._threads import usable_cores


class Refit(NamedTuple):
    """All that decides a fit. The reference keeps the default priors as they were resolved."""

    model: AnyModel
    data: AnyData
    reference: Reference
    sampler: Sampler

    @property
    def key(self) -> str:
        """A name that changes with anything that would change the result."""
        definition, data = contents(self.model), contents(self.data)
        formulas = [
            family.compiled().key
            for family in definition.families
            if isinstance(family, UsersFamily)
        ]
        formulas += [family.kernel()[0] for family in definition.own_markers]
        parts: list[object] = [
            definition.arguments(),
            formulas,
            table_hash(data.table),
            data.arguments(),
        ]
        parts += [asdict(self.reference), asdict(self.sampler), installed_versions()]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]


def _sample(refit: Refit, cores: int) -> Sample:
    posterior = Posterior.of(refit.model, refit.data, refit.reference)
    return sample_posterior(posterior, refit.sampler, cores, False, pointwise=False)


def _run(refit: Refit, cores: int) -> bytes:
    """The saved fit itself travels back, so workers need no shared disk."""
    return storage.to_bytes(_sample(refit, cores))


class Cluster(Protocol):
    """A Dask client."""

    def get_executor(self, *, pure: bool) -> Executor:
        """An executor that runs on it."""
        ...


def as_executor(executor: Executor | Cluster | None) -> Executor | None:
    """A `concurrent.futures` executor, from one or from a Dask client."""
    if executor is None:
        return None
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise ModelError("`executor` must be a concurrent.futures executor, or a Dask client.")
    return executor


def completed[K, T, R](
    function: Callable[[T, int], R], tasks: Mapping[K, T], executor: Executor | None
) -> Iterator[tuple[K, R]]:
    """Each task's result as it finishes. One failure is raised only after the rest are given."""
    if executor is None:
        yield from ((key, function(task, usable_cores(None))) for key, task in tasks.items())
        return
    futures = {executor.submit(function, task, 1): key for key, task in tasks.items()}
    failure = None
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
) -> Iterator[tuple[str, Sample]]:
    """Each refit by name. Those already in `folder` are not run again."""
    if executor is None and not folder:  # nothing travels or is kept, so nothing need be saved
        yield from tracked(completed(_sample, refits, None), len(refits))
        return
    with contextlib.ExitStack() as stack:
        place = user_path(folder or stack.enter_context(tempfile.TemporaryDirectory()))
        paths = {name: place / f"refit-{refit.key}.nc" for name, refit in refits.items()}
        waiting = {paths[name]: refit for name, refit in refits.items() if not paths[name].exists()}
        for path, image in tracked(completed(_run, waiting, executor), len(waiting)):
            with replacing(path) as file:
                file.write(image)
        for name, refit in refits.items():
            definition = contents(refit.model)
            kinds = {definition.kind: Classes(type(refit.model), type(refit.data))}
            found = reopen(paths[name], kinds, definition.families, definition.own_markers)
            yield name, expect(name, found, Sample, "a refit")
