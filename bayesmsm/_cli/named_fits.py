"""The [economics.fits] tables of a specification: further fits that a cohort model uses."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import bayesmsm as bm
from bayesmsm._cli.rivals import fit_like
from bayesmsm._cli.specification import Specification, Table
from bayesmsm._data.checked import restore
from bayesmsm._data.endpoints import EVENT, EVENT_FREE
from bayesmsm._data.files.reading import read_table
from bayesmsm._data.histories import expect_histories
from bayesmsm._errors import ModelError, blaming, mapping, suggestion
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.prior_sample import at_rough_values
from bayesmsm._prediction.source import Predictable
from bayesmsm._progress import step
from bayesmsm._public import contents

type AnyFit = bm.Fit | bm.PointFit | bm.PriorSample


class NamedFits:
    """Each table has keys of [model], and any `endpoint`, `where` or `data` of its own.

    They are fitted as the main fit was, when first needed. Beside a rehearsal, so are they.
    """

    def __init__(
        self, specification: Specification, main: AnyFit | None, folder: Path | None
    ) -> None:
        self._specification, self._main, self._folder = specification, main, folder
        self._tables = mapping("fits", specification.table("economics").get("fits"))
        self._fits: dict[str, Predictable] = {}
        if self._tables and main is None:
            raise ModelError("[economics.fits] are made as [model] is, so it needs one.")

    @property
    def unused(self) -> list[str]:
        """Those that nothing has asked for."""
        return [name for name in self._tables if name not in self._fits]

    def get(self, name: object) -> Predictable:
        """One by its name; or a saved fit, by its file."""
        if not isinstance(name, str):
            raise ModelError("`fit` names a table of [economics.fits], or a saved fit's file.")
        if name not in self._fits and name in self._tables:
            with step(f"fitting {name}"), blaming(f'In [economics.fits."{name}"]'):
                self._fits[name] = self._fit(name, mapping("fits", self._tables[name]))
        elif name not in self._fits:
            path = self._specification.path(name, "fit")
            if not path.exists():
                raise ModelError(
                    f"{name!r} is neither in [economics.fits] nor a saved fit's file. "
                    + suggestion(name, list(self._tables))
                )
            self._fits[name] = bm.load(path)
        return self._fits[name]

    def _fit(self, name: str, written: Table) -> Predictable:
        assert self._main is not None, "there are no tables without it"
        specification, changes = self._specification, {k.lower(): v for k, v in written.items()}
        histories = expect_histories(self._main.histories)
        if "data" in changes:
            data = mapping("data", changes.pop("data"))
            own = replace(specification, tables=specification.tables | {"data": data})
            histories = expect_histories(own.histories())
        if "where" in changes:
            table = read_table(histories.to_frame(), where=changes.pop("where")).frame
            histories = restore(bm.Histories, table, contents(histories).arguments())
        if "endpoint" in changes:  # then nothing of [model] or its priors applies
            histories = bm.endpoint(histories, changes.pop("endpoint"))
            one_event = {"model": {"transitions": [f"{EVENT_FREE} -> {EVENT}"]}}
            specification = replace(specification, tables=one_event)
        model = specification.model(changes)
        if isinstance(self._main, bm.PriorSample):
            return bm.PriorSample(at_rough_values(Posterior.of(model, histories)))
        return fit_like(self._main, name, model, histories, self._folder)
