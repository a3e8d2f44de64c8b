"""`Sampler`: the arguments of `fit` that decide the draws."""

from __future__ import annotations

import secrets
from dataclasses import asdict, dataclass

from bayesmsm._arrays import MOST_VALUES
from bayesmsm._errors import ModelError, choice, limited_number, listing, real_number, whole_number

TUNE, CHAINS, TARGET_ACCEPT, MAX_DEPTH = 500, 4, 0.9, 10
"""The usual settings."""
NUTS, LAPLACE = "nuts", "laplace"
NUTPIE, PYMC = "nutpie", "pymc"
OF_NUTS = {"tune": TUNE, "target_accept": TARGET_ACCEPT, "max_depth": MAX_DEPTH, "sampler": NUTPIE}
_MOST_CHAINS, _DEEPEST = 10_000, 1000
_STATISTICS = 20
"""About how many numbers NUTS keeps of each draw, beside its position."""


@dataclass(frozen=True)
class Sampler:
    """The settings that decide the draws."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    max_depth: int
    sampler: str = NUTPIE
    method: str = NUTS

    @classmethod
    def checked(
        cls,
        draws: object,
        tune: object,
        chains: object,
        seed: object,
        target_accept: object,
        max_depth: object,
        sampler: object,
        method: object,
    ) -> Sampler:
        """From a user's arguments. Without a seed one is drawn, so that it can be recorded."""
        acceptance = real_number("target_accept", target_accept)
        if not 0 < acceptance < 1:
            raise ModelError(f"`target_accept` must lie between 0 and 1, not {target_accept}.")
        settings = cls(
            whole_number("draws", draws, 8),
            whole_number("tune", tune, 10),
            limited_number("chains", chains, 1, _MOST_CHAINS, "Run fewer, with more `draws`."),
            secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
            acceptance,
            limited_number("max_depth", max_depth, 1, _DEEPEST, "Even 15 is very slow: lower it."),
            choice("sampler", sampler, [NUTPIE, PYMC]),
            choice("method", method, [NUTS, LAPLACE]),
        )
        unused = [f"`{key}`" for key, usual in OF_NUTS.items() if getattr(settings, key) != usual]
        if method == LAPLACE and unused:
            raise ModelError(f"method='laplace' runs no chain, so leave out {listing(unused)}.")
        settings.require_room_for(1)
        return settings

    @classmethod
    def usual(cls, draws: int, seed: int) -> Sampler:
        """All else as `fit` has it."""
        return cls(draws, TUNE, CHAINS, seed, TARGET_ACCEPT, MAX_DEPTH)

    def require_room_for(self, n_parameters: int) -> None:
        """Refuse a sample of so many parameters, if it would not fit in memory."""
        if self.method == LAPLACE:
            require_room(self.chains * self.draws * n_parameters)
        else:
            n_values = self.chains * (self.draws + self.tune) * (n_parameters + _STATISTICS)
            require_room(n_values, "Take fewer `draws`, `tune` or `chains`.")

    def arguments(self) -> dict[str, object]:
        """Those of `fit` that reproduce the draws."""
        idle = list(OF_NUTS) if self.method == LAPLACE else ["method"]
        if self.sampler == NUTPIE:
            idle.append("sampler")
        return {key: value for key, value in asdict(self).items() if key not in idle}


def require_room(n_values: float, remedy: str = "Take fewer `draws`.") -> None:
    """Refuse a result that would not fit in memory."""
    if n_values > MOST_VALUES:
        raise ModelError(f"The result would hold over {MOST_VALUES:,} numbers. {remedy}")
