"""The named inputs of a cohort model, their draws, and amounts written in terms of them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesmsm._arrays import Floats
from bayesmsm._data.labels import all_numbers
from bayesmsm._errors import ModelError, mapping, quoted, real_number, suggestion
from bayesmsm._model.distributions.built_in import (
    Beta,
    Distribution,
    Gamma,
    LogNormal,
    make_distribution,
)
from bayesmsm._model.formulas.expressions import parse_factor

type Amount = float | str
"""A number, or arithmetic on the names of inputs."""
type GivenInput = float | Distribution | tuple[float, Distribution] | Mapping[str, object]

_parsed = functools.lru_cache(maxsize=1024)(functools.partial(parse_factor, is_name=False))


def _mean(distribution: Distribution) -> float:
    match distribution:
        case Beta():
            return distribution.a / (distribution.a + distribution.b)
        case Gamma():
            return distribution.shape / distribution.rate
        case LogNormal():
            return math.exp(min(700, distribution.meanlog + distribution.sdlog**2 / 2))
    return float(distribution.quantile(0.5))  # a normal's mean is its median


def _draw(distribution: Distribution, scores: Floats, rng: np.random.Generator | None) -> Floats:
    """At some normal scores; or with `rng`, afresh for those whose quantiles are slow."""
    if rng is not None and isinstance(distribution, Beta):
        return rng.beta(distribution.a, distribution.b, len(scores))
    if rng is not None and isinstance(distribution, Gamma):
        return rng.gamma(distribution.shape, 1 / distribution.rate, len(scores))
    return distribution.quantile(ndtr(scores))


def _read(name: str, given: object) -> tuple[float, Distribution | None]:
    """An input's value in the base case, and any distribution."""
    if not name.isidentifier():
        raise ModelError(f"The input {name!r} needs a name of letters, digits and underscores.")
    if isinstance(given, Mapping) and given.keys() == {"value"}:
        given = given["value"]
    if isinstance(given, Mapping) and "value" in given:
        given = given["value"], {key: item for key, item in given.items() if key != "value"}
    if isinstance(given, tuple) and len(given) == 2:
        value, spread = given
        return real_number(name, value), make_distribution(spread, name)
    if isinstance(given, Distribution | Mapping):
        distribution = make_distribution(given, name)
        return _mean(distribution), distribution
    return real_number(name, given), None


def _read_correlations(correlations: object, names: list[str]) -> Floats:
    """The matrix of correlations among some inputs."""
    malformed = (
        "Each of `correlations` is two inputs with distributions and a number: "
        f"('scale', 'shape', 0.5). Those inputs are {quoted(names)}."
    )
    if not isinstance(correlations, list | tuple):
        raise ModelError(malformed)
    matrix = np.eye(len(names))
    for triple in correlations:
        if not isinstance(triple, list | tuple) or len(triple) != 3:
            raise ModelError(malformed)
        first, second, correlation = triple
        if first not in names or second not in names or first == second:
            raise ModelError(malformed)
        i, k = names.index(first), names.index(second)
        if matrix[i, k]:
            raise ModelError(f"`correlations` gives {quoted([first, second])} twice. Keep one.")
        matrix[i, k] = matrix[k, i] = real_number("correlations", correlation)
    return matrix


def _cholesky_factor(correlations: Floats) -> Floats:
    try:
        return np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        raise ModelError("These `correlations` cannot all hold at once. Weaken them.") from None


class Inputs:
    """Values for the base case, and distributions joined by a Gaussian copula."""

    def __init__(self, given: object, correlations: object) -> None:
        read = {name: _read(name, value) for name, value in mapping("inputs", given).items()}
        self._values = {name: value for name, (value, _) in read.items()}
        self.uncertain = {name: spread for name, (_, spread) in read.items() if spread}
        self._correlations = _read_correlations(correlations, list(self.uncertain))
        self._root = _cholesky_factor(self._correlations)
        self._used: set[str] = set()

    def check(self, amount: object, where: str) -> Amount:
        """Check one amount, and note the inputs that it uses."""
        if not isinstance(amount, str):
            return real_number(where, amount)
        if all_numbers([amount.strip()]):
            return float(amount)
        factor = _parsed(amount.strip())
        if factor.learns or factor.time_term or factor.as_category or {"'", '"'} & set(amount):
            raise ModelError(f"{amount!r} in `{where}` may only do arithmetic on inputs.")
        for name in factor.columns.values():
            if name not in self._values:
                raise ModelError(
                    f"`{where}` uses {name!r}, which is not in `inputs`. "
                    f"{suggestion(name, list(self._values))}"
                )
            self._used.add(name)
        return amount.strip()

    def require_all_used(self, names: Iterable[str] | None = None) -> None:
        """An input that nothing uses is surely a slip. Only some `names` may be looked at."""
        names = self._values if names is None else names
        if unused := [name for name in names if name not in self._used]:
            raise ModelError(f"Nothing uses the input {quoted(unused)}. Use it, or remove it.")

    def base_case(self) -> pd.DataFrame:
        """One row of values."""
        return pd.DataFrame(self._values, index=[0])

    def draw(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        """The base case in row 0, and then so many draws."""
        scores = rng.standard_normal((size, len(self.uncertain))) @ self._root.T
        table = {name: np.full(size + 1, value) for name, value in self._values.items()}
        is_linked = (self._root @ self._root.T != 0).sum(axis=1) > 1
        for k, (name, distribution) in enumerate(self.uncertain.items()):
            table[name][1:] = _draw(distribution, scores[:, k], None if is_linked[k] else rng)
        return pd.DataFrame(table, index=range(size + 1))

    def correlated(self) -> list[tuple[str, str, float]]:
        """Each pair of inputs that is correlated, with the correlation of their normal scores."""
        names = list(self.uncertain)
        pairs = np.argwhere(np.triu(self._correlations, 1))
        return [(names[i], names[k], float(self._correlations[i, k])) for i, k in pairs]

    def table(self) -> pd.DataFrame:
        """Each input's value, distribution and 95% range."""
        rows = {name: (value, "fixed", value, value) for name, value in self._values.items()}
        for name, distribution in self.uncertain.items():
            lower, upper = distribution.quantile([0.025, 0.975])
            rows[name] = (self._values[name], str(distribution), lower, upper)
        columns = ["value", "distribution", "lower", "upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("input")


def evaluate(amount: Amount, inputs: pd.DataFrame, least: float = -math.inf) -> Floats:
    """An amount under each row of inputs."""
    if isinstance(amount, str) and amount in inputs:
        values = inputs[amount].to_numpy(dtype=float)
    elif isinstance(amount, str):
        values = _parsed(amount).evaluate(lambda name, _: inputs[name].to_numpy(), {})[:, 0]
    else:
        values = np.full(len(inputs), amount)
    if not (np.isfinite(values) & (values >= least)).all():
        raise ModelError(
            f"The amount {amount!r} can be {values.min():g}. Amounts must be finite, and rates and "
            "hazard ratios not negative. Correct it, or give its inputs other distributions."
        )
    return values
