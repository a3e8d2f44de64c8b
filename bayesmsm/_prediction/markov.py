"""The course of a Markov process, by the likelihood's fourth-order scheme."""

from __future__ import annotations

import numpy as np

from bayesmsm._kernels.forecast import System, march
from bayesmsm._kernels.uniformisation import make_graph
from bayesmsm._prediction.course import Course, Question, accumulate, mixed, periods
from bayesmsm._prediction.hazards import Hazards


def markov_course(hazards: Hazards, question: Question, cells: int) -> Course:
    """Answer a question on a mesh of about so many cells."""
    graph, which = hazards.structure.graph, question.transitions
    n, clock = len(graph.states), len(graph.names)
    source, target = graph.source[which], graph.target[which]
    endless = np.isinf(question.times[-1])
    living = np.arange(n) if question.wants_time and not endless else np.unique(source)
    n_real = n + bool(question.discount)  # discounting is a move to one more state
    timed = living if question.wants_time else living[:0]
    counted = which if question.wants_jumps else which[:0]
    flows = [
        (source, target, which),
        (timed, n_real + np.arange(len(timed)), np.full(len(timed), clock)),
        (graph.source[counted], n_real + len(timed) + np.arange(len(counted)), counted),
    ]
    if question.discount:
        flows.append((living, np.full(len(living), n), np.full(len(living), clock + 1)))
    origins, ends, driver = (np.concatenate(part) for part in zip(*flows, strict=True))
    size = n_real + len(timed) + len(counted)

    typical = hazards.typical_time(question.start, question.entered) if endless else 0.0
    edges, outputs = periods(question, typical)
    amounts, closes = hazards.steps(
        edges, question.entered, cells, timed=question.wants_time or question.discount > 0
    )
    if question.discount:
        amounts = np.concatenate([amounts, question.discount * amounts[:, -1:]], axis=1)
    out = np.empty((hazards.size, n_real, size, len(edges) - 1))
    march(System(make_graph(origins, ends, size), n_real, driver), amounts, closes, out)

    totals = accumulate(out[:, :n, n_real:], question, outputs)
    time = np.zeros((hazards.size, n, n if question.wants_time else 0, len(outputs)))
    time[:, :, timed] = totals[:, :, : len(timed)]
    probability = out[:, :n, :n][..., outputs] if endless else out[:, :n, :n]
    return mixed(Course(probability, time, totals[:, :, len(timed) :]), question)
