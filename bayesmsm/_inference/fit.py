"""`Fit`: a posterior sample, with the MAP and maximum likelihood estimates beside it."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats, root_mean_square
from bayesmsm._display import Section
from bayesmsm._errors import ModelError, interval_level
from bayesmsm._inference.diagnostics import Diagnostics, mixing
from bayesmsm._inference.nuts import Sampler
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.posterior import Setting
from bayesmsm._inference.result import Result
from bayesmsm._inference.ties import untie
from bayesmsm._likelihood.likelihood import NOT_INTEGRATED
from bayesmsm._model.parameters.extremes import extreme_logs, extreme_notes
from bayesmsm._model.parameters.table import FRAILTY
from bayesmsm._model.tied import TiedModel

MOST_POINTWISE = 25_000_000
"""Past this many values (200 MB), the log-likelihood of each subject at each draw is not kept."""
WORKING = "unconstrained_posterior"
NO_MODES = (
    f"With random effects, MAP and maximum likelihood estimates are not given: {NOT_INTEGRATED}"
)
_CHECKED_EFFECTS = 200
_POINTS = ["map", "ml", "ml_se", "ml_lower", "ml_upper"]


def natural_draws(setting: Setting, working: Floats) -> Floats:
    """Draws of every reported quantity, in the user's units."""
    return setting.structure.natural(setting.structure.on_working_scale(working))


def describe_draws(setting: Setting, working: Floats, level: float) -> pd.DataFrame:
    """The mean, spread and equal-tailed interval of every reported quantity."""
    draws = natural_draws(setting, working.reshape(-1, working.shape[-1]))
    return _describe(draws, setting.structure.names, level)


def _describe(draws: Floats, names: list[str], level: float) -> pd.DataFrame:
    tail = (1 - interval_level(level)) / 2
    with np.errstate(over="ignore", invalid="ignore"):
        lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
        shifted = draws - median  # so that a fixed value has a spread of exactly zero
        mean = median + shifted.mean(axis=0)
        sd = root_mean_square(shifted - shifted.mean(axis=0), 1 / max(len(draws) - 1, 1))
    columns = {"mean": mean, "sd": sd, "median": median, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))


