"""Convergence checks, in plain words. nutpie runs none of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmsm._arrays import Floats
from bayesmsm._display import Displayed, Section, bullets
from bayesmsm._errors import counted, listing
from bayesmsm._inference.importance import Importance, reliable_k

R_HAT_LIMIT, LEAST_ESS, MESH_LIMIT = 1.01, 400, 0.02


@dataclass(frozen=True, repr=False)
class Diagnostics(Displayed):
    """Whether a posterior sample can be trusted.

    Attributes
    ----------
    problems
        What is wrong with the sample, and what to try. Empty if `ok`.
    remarks
        What the data leave to the prior, and where maximum likelihood fails. The sample stands.
    divergences, max_r_hat, min_ess_bulk, min_ess_tail
        The usual figures, over all parameters. `divergences` is None if there is no record of any.
    mesh_error
        The largest integration error of the log-likelihood found among posterior draws.
    pareto_k
        Of the importance weights, for `method="laplace"`; under 0.7 is good. Otherwise None.
    """

    problems: tuple[str, ...]
    remarks: tuple[str, ...]
    divergences: int | None
    max_r_hat: float
    min_ess_bulk: float
    min_ess_tail: float
    mesh_error: float
    pareto_k: float | None = None

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def _sections(self) -> list[Section]:
        return [convergence_verdict(self), *bullets([*self.problems, *self.remarks])]


def r_hat_to_show(r_hat: ArrayLike) -> Floats:
    """Rounded up, so that a figure that fails never looks as if it passed."""
    return np.ceil(1000 * np.asarray(r_hat, dtype=float)) / 1000


def ess_to_show(ess: ArrayLike) -> Floats:
    """Rounded down, for the same reason."""
    return np.floor(np.asarray(ess, dtype=float))


def convergence_verdict(checks: Diagnostics) -> str:
    """The checks in one sentence."""
    if checks.pareto_k is not None:
        return (
            f"The approximation is {'sound' if checks.ok else 'not reliable'}: Pareto k "
            f"{checks.pareto_k:.2f}, worth {checks.min_ess_bulk:.0f} independent draws."
        )
    good = "The draws mix well" if checks.divergences is None else "The sampler converged"
    r_hat = r_hat_to_show(checks.max_r_hat)
    bulk, tail = ess_to_show([checks.min_ess_bulk, checks.min_ess_tail])
    verdict = good if checks.ok else "The sample is not reliable"
    return (
        f"{verdict}: {count_divergences(checks)}, R-hat at most "
        f"{r_hat:.3f}, bulk ESS at least {bulk:,.0f}, tail ESS at least {tail:,.0f}."
    )


def count_divergences(checks: Diagnostics) -> str:
    """Their number, in words."""
    if checks.divergences is None:
        return "no record of divergences"
    return counted(checks.divergences, "divergence")


def mixing(draws: Floats, names: list[str]) -> pd.DataFrame:
    """ESS and R-hat of draws of shape (chain, draw, parameter). One chain is split in two."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    half = draws.shape[1] // 2
    apart = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half, -1)
    with np.errstate(all="ignore"):
        columns = {
            "ess_bulk": array_stats.ess(draws, method="bulk", **axes),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
            "r_hat": array_stats.rhat(apart, **axes),
        }
    return pd.DataFrame(columns, index=names)


def diagnose(
    table: pd.DataFrame, stats: xr.Dataset, mesh_error: float, remarks: list[str]
) -> Diagnostics:
    """Judge a sample from its `mixing` table, and whichever statistics its sampler gave."""
    problems, total = [], stats.sizes.get("chain", 0) * stats.sizes.get("draw", 0)
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else None
    capped = int(stats["reached_max_treedepth"].sum()) if "reached_max_treedepth" in stats else 0
    if divergences:
        problems.append(
            f"{divergences} of {total} draws diverged, so part of the posterior may be missed. "
            "Try target_accept=0.99, or tighter priors on the parameters that the data say "
            "little about."
        )
    apart = table.index[~(table["r_hat"] <= R_HAT_LIMIT)]
    if len(apart):
        problems.append(
            f"The chains disagree (R-hat above {R_HAT_LIMIT}) on {listing(apart, 5)}. Try more "
            "`draws` and `tune`. If that does not help, the posterior may have several modes."
        )
    few = table.index[~(table[["ess_bulk", "ess_tail"]] >= LEAST_ESS).all(axis=1)]
    if len(few):
        problems.append(
            f"There are under {LEAST_ESS} effective draws of {listing(few, 5)}, so estimates and "
            "intervals are noisy. Take more `draws`."
        )
    if capped > 0.01 * total:
        problems.append(
            f"{capped} of {total} trajectories were cut short at the depth limit, so exploration "
            "is slow. Raise `max_depth`, or look for parameters that duplicate each other."
        )
    if "energy" in stats and not _explores_energy(stats["energy"].to_numpy()):
        problems.append(
            "The sampler moves slowly between energy levels (BFMI under 0.3), so the tails may be "
            "missed. Try tighter priors."
        )
    return Diagnostics(
        (*problems, *_mesh_problems(mesh_error)),
        tuple(remarks),
        divergences,
        float(table["r_hat"].max(skipna=False)),
        float(table["ess_bulk"].min(skipna=False)),
        float(table["ess_tail"].min(skipna=False)),
        mesh_error,
    )


def diagnose_weights(weights: Importance, mesh_error: float, remarks: list[str]) -> Diagnostics:
    """Judge an approximation by the importance weights that corrected it."""
    problems, limit = [], reliable_k(len(weights.values))
    if not weights.pareto_k <= limit:
        problems.append(
            f"The posterior is too far from normal for method='laplace' (Pareto k is "
            f"{weights.pareto_k:.2f}, over {limit:.2g}), so its intervals may be wrong. Use NUTS."
        )
    elif weights.ess < LEAST_ESS:
        problems.append(
            f"The resampled draws are worth under {LEAST_ESS} independent ones, so estimates and "
            "intervals are noisy. Take more `draws`, or use NUTS."
        )
    return Diagnostics(
        problems=(*problems, *_mesh_problems(mesh_error)),
        remarks=tuple(remarks),
        divergences=None,
        max_r_hat=np.nan,
        min_ess_bulk=weights.ess,
        min_ess_tail=weights.ess,
        mesh_error=mesh_error,
        pareto_k=weights.pareto_k,
    )


def _explores_energy(energy: Floats) -> bool:
    return bool(((np.diff(energy) ** 2).mean(axis=1) >= 0.3 * energy.var(axis=1)).all())


def _mesh_problems(error: float) -> list[str]:
    if not error > MESH_LIMIT:
        return []
    return [
        f"At some draws a hazard changes so sharply that the log-likelihood may be out by "
        f"{error:.2g}. Give the shapes tighter priors."
    ]
