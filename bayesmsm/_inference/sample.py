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
from bayesmsm._inference.diagnostics import Diagnostics, convergence_verdict, mixing
from bayesmsm._inference.equal_lows import spread_equal_lows
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws, Provenance, describe_draws
from bayesmsm._inference.nuts import Sampler
from bayesmsm._inference.posterior import Posterior
from bayesmsm._likelihood.likelihood import NOT_INTEGRATED
from bayesmsm._model.parameters.extremes import extreme_logs, extreme_notes
from bayesmsm._model.parameters.reporting import OBSERVED
from bayesmsm._model.tied import TiedModel

MOST_POINTWISE = 25_000_000
"""Past this many values (200 MB), the log-likelihood of each subject at each draw is not kept."""
WORKING = "unconstrained_posterior"
NO_MODES = (
    f"With random effects, MAP and maximum likelihood estimates are not given: {NOT_INTEGRATED}"
)
_CHECKED_EFFECTS = 200
_POINTS = ["map", "ml", "ml_se", "ml_lower", "ml_upper"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Draws):
    """What is inside a `Fit`."""

    idata: xr.DataTree
    modes: dict[str, Estimate]  # 'map' and 'ml', unless there are random effects
    diagnostics: Diagnostics
    sampler: Sampler
    provenance: Provenance

    def mode(self, method: str) -> Estimate:
        """The 'map' or the 'ml' estimate."""
        if not self.modes:
            raise ModelError(NO_MODES)
        return self.modes[method]

    @property
    def value_notes(self) -> tuple[str, ...]:
        """What to say of the values, rather than of the data."""
        held = self.modes["ml"].boundary_notes if self.modes else ()
        logs = extreme_logs(self.tied.parameters, np.median(self.pooled, axis=0))
        return (*(f"Maximum likelihood: {note}" for note in held), *extreme_notes(logs))

    @property
    def notes(self) -> tuple[str, ...]:
        """All the notes."""
        absent = () if self.modes else (NO_MODES,)
        return (*self.posterior.notes, *absent, *self.value_notes)

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """ESS and R-hat."""
        return mixing_table(self.tied, self.working)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        table = super().summary(level)
        table[_POINTS] = np.nan
        if self.modes:
            points = [self.modes["map"].summary()["estimate"], self.modes["ml"].summary(level)]
            table[_POINTS] = np.column_stack(points)
        return table.join(self.mixing)

    def short_summary(self) -> pd.DataFrame:
        """The columns of the summary that fit on a page."""
        table = self.summary().drop(columns=["median", "ess_tail", "ml_lower", "ml_upper"])
        return table if self.modes else table.drop(columns=["map", "ml", "ml_se"])

    def group_effects(self, level: float) -> pd.DataFrame:
        """A summary of each group's hazard ratio."""
        table = self.tied.parameters
        if not table.group_effects:
            raise ModelError("The model has no random effects. Add (1 | group) to a formula.")
        return describe_draws(np.exp(self.pooled[:, table.n_free :]), table.effect_names, level)

    def sections(self) -> list[Section]:
        sampler, checks = self.sampler, self.diagnostics
        return [
            self.posterior.headline("Posterior"),
            f"{sampler.chains} chains of {sampler.draws} draws, seed {sampler.seed}; "
            "95% intervals.",
            self.short_summary(),
            convergence_verdict(checks),
            *bullets([*checks.problems, *checks.remarks, *self.notes]),
        ]


def mixing_table(tied: TiedModel, working: Floats) -> pd.DataFrame:
    """ESS and R-hat of every reported quantity that is not fixed, and of some group effects."""
    table, reported = tied.parameters, tied.reported
    names = list(itertools.compress(reported.names, reported.is_free))
    some = slice(None, None, 1 + table.n_effects // _CHECKED_EFFECTS)
    effects = working[..., table.n_free :][..., some]
    draws = np.concatenate([reported.unbounded(working)[..., reported.is_free], effects], axis=-1)
    return mixing(draws, names + table.effect_names[some])


def make_idata(
    posterior: Posterior, standard: Floats, stats: xr.Dataset, *, pointwise: bool
) -> xr.DataTree:
    """ArviZ's groups, from standard coordinates of shape (chain, draw, parameter)."""
    table, reported = posterior.tied.parameters, posterior.tied.reported
    working, sample = posterior.standardisation.to_working(standard), ("chain", "draw")
    coords = {name: np.arange(size) for name, size in zip(sample, standard.shape, strict=False)}

    def dataset(name: str, values: Floats, labels: dict[str, list[str]]) -> xr.Dataset:
        return xr.Dataset({name: ((*sample, *labels), values)}, coords | labels)

    values = table.with_fixed(working)
    variables = reported.variables(values, table.probabilities.of(values))
    log_prior = posterior.prior.log_densities(standard)
    groups = {
        "posterior": xr.merge([dataset(*variable) for variable in variables]),
        "sample_stats": stats,
        WORKING: dataset("working", working, {"parameter": table.free_names + table.effect_names}),
        "log_prior": dataset("working", log_prior, {"parameter": table.free_names}),
    }
    subjects = posterior.follow_up.subjects
    if pointwise and working[..., 0].size * len(subjects) <= MOST_POINTWISE:
        by_subject = posterior.likelihood.by_subject(working)
        spread_equal_lows(by_subject)
        groups["log_likelihood"] = dataset(OBSERVED, by_subject, {"subject": subjects})
    return xr.DataTree.from_dict(groups)


def working_draws(idata: xr.DataTree) -> Floats:
    """The working values that `make_idata` stored."""
    return idata[WORKING]["working"].to_numpy()
