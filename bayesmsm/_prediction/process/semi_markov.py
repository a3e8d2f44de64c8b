"""The course of a process with reset clocks: the first stay, and then all later ones."""

from __future__ import annotations

import numpy as np

from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.course import Course, Question, mixed
from bayesmsm._prediction.process.renewal import later_stays
from bayesmsm._prediction.process.renewal_for_life import later_stays_for_life
from bayesmsm._prediction.process.stays import as_course, open_graph, stay_totals

_RANGE = 6
"""Times this many times shorter than the horizon get a grid of their own."""


def semi_markov_course(hazards: BatchHazards, question: Question, fineness: int) -> Course:
    """Answer a question on grids of this fineness."""
    hazards = hazards.only(question.transitions)
    first = stay_totals(hazards, question, fineness)
    course = mixed(as_course(first, open_graph(question), question), question)
    elapsed = question.times - question.start
    waiting = np.isfinite(elapsed) & (elapsed > 0)
    while waiting.any():
        near = waiting & (elapsed * _RANGE >= elapsed[waiting].max())
        later = later_stays(hazards, question, elapsed[near], fineness)
        for total, part in zip(course, later, strict=True):
            if part.size:
                total[..., near] += part
        waiting &= ~near
    if question.for_life:
        later = mixed(later_stays_for_life(hazards, question, first, fineness), question)
        course.time[..., -1:] += later.time
        course.jumps[..., -1:] += later.jumps
    return course
