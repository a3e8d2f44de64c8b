"""Predictions and simulation, against the time that sampling takes."""

import numpy as np
from common import ILLNESS, seconds, show

import bayesmsm as bm
from bayesmsm._cli.specification import Specification
from bayesmsm._cli.suite import suite


def best(function, *args, **kwargs):
    return min((seconds(function, *args, **kwargs) for _ in range(3)), key=lambda pair: pair[0])


if __name__ == "__main__":
    sampling = {}
    for name, horizon in [("cav", 20), ("cav-weibull", 20), ("bos-weibull-reset", 120)]:
        specification = Specification.read(suite()[name])
        sampling[name], fit = best(
            bm.fit, specification.model(), specification.histories(), seed=1, progress=False
        )
        taken, _ = best(bm.occupancy, fit, np.linspace(0, horizon, 100))
        show(f"Occupancy at 100 times for 4,000 draws, {name}", taken, "sampling", sampling[name])
    known = bm.Model(ILLNESS, hazard="weibull").at({"rate": 0.05, "shape": 1.3})
    taken, _ = best(bm.simulate, known, 100_000, until=18, seed=1)
    show("100,000 Weibull illness-death paths", taken, "sampling cav", sampling["cav"])
