"""Priors on several hazard ratios together, as a user asks for them."""

from __future__ import annotations

from dataclasses import dataclass

from bayesmsm._errors import positive_number


class Shrinkage:
    """Log hazard ratios are normal, given some hyperparameters. Every argument is a scale."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, positive_number(name, value))

    def __repr__(self) -> str:
        scales = ", ".join(f"{name}={value:g}" for name, value in vars(self).items())
        return f"{type(self).__name__}({scales})"


@dataclass(frozen=True, kw_only=True, repr=False)
class Pooled(Shrinkage):
    """A prior that draws each covariate's effects on several transitions towards their mean.

    Its scales are of log hazard ratios, per level or per standard deviation of the covariate.
    A summary gains `pooled_hazard_ratio[x]`, and `pooled_sd[x]` for the logs about it.

    Parameters
    ----------
    common
        The mean is Normal(0, `common`).
    between
        The standard deviation between transitions is half-normal, of this scale.

    Examples
    --------
    >>> chain = ["1 -> 2", "2 -> 3", "3 -> 4"]
    >>> model = bm.Model(chain, covariates="age", priors={"hazard_ratio[*, age]": bm.Pooled()})
    """

    common: float = 1.0
    between: float = 0.5


@dataclass(frozen=True, kw_only=True, repr=False)
class Horseshoe(Shrinkage):
    """The regularised horseshoe: it shrinks most hazard ratios to 1, and leaves a few alone.

    Each log hazard ratio, per level or per standard deviation of its covariate, is normal about 0
    with precision `1 / (tau lambda)^2 + 1 / slab^2`. Each has its own half-Cauchy `lambda`. All
    share `tau`, which a summary shows as `horseshoe_scale` (Piironen and Vehtari, 2017).

    Parameters
    ----------
    scale
        Of the half-Cauchy prior on `tau`. The smaller it is, the fewer effects are expected.
    slab
        The standard deviation of the effects that escape shrinkage.

    Examples
    --------
    >>> sparse = {"hazard_ratio": bm.Horseshoe()}
    >>> model = bm.Model(["alive -> dead"], covariates="a + b + c + d", priors=sparse)
    """

    scale: float = 0.1
    slab: float = 1.0
