import pytest
from scipy import stats

import bayesmsm as bm


def test_weibull_forms_convert_to_each_other():
    forms = bm.weibull_parameters(rate=0.05, shape=1.7)
    frozen = stats.weibull_min(1.7, scale=forms["scale"])
    assert (frozen.logsf(3), frozen.median()) == pytest.approx((-0.05 * 3**1.7, forms["median"]))
    for name in ("scale", "inverse_scale", "intercept", "median"):
        assert bm.weibull_parameters(
            **{name: forms[name], "sigma": forms["sigma"]}
        ) == pytest.approx(forms)
