"""Several latent states may be reported as one."""

import numpy as np
import oracle
import pytest
from scipy.linalg import expm
from support import histories

import bayesmsm as bm
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.multi_state import MultiState
from bayesmsm._public import wrap

RATES = {"well -> ill": 0.3, "ill -> late": 0.8, "ill -> dead": 0.1, "late -> dead": 0.6}
GRAPH = StateGraph(list(RATES), phase_of={"late": "ill"})
MODEL = wrap(bm.Model, MultiState(GRAPH, misclassification=(), initial=None))
KNOWN = MODEL.at({f"rate[{name}]": rate for name, rate in RATES.items()})
Q = oracle.generator(4, {(0, 1): 0.3, (1, 2): 0.8, (1, 3): 0.1, (2, 3): 0.6})
REPORTED = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1]])


def test_a_row_stands_for_every_phase_of_its_state():
    data = histories([(0, "well"), (1, "ill"), (3, "ill"), (3.5, "dead")], exact_entry="dead")
    vector = expm(Q)[0] * REPORTED[:, 1] @ expm(2 * Q) * REPORTED[:, 1]
    assert MODEL.states == ("well", "ill", "dead")
    assert bm.log_likelihood(KNOWN, data) == pytest.approx(np.log(vector @ expm(Q / 2) @ Q[:, 3]))
    decoded = bm.hidden_states(KNOWN, data)
    assert (
        decoded["most_likely"].tolist()
        == decoded["recorded"].tolist()
        == ["well", "ill", "ill", "dead"]
    )
    np.testing.assert_allclose(decoded["P(ill)"], [0, 1, 1, 0])


def test_predictions_are_for_reported_states_entered_at_their_first_phase():
    expected = expm(2 * Q)[[0, 1, 3]] @ REPORTED
    np.testing.assert_allclose(bm.transition_probabilities(KNOWN, 2).estimate.squeeze(), expected)
    np.testing.assert_allclose(
        bm.occupancy(KNOWN, 2, initial="ill").estimate.squeeze(), expected[1]
    )
    np.testing.assert_allclose(bm.survival(KNOWN, 2).estimate.squeeze(), 1 - expected[:2, 2])
    times = np.linalg.inv(-Q[:3, :3])[:2] @ REPORTED[:3, :2]
    np.testing.assert_allclose(bm.time_in_state(KNOWN).estimate, times, atol=1e-9)


@pytest.mark.parametrize(
    "ask",
    [
        bm.expected_entries,
        bm.mean_sojourn,
        bm.next_state,
        bm.ever_reach,
        bm.cycle_matrices,
        lambda known: bm.hazard(known, 1),
        lambda known: bm.simulate(known, 5),
        lambda known: bm.log_likelihood(
            known, histories([(0, "well"), (1, "ill")], observed="exact")
        ),
    ],
)
def test_what_would_take_a_phase_for_a_state_is_refused(ask):
    with pytest.raises(bm.ModelError, match="several phases"):
        ask(KNOWN)
