"""Every model of the suite with default settings. The exit status is 1 if any falls short."""

import sys

from common import seconds

import bayesmsm as bm
from bayesmsm._cli.specification import Specification
from bayesmsm._cli.suite import suite


def is_sound(name, specification):
    model, data = specification.model(), specification.histories()
    taken, fit = seconds(bm.fit, model, data, seed=1, progress=False)
    checks = fit.diagnostics
    print(
        f"{name}: {checks.divergences} divergences, R-hat {checks.max_r_hat:.4f}, "
        f"bulk ESS {checks.min_ess_bulk:.0f}, {taken:.1f} s",
        flush=True,
    )
    return checks.ok and checks.min_ess_bulk >= 1000


if __name__ == "__main__":
    specifications = {name: Specification.read(path) for name, path in suite().items()}
    verdicts = [is_sound(name, one) for name, one in specifications.items() if one.has_model]
    sys.exit(not all(verdicts))