def mixing_table(setting: Setting, working: Floats) -> pd.DataFrame:
    """ESS and R-hat of every reported quantity that is not fixed, and of some group effects."""
    structure = setting.structure
    free = np.array(structure.is_free())
    names = [name for name, varies in zip(structure.names, free, strict=True) if varies]
    some = slice(None, None, 1 + structure.n_effects // _CHECKED_EFFECTS)
    effects = working[..., setting.prior.n_free :][..., some]
    draws = np.concatenate([structure.on_working_scale(working)[..., free], effects], axis=-1)
    return mixing(draws, names + effect_names(structure)[some])


def effect_names(structure: TiedModel) -> list[str]:
    """The names of the group effects, as hazard ratios."""
    return [f"{FRAILTY}[{place}]" for block in structure.blocks for place in block.places]


def make_idata(
    setting: Setting, standard: Floats, stats: xr.Dataset, *, pointwise: bool
) -> xr.DataTree:
    """ArviZ's groups, from standard coordinates of shape (chain, draw, parameter)."""
    structure, prior, subjects = (
        setting.structure,
        setting.prior,
        setting.likelihood.records.subjects,
    )
    working = prior.to_working(standard)
    natural, sample = natural_draws(setting, working), ("chain", "draw")
    coords = {name: np.arange(size) for name, size in zip(sample, standard.shape, strict=False)}

    def group(name: str, dim: str, labels: list[str], values: Floats) -> xr.Dataset:
        if labels == [""]:
            return xr.Dataset({name: (sample, values[..., 0])}, coords)
        return xr.Dataset({name: ((*sample, dim), values)}, coords | {dim: labels})

    free = [entry.name for entry in structure.parameters.leaders[: prior.n_free]]
    kinds = {kind: (where, natural[..., at]) for kind, (at, where) in structure.by_kind().items()}
    if structure.blocks:
        places = [place for block in structure.blocks for place in block.places]
        kinds[FRAILTY] = places, np.exp(working[..., prior.n_free :])
    groups = {
        "posterior": xr.merge([group(kind, f"{kind}_dim", *own) for kind, own in kinds.items()]),
        "sample_stats": stats,
        WORKING: group("working", "parameter", free + effect_names(structure), working),
        "log_prior": group("working", "parameter", free, prior.log_densities(standard)),
    }
    if pointwise and working[..., 0].size * len(subjects) <= MOST_POINTWISE:
        values = setting.likelihood.by_subject(working)
        groups["log_likelihood"] = group("histories", "subject", subjects, values)
    return xr.DataTree.from_dict(groups)


class Fit(Result):
    """The result of `fit`.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> model = bm.Model(["1 -> 2", "1 -> 5", "2 -> 3", "2 -> 5", "3 -> 4", "3 -> 5", "4 -> 5"])
    >>> fit = bm.fit(model, histories, seed=1, progress=False)
    >>> fit.summary().loc["rate[1 -> 2]", ["mean", "map", "ml"]].round(3).tolist()
    [0.016, 0.016, 0.016]
    """

    def __init__(
        self,
        setting: Setting,
        idata: xr.DataTree,
        modes: dict[str, PointFit],
        diagnostics: Diagnostics,
        sampler: Sampler,
        versions: dict[str, str],
    ) -> None:
        super().__init__(setting, versions)
        self._idata, self._diagnostics, self._sampler = idata, diagnostics, sampler
        if "log_likelihood" in idata:
            untie(idata["log_likelihood"].to_dataset()["histories"].data)
        self._modes = modes
        self._working: Floats = idata[WORKING]["working"].to_numpy()

    @property
    def idata(self) -> xr.DataTree:
        """The sample as ArviZ reads it, with the log prior and each subject's log-likelihood."""
        return self._idata

    @property
    def map(self) -> PointFit:
        """The posterior mode on the working scale."""
        return self._mode("map")

    @property
    def ml(self) -> PointFit:
        """The maximum likelihood fit."""
        return self._mode("ml")

    def _mode(self, method: str) -> PointFit:
        if not self._modes:
            raise ModelError(NO_MODES)
        return self._modes[method]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the data, or left out."""
        absent = () if self._modes else (NO_MODES,)
        return (*self._setting.notes, *absent, *self._estimate_notes)

    @property
    def _estimate_notes(self) -> tuple[str, ...]:
        held = self.ml._boundary_notes if self._modes else ()
        logs = extreme_logs(self._setting.structure, np.median(self._working, axis=(0, 1)))
        return (*(f"Maximum likelihood: {note}" for note in held), *extreme_notes(logs))

    @property
    def diagnostics(self) -> Diagnostics:
        """The convergence checks: `.ok`, `.problems`, `.remarks` and the usual figures."""
        return self._diagnostics

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `fit` that reproduce the sample, its seed among them."""
        return asdict(self._sampler)

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return mixing_table(self._setting, self._working)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The posterior with its equal-tailed interval, beside the MAP and ML estimates."""
        table = describe_draws(self._setting, self._working, level)
        table[_POINTS] = np.nan
        if self._modes:
            table[_POINTS] = np.column_stack(
                [self.map.summary()["estimate"], self.ml.summary(level=level)]
            )
        return table.join(self._mixing)

    def group_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each group's hazard ratio against a typical group, under its random effects."""
        structure = self._setting.structure
        if not structure.blocks:
            raise ModelError("The model has no random effects. Add (1 | group) to a formula.")
        draws = np.exp(self._working[..., -structure.n_effects :]).reshape(-1, structure.n_effects)
        return _describe(draws, effect_names(structure), level)

    def _sections(self) -> list[Section]:
        table = self.summary().drop(columns=["median", "ess_tail", "ml_lower", "ml_upper"])
        table, sampler = table.drop(columns=_POINTS[:3] * (not self._modes)), self._sampler
        return [
            self._setting.headline("Posterior"),
            f"{sampler.chains} chains of {sampler.draws} draws, seed {sampler.seed}; "
            "95% intervals.",
            table,
            *self._diagnostics._sections(),
            *(f"- {note}" for note in self.notes),
        ]
