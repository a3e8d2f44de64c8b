"""Dominance, and the ICERs of the strategies that are left."""

from __future__ import annotations

import numpy as np
import pandas as pd

FRONTIER = "frontier"


def increments(table: pd.DataFrame) -> pd.DataFrame:
    """From each strategy's `cost` and `qaly`, its place on the frontier or why it has none."""
    cost, qaly = table["cost"].to_numpy(), table["qaly"].to_numpy()
    points = table[["cost", "qaly"]]
    slack = 1e-10 * np.abs(qaly).max()
    status = [FRONTIER] * len(table)
    frontier: list[int] = []

    def ratio(first: int, second: int) -> float:
        return float((cost[second] - cost[first]) / (qaly[second] - qaly[first]))

    for k in np.lexsort((-qaly, cost)).tolist():
        if frontier and qaly[k] <= qaly[frontier[-1]] + slack:
            is_same = np.allclose(points.iloc[k], points.iloc[frontier[-1]], rtol=1e-10, atol=0)
            status[k] = "equal to another" if is_same else "dominated"
            continue
        while len(frontier) > 1 and ratio(*frontier[-2:]) > ratio(frontier[-1], k):
            status[frontier.pop()] = "extendedly dominated"
        frontier.append(k)
    steps = points.iloc[frontier].diff().add_prefix("incremental_")
    steps["icer"] = steps["incremental_cost"] / steps["incremental_qaly"]
    return table.join(steps).assign(status=status)
