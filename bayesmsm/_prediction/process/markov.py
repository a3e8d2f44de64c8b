"""The course of a Markov process, by the likelihood's fourth-order scheme."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.forecast import System, make_system, march
from bayesmsm._model.graph import StateGraph
from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.course import Course, Question, mixed
from bayesmsm._prediction.process.lifetime import accumulate, follow_for_life
from bayesmsm._prediction.process.periods import Periods
from bayesmsm._prediction.process.steps import make_steps


class _Flows(NamedTuple):
    """Flows between states, or from a state to a counter."""

    source: Ints
    target: Ints
    driver: Ints  # a transition; then time itself; then time at a further rate


def markov_course(hazards: BatchHazards, question: Question, fineness: int) -> Course:
    """Answer a question on a mesh of this fineness."""
    graph, hazards = question.graph, hazards.only(question.transitions)
    n, n_finite = len(graph.states), len(question.edges) - 1
    living = np.unique(graph.source[question.transitions])
    if question.wants_time and not question.for_life:
        living = np.arange(n)
    system = _system(graph, question, living)
    n_timed = len(living) if question.wants_time else 0
    timed = question.wants_time or question.discount > 0 or question.by_delay

    def follow(edges: Floats) -> tuple[Floats, Floats]:
        periods = Periods.of(question.origin, edges)
        steps = make_steps(hazards, graph, periods, fineness, timed=timed, n_read=n_finite)
        amounts, logs = steps.for_markov()
        rate = 1e-12 / edges[-1] if question.by_delay else question.discount
        if rate:
            amounts = np.concatenate([amounts, rate * amounts[:, -1:]], axis=1)
            logs = np.concatenate([logs, np.log(rate) + logs[:, -1:]], axis=1)
        size = len(system.graph.first_out) - 1
        out = np.empty((hazards.size, system.n_real, size, len(edges) - 1))
        march(system, amounts, logs, steps.closes, out)
        gains = out[:, :n, system.n_real :]
        return out[:, :n, :n], gains / rate if question.by_delay else gains

    probability, gains = follow_for_life(hazards, question, follow, lambda found: found[1:])
    totals, n_times = accumulate(gains, question), len(question.times)
    time = np.zeros((hazards.size, n, n if question.wants_time else 0, n_times))
    time[:, :, living[:n_timed]] = totals[:, :, :n_timed]
    return mixed(Course(probability[..., :n_times], time, totals[:, :, n_timed:]), question)


def _system(graph: StateGraph, question: Question, living: Ints) -> System:
    """The states and the counters that a question needs.

    Discounting is a move to one more state. To count jumps by their delay, subjects are marked at
    a tiny rate, by a move to a copy of their state. The chance of a mark by the time of a jump is
    then that rate times the delay, and only marked jumps are counted.
    """
    which, n_real, clock = question.transitions, len(graph.states), len(graph.names)
    source, target = graph.source[which], graph.target[which]
    flows, every = [_Flows(source, target, which)], np.ones(len(living), dtype=np.int64)
    if question.discount:
        flows.append(_Flows(living, n_real * every, (clock + 1) * every))
        n_real += 1
    if question.by_delay:
        marked = np.arange(len(graph.states))
        marked[living] = n_real + np.arange(len(living))
        source = marked[source]
        flows.append(_Flows(living, marked[living], (clock + 1) * every))
        flows.append(_Flows(source, marked[target], which))
        n_real += len(living)
    size = n_real
    if question.wants_time:
        flows.append(_Flows(living, size + np.arange(len(living)), clock * every))
        size += len(living)
    if question.wants_jumps:
        flows.append(_Flows(source, size + np.arange(len(which)), which))
        size += len(which)
    joined = _Flows(*(np.concatenate(part) for part in zip(*flows, strict=True)))
    return make_system(*joined, n_real=n_real, size=size)
