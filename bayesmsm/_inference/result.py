"""What `Fit` and `PointFit` have in common."""

from __future__ import annotations

import os

import pandas as pd

from bayesmsm._data.histories import Histories
from bayesmsm._display import Displayed
from bayesmsm._inference.posterior import Setting
from bayesmsm._model.model import Model


class Result(Displayed):
    """A fitted model, which carries its data."""

    def __init__(self, setting: Setting, versions: dict[str, str]) -> None:
        self._setting, self._versions = setting, versions
        self._run: dict[str, str] = {}  # the specification and command, if made by one
        self._fitted_in_format: int | None = None  # if loaded; it says which likelihood was used

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._setting.structure.model

    @property
    def histories(self) -> Histories:
        """The data that it was fitted to."""
        return self._setting.histories

    @property
    def priors(self) -> pd.DataFrame:
        """Every prior in the user's units, as from `prior_summary`."""
        return self._setting.prior_table()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the data, or left out of them."""
        return self._setting.notes

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the packages that made the fit."""
        return dict(self._versions)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its model and data, to a netCDF file that `bm.load` and ArviZ open.

        The file appears whole or not at all, and a failed write leaves an older one as it was.
        """
        from bayesmsm._inference.storage import save

        save(self, path)
