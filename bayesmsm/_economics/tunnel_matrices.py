"""Cycle matrices for each time in state, where the date matters too, or where people differ.

Within a cycle, a first stay of any age is followed by the same later stays. Those are found once,
from the cycle's end backwards, for entries at the nodes of a grid. Each exit is shared between the
two nodes about it so as to keep its mean time. That leaves an error of second order, which is
removed by extrapolating from two grids. The nodes crowd towards both ends of the cycle, where a
hazard may be infinite: at time zero, and in the stays that have only just begun when it closes.
"""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._kernels.renewal import Stay
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.process.course import Question
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.markov import markov_course
from bayesmsm._prediction.process.periods import Start
from bayesmsm._prediction.process.phases import shares_after
from bayesmsm._prediction.process.stays import follow_each

_CELLS_TO_A_FINENESS = 16
"""A stay's own mesh is of fourth order, so it is refined only once the grid has so many cells."""


def by_cycle_and_tunnel(
    forecast: Forecast, hazards: Hazards, times: Floats, length: float, fineness: int
) -> Floats:
    """For cycles that start at these times: (batch, from, to, tunnel, cycle), or 0 if unreached."""
    graph, n = forecast.graph, len(times)
    is_part = (graph.reported_as[:, None] == np.arange(len(graph.reported))).astype(float)
    # The share of each phase in its state, among those who entered at the start of each cycle.
    phases = [
        shares_after(hazards, graph, time, times[k:] - time, fineness) if graph.has_phases else None
        for k, time in enumerate(times)
    ]
    out = np.zeros((hazards.size, len(graph.reported), len(graph.reported), n, n))
    for cycle, time in enumerate(times):
        question = forecast.at(time + length)._replace(start=time, entered=time)
        if forecast.tied.has_reset:
            latent = _extrapolated(hazards, question, times[: cycle + 1] - times[0], fineness)
        else:
            course = markov_course(hazards, question, fineness)
            latent = np.repeat(course.probability[None, ..., 0], cycle + 1, axis=0)
        for age, matrix in enumerate(latent):
            shares = phases[cycle - age]
            mixed = matrix if shares is None else shares[age].T[..., None] * matrix
            out[..., age, cycle] = is_part.T @ mixed @ is_part
    return out


def _extrapolated(hazards: Hazards, question: Question, ages: Floats, fineness: int) -> Floats:
    """`_by_age` for cells of no length, by Richardson's rule."""
    coarse = _by_age(hazards, question, ages, fineness)
    fine = _by_age(hazards, question, ages, 2 * fineness)
    matrices = np.maximum(fine + (fine - coarse) / 3, 0.0)
    return np.asarray(matrices / matrices.sum(axis=-1, keepdims=True))


def _by_age(hazards: Hazards, question: Question, ages: Floats, n_cells: int) -> Floats:
    """Over one cycle, after each time already spent in the state: (age, batch, from, to)."""
    graph, n_states = question.graph, len(question.graph.states)
    length = question.times[0] - question.start
    nodes = length * np.sin(np.linspace(0, np.pi / 2, n_cells + 1)) ** 2
    widths, identity = np.diff(nodes), np.eye(n_states)
    courses = [(Start(question.start + nodes[k]), nodes[k:] - nodes[k]) for k in range(n_cells)][
        ::-1
    ]
    courses += [(Start(question.start, age), nodes) for age in ages]
    onward = np.zeros((len(nodes), hazards.size, n_states, n_states))
    onward[-1] = identity

    def ends(stay: Stay, first: int) -> tuple[Floats, Floats]:
        """Where a stay leads through later nodes; and its exits at its own first node."""
        early = np.minimum(stay.lead / widths[first:, None], stay.exits)
        later = stay.exits - early
        later[:, :-1] += early[:, 1:]
        found, at_once = stay.survival[:, -1].T[..., None] * identity, np.zeros(onward.shape[1:])
        for j, (source, target) in enumerate(zip(graph.source, graph.target, strict=True)):
            found[:, source] += np.einsum("nb,nbs->bs", later[j], onward[first + 1 :, :, target])
            at_once[:, source, target] = early[j, 0]
        return found, at_once

    stays = follow_each(hazards, question, courses, max(1, n_cells // _CELLS_TO_A_FINENESS))
    for node in reversed(range(n_cells)):
        found, at_once = ends(next(stays), node)
        onward[node] = np.linalg.solve(identity - at_once, found)
    firsts = (ends(stay, 0) for stay in stays)
    return np.array([found + at_once @ onward[0] for found, at_once in firsts])


def with_shares(matrices: Floats, initial: Floats) -> Floats:
    """The matrices, and then each row times the share of a cohort that takes it, on a second axis.

    They are of shape (batch, from, to, tunnel, cycle). One tunnel stands for all.
    """
    size, n_states, _, n_tunnels, n_cycles = matrices.shape
    flows, shares = np.empty(matrices.shape), np.zeros((size, n_states, n_tunnels))
    shares[..., 0] = initial
    for cycle in range(n_cycles):
        flows[..., cycle] = moving = matrices[..., cycle] * shares[:, :, None]
        shares = np.zeros(shares.shape)
        shares[..., 1:] = np.einsum("bsst->bst", moving)[..., :-1]
        entering = moving if n_tunnels == 1 else moving * (1 - np.eye(n_states))[..., None]
        shares[..., 0] = entering.sum(axis=(1, 3))
    return np.stack([matrices, flows], axis=1)
