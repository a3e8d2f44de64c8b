"""The named inputs of a cohort model, their draws, and amounts written in terms of them."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, mapping, quoted, real_number, suggestion
from bayesmsm._model.distributions import Beta, Distribution, Gamma, LogNormal, make_distribution
from bayesmsm._model.formulas.expressions import parse_factor

type Amount = float | str
"""A number, or arithmetic on the names of inputs."""


_parsed = functools.lru_cache(maxsize=1024)(functools.partial(parse_factor, is_name=False))


class _Input(NamedTuple):
    value: float
    distribution: Distribution | None


def _mean(distribution: Any) -> float:
    match distribution:
        case Beta():
            return distribution.a / (distribution.a + distribution.b)
        case Gamma():
            return distribution.shape / distribution.rate
        case LogNormal():
            return math.exp(min(700, distribution.meanlog + distribution.sdlog**2 / 2))
    return float(distribution.mean)


def _read(name: str, given: Any) -> _Input:
    if not name.isidentifier():
        raise ModelError(f"The input {name!r} needs a name of letters, digits and underscores.")
    if isinstance(given, Mapping) and "value" in given:
        given = given["value"], {key: item for key, item in given.items() if key != "value"}
    if isinstance(given, tuple) and len(given) == 2:
        return _Input(real_number(name, given[0]), make_distribution(given[1], name))
    if isinstance(given, Distribution | Mapping):
        distribution = make_distribution(given, name)
        return _Input(_mean(distribution), distribution)
    return _Input(real_number(name, given), None)


class Inputs:
    """Values for the base case, and distributions joined by a Gaussian copula."""

    def __init__(self, given: Any, correlations: Any) -> None:
        self._inputs = {name: _read(name, own) for name, own in mapping("inputs", given).items()}
        self.uncertain = [name for name, own in self._inputs.items() if own.distribution]
        self._used: set[str] = set()
        matrix = np.eye(len(self.uncertain))
        for entry in correlations if isinstance(correlations, list | tuple) else [None]:
            if not (
                isinstance(entry, list | tuple)
                and len(entry) == 3
                and all(name in self.uncertain for name in entry[:2])
                and entry[0] != entry[1]
            ):
                raise ModelError(
                    "Each of `correlations` is two inputs with distributions and a number: "
                    f"('scale', 'shape', 0.5). Those inputs are {quoted(self.uncertain)}."
                )
            i, k = map(self.uncertain.index, entry[:2])
            if matrix[i, k]:
                raise ModelError(f"`correlations` gives {quoted(entry[:2])} twice. Keep one.")
            matrix[i, k] = matrix[k, i] = real_number("correlations", entry[2])
        try:
            self._root = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ModelError("These `correlations` cannot all hold at once. Weaken them.") from None

    def check(self, amount: Any, where: str) -> Amount:
        """Check one amount, and note the inputs that it uses."""
        if not isinstance(amount, str):
            return real_number(where, amount)
        factor = _parsed(amount.strip())
        if factor.learns or factor.time_term or factor.as_category or {"'", '"'} & set(amount):
            raise ModelError(f"{amount!r} in `{where}` may only do arithmetic on inputs.")
        for name in factor.columns.values():
            if name not in self._inputs:
                raise ModelError(
                    f"`{where}` uses {name!r}, which is not in `inputs`. "
                    f"{suggestion(name, list(self._inputs))}"
                )
            self._used.add(name)
        return amount.strip()

    def require_all_used(self) -> None:
        """An input that nothing uses is surely a slip."""
        if unused := [name for name in self._inputs if name not in self._used]:
            raise ModelError(f"Nothing uses the input {quoted(unused)}. Use it, or remove it.")

    def draw(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        """The base case in row 0, and then so many draws."""
        scores = rng.standard_normal((size, len(self.uncertain))) @ self._root.T
        table = {name: np.full(size + 1, own.value) for name, own in self._inputs.items()}
        linked = (self._root @ self._root.T != 0).sum(axis=1) > 1
        for name, score, is_linked in zip(self.uncertain, scores.T, linked, strict=True):
            own: Any = self._inputs[name].distribution
            if is_linked or not isinstance(own, Beta | Gamma):  # whose quantiles are slow
                table[name][1:] = own.quantile(ndtr(score))
            else:
                table[name][1:] = (
                    rng.beta(own.a, own.b, size)
                    if isinstance(own, Beta)
                    else rng.gamma(own.shape, 1 / own.rate, size)
                )
        return pd.DataFrame(table, index=range(size + 1))

    def table(self) -> pd.DataFrame:
        """Each input's value, distribution and 95% range."""
        rows = {
            name: (
                value,
                str(own or "fixed"),
                *(own.quantile(np.array([0.025, 0.975])) if own else [value] * 2),
            )
            for name, (value, own) in self._inputs.items()
        }
        columns = ["value", "distribution", "lower", "upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("input")


def evaluate(amount: Amount, inputs: pd.DataFrame, least: float = -math.inf) -> Floats:
    """An amount under each row of inputs."""
    if isinstance(amount, str):
        values = _parsed(amount).evaluate(lambda name, _: inputs[name].to_numpy(), {})[:, 0]
    else:
        values = np.full(len(inputs), amount)
    if not (np.isfinite(values) & (values >= least)).all():
        raise ModelError(
            f"The amount {amount!r} can be {values.min():g}. Amounts must be finite, and rates and "
            "hazard ratios not negative. Correct it, or give its inputs other distributions."
        )
    return values
