"""A user's own family is checked before anything is said of a model that has it."""

import pytest
from support import survival

import bayesmsm as bm


class Unwritten(bm.Hazard):
    name = "unwritten"
    parameters = (bm.Parameter("rate", per_time=1, proportional=True), bm.Parameter("growth"))


class WrongUnit(Unwritten):
    name = "wrong_unit"

    def cumulative_hazard(self, time, rate, growth):
        return rate * (time + growth * time**2)


@pytest.mark.parametrize("use", [bm.prior_summary, bm.fit_ml, bm.sample_prior])
@pytest.mark.parametrize(
    ("family", "message"), [(Unwritten, "must define"), (WrongUnit, "change in the unit of time")]
)
def test_an_invalid_family_is_refused(use, family, message):
    with pytest.raises(bm.ModelError, match=message):
        use(bm.Model(["alive -> dead"], hazard=family), survival([1, 2, 3], [1, 1, 1]))
