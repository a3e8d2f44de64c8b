import pytest

import bayesmsm as bm

MODEL = bm.Model(["alive -> dead"], priors={"rate": bm.LogNormal(lower=0.2, upper=0.6)})


@pytest.mark.parametrize(("dated", "verdict"), [([], "calibrated"), (["dead"], "miscalibrated")])
def test_a_likelihood_that_takes_visits_for_dates_of_death_is_detected(dated, verdict):
    def observe(paths):
        rows = paths.observe(every=3).to_frame()
        return bm.Histories(rows, subject="subject", time="time", state="state", exact_entry=dated)

    study = bm.calibrate(MODEL, observe, n=40, until=9, datasets=50, draws=100)
    assert study.summary()["verdict"].item() == verdict
    assert sum(bar.get_height() for bar in bm.plot(study).containers[0]) == 50


def test_default_priors_are_refused():
    with pytest.raises(bm.ModelError, match="Give a prior"):
        bm.calibrate(bm.Model(["a -> b"]), bm.Paths.observe, n=5)
