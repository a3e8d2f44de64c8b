"""1,000 draws of the four-strategy tunnel model, against a NumPy loop over dense cycle matrices."""

import numpy as np
from common import peak_megabytes, seconds, show

import bayesmsm as bm
from bayesmsm._cli.economics import analyse
from bayesmsm._cli.specification import Specification
from bayesmsm._cli.suite import suite

N = 75
HEALTHY, SICK, SICKER, DEAD = 0, np.arange(1, N + 1), N + 1, N + 2


def dense(x, mortality, with_a, with_b):
    """One draw of one strategy, with a matrix over all 78 states for each cycle."""
    ratio = x.hr_B if with_b else 1
    worsen = -np.expm1(-ratio * np.diff((x.speed * np.arange(N + 1)) ** x.shape))
    onset, recover = -np.expm1(-x.onset), -np.expm1(-x.recovery)
    live = np.exp(-np.outer([1, x.hr_S1, x.hr_S2], mortality))
    matrices = np.zeros((N, N + 3, N + 3))
    matrices[:, HEALTHY, [HEALTHY, 1, DEAD]] = np.c_[
        live[0] * (1 - onset), live[0] * onset, 1 - live[0]
    ]
    matrices[:, SICK, HEALTHY], matrices[:, SICK, DEAD] = (
        live[1, :, None] * recover,
        1 - live[1, :, None],
    )
    matrices[:, SICK, np.minimum(SICK + 1, N)] = np.outer(live[1], 1 - recover - worsen)
    matrices[:, SICK, SICKER] = np.outer(live[1], worsen)
    matrices[:, SICKER, SICKER], matrices[:, SICKER, DEAD], matrices[:, DEAD, DEAD] = (
        live[2],
        1 - live[2],
        1,
    )
    trace = np.zeros((N + 1, N + 3))
    trace[0, HEALTHY] = 1
    for t in range(N):
        trace[t + 1] = trace[t] @ matrices[t]
    drug, weights = x.c_A * with_a + x.c_B * with_b, np.where(np.arange(N + 1) % 2, 2 / 3, 4 / 3)
    weights[[0, -1]] = 1 / 3
    onsets, deaths = (
        np.append(0, trace[:-1, HEALTHY] * live[0] * onset),
        np.diff(trace[:, DEAD], prepend=0),
    )
    cost = (
        trace @ np.r_[x.c_H, np.full(N, x.c_S1 + drug), x.c_S2 + drug, 0]
        + x.c_onset * onsets
        + x.c_death * deaths
    )
    qaly = (
        trace @ np.r_[x.u_H, np.full(N, x.u_A if with_a else x.u_S1), x.u_S2, 0]
        - x.u_onset * onsets
    )
    return np.array([cost, qaly]) @ (weights * 1.03 ** -np.arange(N + 1))


if __name__ == "__main__":
    model = analyse(Specification.read(suite()["sick-sicker-tunnel"]), None).model
    ours, result = min(
        (seconds(bm.cost_effectiveness, model) for _ in range(5)), key=lambda pair: pair[0]
    )
    memory, mortality = (
        peak_megabytes(),
        bm.load_dataset("us_life_table")["mortality_rate"].to_numpy()[25:100],
    )
    inputs = result.draws.xs("SoC", level="strategy").itertuples()
    strategies = [(False, False), (True, False), (False, True), (True, True)]
    theirs, totals = seconds(
        lambda: [dense(x, mortality, *own) for x in inputs for own in strategies]
    )
    np.testing.assert_allclose(result.draws[["cost", "qaly"]], totals, rtol=1e-10)
    show(
        f"Tunnel model (every draw agrees; our process peaked at {memory:.0f} MB)",
        ours,
        "dense loop",
        theirs,
    )
