"""`Outside`: what a fit keeps of the PyMC model that it came from. The graph itself is not kept."""

from __future__ import annotations

from dataclasses import dataclass

from bayesmsm._errors import listing, quoted


@dataclass(frozen=True)
class Outside:
    """How a user's PyMC model differed from the `Model` that it observed."""

    observed: str  # the name of the observed variable
    library: str  # that made the draws, if it said
    supplied: tuple[str, ...]  # the free parameters that were the user's tensors
    covariates: tuple[str, ...]  # likewise, the columns
    others: tuple[str, ...]  # further observed variables
    potentials: tuple[str, ...]

    @property
    def other_terms(self) -> tuple[str, ...]:
        """All else that is in its density."""
        return (*self.others, *self.potentials)

    @property
    def is_extended(self) -> bool:
        """Whether the posterior is any other than `fit` would give."""
        return bool(self.supplied or self.covariates or self.other_terms)

    @property
    def notes(self) -> list[str]:
        """What to say of it."""
        notes = []
        if self.supplied:
            notes.append(f"A PyMC model gave the prior of {listing(self.supplied, 6)}.")
        if self.other_terms:
            terms = quoted(self.other_terms, 6)
            notes.append(f"The posterior also reflects {terms} in a PyMC model.")
        if self.covariates:
            notes.append(
                f"A PyMC model estimated the covariate {quoted(self.covariates)}. The fit's data "
                "hold its posterior mean, so averages over these subjects, hidden states and "
                "predictive checks leave out its uncertainty. Estimates and LOO include it."
            )
        return notes
