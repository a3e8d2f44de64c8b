import numpy as np
import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._prediction.typical import typical_people
from bayesmsm._public import contents


@pytest.mark.parametrize("seed", range(3))
def test_the_chosen_subjects_give_everyones_survival(seed):
    """200 taken at random would be out by about 0.02."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"x": rng.normal(size=3000), "z": rng.exponential(size=3000)})
    people["arm"] = rng.integers(2, size=3000)
    model = bm.Model(["alive -> dead"], covariates="x + z + arm")
    paths = bm.simulate(
        model.at({"rate": 0.1, "hazard_ratio": 2}), population=people, until=5, seed=seed
    )
    fit = bm.fit_ml(model, paths.observe())
    chosen = typical_people(contents(fit)).population
    rate, *ratios = fit.parameters
    alive = [
        np.exp(-2 * rate * (ratios ** one[list(people)]).prod(axis=1)) for one in (chosen, people)
    ]
    assert len(chosen) == 200
    assert alive[0].mean() == pytest.approx(alive[1].mean(), abs=0.001)
