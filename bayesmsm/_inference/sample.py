"""`Sample`: draws from the posterior, with the MAP and maximum likelihood estimates beside them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats
from bayesmsm._display import Section, bullets
from bayesmsm._errors import ModelError
from bayesmsm._inference.cure import decided_by_prior
from bayesmsm._inference.diagnostics import Diagnostics, convergence_verdict, mixing
from bayesmsm._inference.estimate import METHODS, Estimate
from bayesmsm._inference.fitted import Draws, Provenance, describe_effects
from bayesmsm._inference.idata import PRIOR_WORKING, stored_draws
from bayesmsm._inference.outside import Outside
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.settings import Sampler
from bayesmsm._inference.stay_shapes import shaped_by_prior
from bayesmsm._likelihood.group_integral import why_no_integral
from bayesmsm._model.parameters.extremes import extreme_logs, extreme_notes
from bayesmsm._model.parameters.reporting import OBSERVED
from bayesmsm._model.priors.summary import prior_table

_CHECKED_EFFECTS = 200
_OF_ML = ["ml", "ml_se", "ml_lower", "ml_upper"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Draws):
    """What is inside a `Fit`."""

    idata: xr.DataTree
    modes: dict[str, Estimate]  # 'map' and 'ml', but for those that `why_no_mode` explains
    diagnostics: Diagnostics
    source: Sampler | Outside
    provenance: Provenance

    def mode(self, method: str) -> Estimate:
        """The 'map' or the 'ml' estimate."""
        if method not in self.modes:
            raise ModelError(self._why_no(method))
        return self.modes[method]

    @property
    def outside(self) -> Outside | None:
        """The user's PyMC model, if the draws are from one."""
        return self.source if isinstance(self.source, Outside) else None

    @property
    def needs_graph(self) -> bool:
        """Whether only the user's PyMC model could sample it again."""
        return self.outside is not None and self.outside.is_extended

    @property
    def pointwise(self) -> Floats | None:
        """Each subject's weighted log-likelihood at each draw, if that was kept."""
        name = self.outside.observed if self.outside else OBSERVED
        if "log_likelihood" in self.idata and name in self.idata["log_likelihood"]:
            return self.idata["log_likelihood"][name].to_numpy()
        return None

    @property
    def prior_draws(self) -> Draws | None:
        """Draws from the prior of a user's PyMC model, if it has parameters and gave any."""
        if PRIOR_WORKING not in self.idata:
            return None
        working, hyper = stored_draws(self.idata, PRIOR_WORKING)
        return Draws(posterior=self.posterior, working=working, hyper=hyper)

    def priors(self) -> pd.DataFrame:
        drawn = self.prior_draws
        return prior_table(self.posterior.prior, drawn.pooled if drawn else None)

    @property
    def missing_modes(self) -> list[str]:
        """Why a MAP or ML estimate is not given."""
        return list(dict.fromkeys(self._why_no(one) for one in METHODS if one not in self.modes))

    def _why_no(self, method: str) -> str:
        return why_no_mode(self.posterior, method, self.outside) or (
            "This fit holds no MAP or maximum likelihood estimate. Use bm.fit_map or bm.fit_ml."
        )

    @property
    def value_notes(self) -> tuple[str, ...]:
        """What to say of the values, rather than of the data."""
        held = self.modes["ml"].boundary_notes if self.modes else ()
        middle = np.median(self.pooled, axis=0)
        logs = extreme_logs(self.tied.parameters, middle)
        return (
            *self.posterior.label_notes(middle),
            *(f"Maximum likelihood: {note}" for note in held),
            *extreme_notes(logs),
            *self.cure_notes,
            *self.shape_notes,
        )

    @cached_property
    def cure_notes(self) -> list[str]:
        """What to say of any share of cured people that the data leave open."""
        return decided_by_prior(self.posterior, self.pooled)

    @cached_property
    def shape_notes(self) -> list[str]:
        """What to say of any shapes of stays that the prior decides."""
        return shaped_by_prior(self.posterior, self.pooled)

    @property
    def notes(self) -> tuple[str, ...]:
        """All the notes."""
        of_graph = self.outside.notes if self.outside else []
        return (*self.posterior.notes, *of_graph, *self.missing_modes, *self.value_notes)

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """ESS and R-hat."""
        table = mixing_table(self)
        if self.diagnostics.pareto_k is None:
            return table
        worth = self.diagnostics.min_ess_bulk  # resampled draws look independent, and are not
        return table.assign(ess_bulk=worth, ess_tail=worth, r_hat=np.nan)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        table = super().summary(level)
        table[["map", *_OF_ML]] = np.nan
        if "map" in self.modes:
            table["map"] = self.modes["map"].summary()["estimate"]
        if "ml" in self.modes:
            table[_OF_ML] = self.modes["ml"].summary(level).reindex(table.index).to_numpy()
        return table.join(self.mixing)

    def short_summary(self) -> pd.DataFrame:
        """The columns of the summary that fit on a page."""
        unwanted = ["median", "ess_tail", "ml_lower", "ml_upper"]
        if "map" not in self.modes:
            unwanted.append("map")
        if "ml" not in self.modes:
            unwanted += ["ml", "ml_se"]
        if self.diagnostics.pareto_k is not None:
            unwanted += ["ess_bulk", "r_hat"]
        return self.summary().drop(columns=unwanted)

    def group_effects(self, level: float) -> pd.DataFrame:
        """A summary of each group's hazard ratio."""
        return describe_effects(self.tied.parameters, self.pooled, level)

    def sections(self) -> list[Section]:
        (chains, draws, _), checks = self.working.shape, self.diagnostics
        title, size = "Posterior", f"{chains} chains of {draws} draws"
        if checks.pareto_k is not None:
            title, size = "Approximate posterior", f"{chains * draws} resampled draws"
        origin = f"seed {self.source.seed}" if isinstance(self.source, Sampler) else "from PyMC"
        return [
            self.posterior.headline(title),
            f"{size}, {origin}; 95% intervals.",
            self.short_summary(),
            convergence_verdict(checks),
            *bullets([*checks.problems, *checks.remarks, *self.notes]),
        ]


