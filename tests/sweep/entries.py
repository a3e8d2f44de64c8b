"""The likelihood where nobody saw some stays begin, by cohorts that enter in the middle of cells.

Each cohort is thinned by its own survival. The error falls about as the square of the cells, so
two meshes are extrapolated. Masses have a column for all the rows together, and then one for each
row and state, in which that row is known to be in that state.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import betainc

from sweep import hazards, measurements
from sweep.ages import rule
from sweep.families import Exponential
from sweep.likelihood import ends_in_jump, log_first, reading_of
from sweep.phases import with_phases_as_states
from sweep.wrappers import Wrappers

POINTS, WEIGHTS = np.polynomial.legendre.leggauss(3)
DEPTHS = np.r_[np.arange(0.5, 6, 0.5), np.arange(6, 70, 1.5)]


def _follow(table, edges):
    """From elapsed time 0: the chance of each exit in each cell, and of none at all."""
    if not len(table) or not edges[-1]:
        return np.zeros((len(table), len(edges) - 1)), 1.0
    inner = hazards.kinks(table)
    cuts = np.unique(np.r_[edges[1:], edges[-1] * np.exp(-DEPTHS), inner[inner < edges[-1]]])
    logs = np.log(cuts[cuts > 0])
    halves = np.diff(logs)[:, None] / 2
    times = np.exp(logs[:-1, None] + halves * (POINTS + 1))
    rates = np.exp(np.minimum(hazards.log_hazards(table, times.ravel()), 300))
    amounts = (rates.reshape(len(table), *times.shape) * times * halves) @ WEIGHTS
    totals = amounts.sum(axis=0)
    staying = np.exp(-np.r_[0, totals.cumsum()])
    exits = amounts / np.maximum(totals, 1e-300) * staying[:-1] * -np.expm1(-totals)
    cell = np.clip(edges.searchsorted(times[:, 1]) - 1, 0, len(edges) - 2)
    return np.array([np.bincount(cell, own, len(edges) - 1) for own in exits]), staying[-1]


def _first_cohorts(process, latent, reported, subject, n_cells):
    """Each as its state, its time of entry, and its share of the reported state."""
    row = subject.rows[0]
    if not process.ongoing:
        entered = row.time if subject.entered is None else subject.entered
        return [(state, entered, 1.0) for state in range(process.n_states)]
    cohorts, (ages, weights) = [], rule(latent, row.person, 1 / n_cells)
    for state in range(process.n_states):
        own, arriving = [], 1.0
        for phase in np.flatnonzero(reported == state):
            exits = latent.leaving([phase])
            if exits.semi_markov:
                own += zip([phase] * len(ages), row.time - ages, weights[:, phase], strict=True)
                continue
            table = hazards.tabulate(exits, row.person, row.time)
            rates = np.exp(hazards.log_hazards(table, np.ones(1)))[:, 0]
            leaving = rates.sum() or 1.0
            own.append((phase, row.time, arriving / leaving))
            arriving *= rates[reported[table["target"]] == state].sum() / leaving
        total = sum(share for *_, share in own)
        cohorts += [
            (phase, time, share / total) for phase, time, share in own if share > 1e-9 * total
        ]
    return cohorts


def _cells(latent, person, start, gap, n_cells):
    """Edges that crowd towards each end of a gap, and towards every kink of the date within it."""
    by_date = [
        replace(
            each, family=Exponential(1.0), wrappers=Wrappers(background=each.wrappers.background)
        )
        if each.reset
        else each
        for each in latent.transitions
    ]
    inner = hazards.kinks(
        hazards.tabulate(replace(latent, transitions=tuple(by_date)), person, start)
    )
    bounds = np.r_[0, inner[inner < gap], gap]
    steps = betainc(3, 3, np.linspace(0, 1, n_cells + 1))
    return np.unique([low + (high - low) * steps for low, high in pairwise(bounds)])


def _through_gap(latent, reported, study, rows, cohorts, n_cells):
    """Cohorts, as their state, time of entry and masses, from the last row but one to the last."""
    before, row = rows[-2:]
    study = measurements.as_watched(study, row)
    latent = measurements.with_visits(latent, study, reported)
    gap, jumps = row.time - before.time, ends_in_jump(study, rows[:-1], row)
    dated = jumps and row.scheme == "exact" and set(row.states) <= set(study.dated)
    exact = row.scheme in ("exact", "jump") and not dated
    edges = _cells(latent, before.person, before.time, gap, n_cells)
    size, width = latent.n_states, len(cohorts[0][2])
    arrivals, jumped, later = np.zeros((size, len(edges) - 1, width)), np.zeros((size, width)), []
    earlier = [(each.time, each.person) for each in rows[:-1]]

    def course(state, entered, begin, own_edges):
        """Its unseen exits by cell and target, its chance of staying, and its dated jumps."""
        start = before.time + begin
        already = 0.0 if begin else start - entered
        table = hazards.tabulate(
            latent.leaving([state]), before.person, start, already, earlier=earlier
        )
        exits, staying = _follow(table, own_edges)
        unseen, at_row = np.zeros((size, len(own_edges) - 1)), np.zeros(size)
        rates = np.exp(np.minimum(hazards.log_hazards(table, own_edges[-1:])[:, 0], 300))
        for target, own, rate in zip(table["target"], exits, rates, strict=True):
            if target == state:  # a visit
                continue
            if reported[target] == reported[state] or not (exact or target in study.dated):
                unseen[target] = own
            at_row[target] = rate * (reported[target] != reported[state])
        return unseen, staying, at_row

    def carry(state, entered, masses, found, first_cell):
        unseen, staying, at_row = found
        arrivals[:, first_cell:] += unseen[..., None] * masses
        jumped[:] += at_row[:, None] * staying * masses
        later.append((state, entered, staying * masses))

    for state, entered, masses in cohorts:
        carry(state, entered, masses, course(state, entered, 0.0, edges), 0)
    for cell, middle in enumerate((edges[:-1] + edges[1:]) / 2 if arrivals.any() else []):
        own_edges, time = np.r_[0, edges[cell + 1 :] - middle], before.time + middle
        found = [course(state, time, middle, own_edges) for state in range(size)]
        again = np.array([unseen[:, 0] for unseen, _, _ in found])
        entries = np.linalg.solve(np.eye(size) - again.T, arrivals[:, cell])
        for state in np.flatnonzero(entries[:, 0] > 0):
            carry(state, time, entries[state], found[state], cell)
    if jumps:
        later = [(state, row.time, masses) for state, masses in enumerate(jumped)]
    return later, exact and not jumps


def _subject(process, study, subject, n_cells):
    """The log-likelihood, and each row's probabilities of the reported states."""
    latent, reported = with_phases_as_states(process)
    rows, n = subject.rows, process.n_states

    def weighted(cohorts, index, weights):
        allowed = np.ones((n, 1 + len(rows) * n))
        allowed[:, 1 + index * n : 1 + (index + 1) * n] = np.eye(n)
        factors = (weights[:, None] * allowed)[reported]
        every = [(state, entered, masses * factors[state]) for state, entered, masses in cohorts]
        return [cohort for cohort in every if cohort[2][0] > 0]

    first = _first_cohorts(process, latent, reported, subject, n_cells)
    cohorts = weighted(first, 0, np.exp(log_first(process, study, rows[0])))
    for index in range(1, len(rows)):
        if not cohorts:
            break
        cohorts, is_held = _through_gap(
            latent, reported, study, rows[: index + 1], cohorts, n_cells
        )
        reading = np.ones(n) if is_held else reading_of(process, study, rows[index])
        measured = measurements.log_weights(process, study, rows[index - 1], rows[index])
        cohorts = weighted(cohorts, index, reading * np.exp(measured))
    if not cohorts:  # histories are possible by construction, so this is underflow
        return math.nan, np.full((len(rows), n), math.nan)
    totals = sum(masses for *_, masses in cohorts)
    return math.log(totals[0]), totals[1:].reshape(len(rows), n) / totals[0]


def smooth(process, study, least_cells):
    """Two extrapolations, from three meshes: each a log-likelihood and the rows' probabilities."""
    found = []
    for n_cells in (least_cells, 2 * least_cells, 4 * least_cells):
        logs, chances = zip(
            *(_subject(process, study, each, n_cells) for each in study.subjects), strict=True
        )
        found.append((np.dot(logs, [each.weight for each in study.subjects]), np.vstack(chances)))
    return [
        tuple((4 * fine - coarse) / 3 for coarse, fine in zip(*pair, strict=True))
        for pair in pairwise(found)
    ]
