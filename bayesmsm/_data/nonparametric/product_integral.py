"""The Aalen-Johansen product integral, with its Greenwood-type covariance."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats
from bayesmsm._data.nonparametric.risk_sets import JUMPING_ON_ENTRY, RiskSets, one_row_a_time
from bayesmsm._data.nonparametric.steps import SETTLED
from bayesmsm._errors import DataError


def occupancy(
    sets: RiskSets, origin: float, initial: int | None, final: Bools
) -> list[pd.DataFrame]:
    """Each state's curve, from `initial` or the mix at risk. `final` marks the absorbing states."""
    n = len(final)
    counted = (sets.times > origin) | ((sets.times == origin) & (sets.phase == JUMPING_ON_ENTRY))
    first = int(np.argmax(counted))
    risk = np.column_stack([sets.at_risk(state) for state in range(n)])
    if not counted.any() or not risk[first].any():
        raise DataError(f"Nobody is at risk just after {origin:g}. Choose another `start`.")
    share = risk[first] / risk[first].sum()
    covariance = (np.diag(share) - np.outer(share, share)) / risk[first].sum()
    if initial is not None:
        share, covariance = np.eye(n)[initial], np.zeros((n, n))

    jumps = np.zeros((len(risk), n, n))
    for source, target in sets.pairs():
        jumps[first:, source, target] = sets.events(source, target)[first:]
    staying = np.column_stack([sets.staying(state) for state in range(n)])
    instants = np.union1d(np.flatnonzero(jumps.any(axis=(1, 2))), [len(risk) - 1])
    shares, variances = [share], [np.diag(covariance)]
    for k in instants:
        empty = risk[k] == 0
        step = jumps[k] + np.diag(np.where(empty, 1, staying[k]))
        step /= step.sum(axis=1, keepdims=True)
        # Each row of the step is a multinomial proportion.
        noise = step.T * (share**2 / np.where(empty, np.inf, risk[k]))
        covariance = step.T @ covariance @ step + np.diag(noise.sum(axis=1)) - noise @ step
        share = share @ step
        shares.append(share)
        variances.append(np.diag(covariance))

    estimate = np.array(shares) / np.sum(shares, axis=1, keepdims=True)
    uncertain = (estimate > 0) & (estimate < 1)
    error = np.sqrt(np.where(uncertain, variances, 0).clip(0))
    columns = {
        "at_risk": risk[np.append(first, instants)],
        "events": np.vstack([np.zeros(n), jumps[instants].sum(axis=1)]),
        "estimate": estimate,
        "se": error,
    }
    time = np.append(origin, sets.times[instants])
    settled = _settled(sets, share, final)
    tables = []
    for state in range(n):
        curve = {name: values[:, state] for name, values in columns.items()}
        table = pd.DataFrame({"time": time, **curve})
        tables.append(one_row_a_time(table).assign(**{SETTLED: settled[state]}))
    return tables


def _settled(sets: RiskSets, share: Floats, final: Bools) -> Bools:
    """The states whose probability can change no more, given the last `share`."""
    can_fill = (share > 0) & ~final
    if not can_fill.any():
        return np.ones(len(final), dtype=bool)
    pairs = sets.pairs()
    for _ in final:
        for source, target in pairs:
            can_fill[target] |= can_fill[source]
    return ~can_fill & ~final
