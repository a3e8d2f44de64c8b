"""A short run of the sweep. `benchmarks/sweep.py` runs any range of seeds."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from sweep import answers, comparison
from sweep.cases import Case, Process, Question, Study, Transition
from sweep.drawing import draw_case
from sweep.families import Exponential, LogNormal

SEEDS = range(100, 140)
# Cases that each stand for a fault of their own kind, as long as `drawing` stays as it is.
HARD_SEEDS = [76, 328, 398, 1553, 3444, 3804]
GAMMA_SEEDS = [5006, 5010, 5011, 5012, 5013, 5014]
# Between them: the generalised gamma, Royston-Parmar and each wrapper, at visits and exactly.
WRAPPED_SEEDS = [6004, 7178, 8002, 8004, 8008, 8012, 8013, 8018, 8025, 8026, 8030, 8031]
# Between them: cycles, phases, ongoing stays, misreadings, steps, wrappers and mixed clocks.
STAY_SEEDS = [9002, 9004, 9007, 9010, 9012, 9019, 9020, 9026, 9031, 9044, 9048, 9056, 9064]
# Between them: markers, prompted visits and covariates on readings, with each kind of clock.
MARKER_SEEDS = [10001, 10002, 10003, 10005, 10006, 10008, 10114, 10196]
# Between them: steps, waning, paths, floors and populations; in cycles, and in continuous time.
APPRAISAL_SEEDS = [11002, 11007, 11008, 11015, 11132]


def judged(case):
    """A PyMC model is slow to build, so only a third of the cases are asked through one."""
    questions = [
        each for each in case.questions if each.quantity != "observe" or case.seed % 3 == 0
    ]
    return [comparison.compare(case, each, answers.answer(case, each)) for each in questions]


@pytest.mark.parametrize(
    "seed",
    [
        *SEEDS,
        *HARD_SEEDS,
        *GAMMA_SEEDS,
        *WRAPPED_SEEDS,
        *STAY_SEEDS,
        *MARKER_SEEDS,
        *APPRAISAL_SEEDS,
    ],
)
def test_the_package_agrees_with_the_oracle_or_refuses_by_name(seed):
    results = judged(draw_case(seed))
    outcomes = {result.outcome for result in results}
    assert outcomes.isdisjoint({comparison.WRONG, comparison.WARNED}), "\n".join(map(str, results))
    assert comparison.AGREED in outcomes


def test_a_package_that_is_slightly_wrong_is_caught(monkeypatch):
    ask = comparison.ask
    monkeypatch.setattr(comparison, "ask", lambda case, question: 1.01 * ask(case, question))
    results = [result for seed in SEEDS[:5] for result in judged(draw_case(seed))]
    assert np.mean([result.outcome == comparison.WRONG for result in results]) > 0.7


def solved(transitions, question):
    case = Case(0, Process(3, transitions), Study("panel"), ())
    return answers.answer(case, question).value


def test_the_oracle_matches_a_matrix_exponential():
    rates = {(0, 1): 0.3, (1, 0): 0.8, (1, 2): 0.4}
    transitions = tuple(Transition(*pair, Exponential(rate)) for pair, rate in rates.items())
    generator = np.array([[-0.3, 0.3, 0], [0.8, -1.2, 0.4], [0, 0, 0]])
    found = solved(transitions, Question("transition_probabilities", (2.0,)))
    np.testing.assert_allclose(found, expm(2 * generator).ravel(), atol=1e-8)


def test_the_oracle_adds_the_means_of_two_stays():
    first = Transition(0, 1, LogNormal(0.5, 0.7), reset=True)
    transitions = (first, replace(first, source=1, target=2, family=LogNormal(2.0, 3.0)))
    found = solved(transitions, Question("time_to_reach", (math.inf,), targets=(2,)))
    means = stats.lognorm.mean(1 / 0.7, scale=2) + stats.lognorm.mean(1 / 3, scale=0.5)
    assert found[0] == pytest.approx(means, rel=1e-4)