def why_no_mode(posterior: Posterior, method: str, outside: Outside | None = None) -> str:
    """Why there is no 'map' or 'ml' estimate; or nothing, if there is one."""
    if reason := why_no_integral(posterior.likelihood):
        return f"With these random effects, MAP and ML estimates are not given: {reason}"
    if outside and outside.covariates:
        return "With a covariate from a PyMC model, MAP and ML estimates are not given."
    if method == "map" and outside and outside.is_extended:
        return "The MAP estimate is not given, as it needs the PyMC `graph`: see pm.find_MAP."
    if method == "map" and posterior.prior.hierarchy.members:
        return (
            "With pooled or shrunk effects, the MAP estimate is not given: the density is highest "
            "where they all collapse."
        )
    return ""


def mixing_table(draws: Draws) -> pd.DataFrame:
    """ESS and R-hat of all that a summary lists and that varies, and of some group effects."""
    table, reported, working = draws.tied.parameters, draws.tied.reported, draws.working
    listed = draws.posterior.prior.hierarchy.listed
    unbounded, varies = reported.unbounded(working), reported.is_free
    if draws.posterior.prior.elsewhere:  # a user's tensor can be a constant
        varies = varies & (unbounded != unbounded[:1, :1]).any(axis=(0, 1))
    names = list(itertools.compress(reported.names, varies))
    names += [one.name for one in listed.values()]
    some = thinning(table.n_effects)
    parts = [
        unbounded[..., varies],
        draws.hyper[..., list(listed)],
        working[..., table.n_free :][..., some],
    ]
    return mixing(np.concatenate(parts, axis=-1), names + table.effect_names[some])


def thinning(size: int) -> slice:
    """The elements of a long vector whose mixing is checked."""
    return slice(None, None, 1 + size // _CHECKED_EFFECTS)
