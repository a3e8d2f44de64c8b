"""One transition of a random case, seen at visits, and given to the package as intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmsm as bm
from sweep import answers, comparison
from sweep.cases import Question, Study
from sweep.drawing import draw_case
from sweep.histories import draw_subject

QUESTION = Question("log_likelihood")


def one_event(seed):
    """Each subject keeps their first covariates, since an interval has room for no others."""
    case, random = draw_case(seed), np.random.default_rng([seed, 1])
    first = case.process.transitions[0]
    origin = 0.0 if first.reset else case.process.origin
    only = replace(first, source=0, target=1, reset=False)
    process = replace(case.process, n_states=2, transitions=(only,), origin=origin)
    process = replace(process, shared_shape=False)
    levels = sorted({"a", *(term.level for term in only.terms if term.level)})
    subjects = []
    for level in levels * 4:
        subject = draw_subject(random, process, Study("entry"), level, levels)
        rows = tuple(replace(row, person=subject.rows[0].person) for row in subject.rows)
        if len(rows) > 1:
            subjects.append(replace(subject, rows=rows))
    return replace(case, process=process, study=Study("entry", tuple(subjects)))


def as_interval(subject):
    first, last = subject.rows[0], subject.rows[-1]
    last_free = max(row.time for row in subject.rows if row.states == (0,))
    return {
        "start": first.time,
        "left": last.time if last.scheme == "entry" else last_free,
        "right": last.time if last.states == (1,) else None,
        "weight": subject.weight,
        **first.person,
    }


def as_intervals(study):
    table = pd.DataFrame(map(as_interval, study.subjects))
    return bm.Histories.from_interval(
        table, left="left", right="right", start="start", weight="weight", states=[1, 2]
    )


@pytest.mark.parametrize("seed", range(5000, 5030))
def test_intervals_have_the_likelihood_of_the_visits_that_they_summarise(seed, monkeypatch):
    monkeypatch.setattr(comparison, "build_histories", as_intervals)
    case = one_event(seed)
    result = comparison.compare(case, QUESTION, answers.answer(case, QUESTION))
    assert result.outcome in (comparison.AGREED, comparison.REFUSED), result
