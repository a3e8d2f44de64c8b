"""Any prior that a user gives, read from its object or its table, and written as a table again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from bayesmsm._errors import ModelError, choice, mapping
from bayesmsm._model.distributions import pymc_bridge
from bayesmsm._model.distributions.built_in import BY_NAME, Distribution, from_table
from bayesmsm._model.distributions.earlier import EVERY, EarlierFit
from bayesmsm._model.distributions.of_pymc import OfPyMC
from bayesmsm._model.distributions.shrinkage import Horseshoe, Pooled, Shrinkage
from bayesmsm._public import Public, contents

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

type Choice = Distribution | Shrinkage | EarlierFit
"""A prior that has been read."""
type GivenPrior = Choice | Public[EarlierFit] | TensorVariable | Mapping[str, object]
"""A prior as it may be given: its object, a PyMC distribution, or its table."""

HISTORICAL = "historical"
_OURS: dict[str, Callable[..., Choice]] = {
    **BY_NAME,
    "pooled": Pooled,
    "horseshoe": Horseshoe,
    HISTORICAL: EarlierFit.of,
}


def read_prior(given: object, where: str) -> Choice:
    """In a table, our own distributions have lower-case names, and PyMC's have their capitals."""
    if isinstance(given, Public):
        given = contents(given) if isinstance(contents(given), EarlierFit) else type(given).__name__
    if isinstance(given, Distribution | Shrinkage | EarlierFit):
        return given
    if pymc_bridge.is_tensor(given):
        return pymc_bridge.read_variable(given, where)
    if isinstance(given, Mapping):
        name = choice("distribution", given.get("distribution"), [*_OURS, *pymc_bridge.NAMES])
        if name not in _OURS:
            return pymc_bridge.read_table(given, where)
        if name == HISTORICAL and "parameters" not in given:
            raise ModelError(
                f"The prior on {where!r} needs the earlier fit: bm.Historical(fit), or in a "
                'specification { distribution = "historical", fit = "earlier.nc" }.'
            )
    return from_table(given, _OURS, where)


def read_priors(priors: object) -> dict[str, Choice]:
    """A model's `priors`: a mapping, or an earlier fit alone."""
    if isinstance(priors, Public):
        priors = {EVERY: priors}
    return {name: read_prior(given, name) for name, given in mapping("priors", priors).items()}


def as_table(prior: Choice) -> dict[str, object]:
    """The inverse of `read_prior`."""
    if isinstance(prior, OfPyMC):
        return prior.as_table()
    name = HISTORICAL if isinstance(prior, EarlierFit) else type(prior).__name__.lower()
    return {"distribution": name, **vars(prior)}
