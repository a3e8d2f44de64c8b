"""Each family of markers, written again with SciPy."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import expit, logit

import bayesmsm as bm


class Logistic(bm.Marker):
    """A user's family."""

    name = "logistic"
    parameters = {"median": "location", "scale": "spread"}  # noqa: RUF012

    def distribution(self, median, scale):
        return pm.Logistic.dist(median, scale)


def _gamma(shift, mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean * np.exp(shift))


def _beta(shift, mean, precision):
    mean = expit(logit(mean) + shift)
    return stats.beta(mean * precision, (1 - mean) * precision)


def _categorical(shift, *chances):
    """Of the levels 1, 2 and 3. The log odds of the second shift once, and of the third twice."""
    odds = np.array(chances) * np.exp(shift * np.arange(3))
    return stats.rv_discrete(values=([1, 2, 3], odds / odds.sum()))


# For each: how it is asked for, each parameter's range, and its distribution after a shift.
FAMILIES = {
    "normal": ("normal", {"mean": (-3, 3), "sd": (0.5, 2)}, lambda b, m, s: stats.norm(m + b, s)),
    "lognormal": (
        "lognormal",
        {"median": (1, 20), "sd": (0.3, 1)},
        lambda b, m, s: stats.lognorm(s, scale=m * np.exp(b)),
    ),
    "gamma": ("gamma", {"mean": (5, 30), "sd": (3, 9)}, _gamma),
    "t": (
        "t",
        {"mean": (-3, 3), "scale": (0.5, 2), "df": (2, 60)},
        lambda b, m, s, df: stats.t(df, m + b, s),
    ),
    "poisson": ("poisson", {"mean": (0.5, 9)}, lambda b, m: stats.poisson(m * np.exp(b))),
    "negative_binomial": (
        "negative_binomial",
        {"mean": (1, 20), "size": (1, 40)},
        lambda b, m, k: stats.nbinom(k, k / (k + m * np.exp(b))),
    ),
    "binomial": (
        "binomial(trials=7)",
        {"probability": (0.1, 0.9)},
        lambda b, p: stats.binom(7, expit(logit(p) + b)),
    ),
    "beta": ("beta", {"mean": (0.2, 0.8), "precision": (5, 40)}, _beta),
    "categorical": ("categorical(levels=[1, 2, 3])", {}, _categorical),
    "logistic": (
        Logistic(),
        {"median": (-3, 3), "scale": (0.5, 2)},
        lambda b, m, s: stats.logistic(m + b, s),
    ),
}


@dataclass(frozen=True)
class Marker:
    """`by_state` maps a state, counted from 0, to its parameters. `effect` is that of `x`."""

    column: str
    family: str
    by_state: dict
    effect: float = 0.0

    @classmethod
    def draw(cls, random, column, family, states, effect=0.0):
        ranges = FAMILIES[family][1].values()
        by_state = {
            state: [random.uniform(*one) for one in ranges] or random.dirichlet([4] * 3).tolist()
            for state in states
        }
        return cls(column, family, by_state, effect)

    def distribution(self, state, x):
        return FAMILIES[self.family][2](self.effect * x, *self.by_state[state])

    def log_density(self, state, x, value):
        if state not in self.by_state:
            return -np.inf
        distribution = self.distribution(state, x)
        return getattr(distribution, "logpmf" if self.is_discrete else "logpdf")(value)

    @property
    def is_discrete(self):
        return self.family in ("poisson", "negative_binomial", "binomial", "categorical")

    def write(self, options, values):
        """Add it to the arguments of a model, and to its known values."""
        request, names, _ = FAMILIES[self.family]
        options.setdefault("markers", {})[self.column] = request
        for state, own in self.by_state.items():
            where = f"{self.column}, {state + 1}"
            if names:
                values |= {f"marker_{n}[{where}]": v for n, v in zip(names, own, strict=True)}
            else:
                values |= {f"marker_probability[{where}, {k}]": own[k - 1] for k in (2, 3)}
        if not self.effect:
            return
        options.setdefault("marker_covariates", {})[self.column] = "x"
        if names:
            values[f"marker_effect[{self.column}, x]"] = self.effect
        else:
            values |= {f"marker_effect[{self.column}={k + 1}, x]": k * self.effect for k in (1, 2)}
