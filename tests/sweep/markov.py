"""Kolmogorov's forward equations, by extrapolation from implicit Euler steps.

Each step is solved by the elimination of Grassmann, Taksar and Heyman, which never subtracts, so
that rates may differ by any factor. Where they outgrow a float, the step is taken in logs.
"""

import math

import numpy as np
from numba import njit

from sweep.hazards import NOWHERE, kinks, log_hazard

# The layers of a solution. The last three are totals; MOMENT weights each entry by its time.
PROBABILITY, TIME, ENTRIES, MOMENT = range(4)
ORDER = 7
MOST_STEPS = 30_000
VAST = 140.0  # The log of a rate that needs a step in logs; entries are counted no faster.


@njit(error_model="numpy")
def _fill_log_rates(table, time, logs):
    """The last column is for going nowhere. Returns the largest."""
    size, largest = len(logs), -np.inf
    for source in range(size):
        for target in range(size + 1):
            logs[source, target] = -np.inf
    for row in range(len(table)):
        source, target = table[row].source, table[row].target
        target = size if target == NOWHERE else target
        value = min(log_hazard(table[row], time, time), 1e300)
        logs[source, target], largest = _add(logs[source, target], value), max(largest, value)
    return largest


@njit(error_model="numpy")
def _add(one, other):
    if min(one, other) == -np.inf:
        return max(one, other)
    return max(one, other) + math.log1p(math.exp(-abs(one - other)))


@njit(error_model="numpy")
def _through(entering, onward, leaving):
    """The log of a product over a quotient, cancelling the largest first."""
    return (max(entering, onward) - leaving) + min(entering, onward)


@njit(error_model="numpy")
def _eliminate_in_logs(logs, step, work):
    """The fastest states go first, so that vast logs cancel exactly. Returns their order."""
    size = len(logs)
    for source in range(size):
        for target in range(size + 1):
            work[source, target] = math.log(step) + logs[source, target]
        work[source, size] = _add(work[source, size], 0.0)
    order, rank = np.empty(size, np.int64), np.full(size + 1, size)
    for place in range(size):
        pivot, diagonal = -1, -np.inf
        for source in range(size):
            leaving = -np.inf
            for target in range(size + 1):
                if rank[source] == size and rank[target] == size and target != source:
                    leaving = _add(leaving, work[source, target])
            if leaving > diagonal:
                pivot, diagonal = source, leaving
        order[place], rank[pivot], work[pivot, pivot] = pivot, place, diagonal
        for source in range(size):
            for target in range(size + 1):
                if rank[source] == size and rank[target] == size:
                    passed = _through(work[source, pivot], work[pivot, target], diagonal)
                    work[source, target] = _add(work[source, target], passed)
    return order, rank


@njit(error_model="numpy")
def _euler_step_in_logs(solution, logs, time, step, work):
    """As `_euler_step`."""
    size = len(logs)
    order, rank = _eliminate_in_logs(logs, step, work)
    # A state's chance, and the flow out of it, can differ too vastly to find one from the other.
    chance, outflow = np.empty(size), np.empty(size)
    for first in range(size):
        for state in order:
            outflow[state] = np.log(solution[PROBABILITY, first, state])
            for other in order[: rank[state]]:
                share = work[other, state] - work[other, other]
                outflow[state] = _add(outflow[state], outflow[other] + share)
        for state in order[::-1]:
            chance[state] = outflow[state] - work[state, state]
            for other in order[rank[state] + 1 :]:
                entering = work[other, state]
                chance[state] = _add(chance[state], chance[other] + (entering - work[state, state]))
                share = entering - work[other, other]
                outflow[state] = _add(outflow[state], outflow[other] + share)
            solution[PROBABILITY, first, state] = math.exp(chance[state])
            solution[TIME, first, state] += step * math.exp(chance[state])
            for other in range(size):
                amount = math.log(step) + logs[state, other]
                log_flow = chance[state] + amount
                if abs(outflow[state]) < abs(chance[state]):
                    log_flow = outflow[state] + (amount - work[state, state])
                flow = math.exp(min(log_flow, VAST + math.log(step)))
                solution[ENTRIES, first, other] += flow
                solution[MOMENT, first, other] += flow * time


@njit(error_model="numpy")
def _euler_step(solution, rates, time, step, work):
    """Multiply the probabilities by the inverse of `I - step Q`, and add to the totals."""
    size = len(rates)
    for source in range(size):
        for target in range(size + 1):
            work[source, target] = step * rates[source, target]
        work[source, size] += 1
    for pivot in range(size):
        diagonal = 0.0
        for target in range(pivot + 1, size + 1):
            diagonal += work[pivot, target]
        work[pivot, pivot] = diagonal
        for source in range(pivot + 1, size):
            work[source, pivot] /= diagonal
            for target in range(pivot + 1, size + 1):
                work[source, target] += work[source, pivot] * work[pivot, target]
    for first in range(size):
        for state in range(size):
            total = solution[PROBABILITY, first, state]
            for other in range(state):
                total += solution[PROBABILITY, first, other] * work[other, state]
            solution[PROBABILITY, first, state] = total / work[state, state]
        for state in range(size - 1, -1, -1):
            chance = solution[PROBABILITY, first, state]
            for other in range(state + 1, size):
                chance += solution[PROBABILITY, first, other] * work[other, state]
            solution[PROBABILITY, first, state] = chance
            solution[TIME, first, state] += step * chance
            for other in range(size if chance else 0):
                flow = step * rates[state, other] * chance
                solution[ENTRIES, first, other] += flow
                solution[MOMENT, first, other] += flow * time


@njit(error_model="numpy")
def _extrapolate(table, chances, begin, end):
    """The probabilities at `end` and the totals since `begin`, to the two highest orders."""
    size = len(chances)
    rates, work = np.empty((size, size + 1)), np.empty((size, size + 1))
    tableau = np.zeros((ORDER, 4, size, size))
    flat = tableau.reshape(ORDER, 4 * size * size)
    for level in range(ORDER):
        for cell in range(size * size):
            flat[level, cell] = chances[cell // size, cell % size]
        step, solution = (end - begin) / (level + 1), tableau[level]
        for count in range(level + 1):
            # Just short of the end, where a hazard may jump.
            time = min(begin + (count + 1) * step, end * (1 - 3e-16))
            if _fill_log_rates(table, time, rates) > VAST:
                _euler_step_in_logs(solution, rates, time, step, work)
                continue
            for source in range(size):
                for target in range(size + 1):
                    rates[source, target] = math.exp(rates[source, target])
            _euler_step(solution, rates, time, step, work)
        for lower in range(level - 1, -1, -1):
            factor = (lower + 1) / (level - lower)
            for cell in range(flat.shape[1]):
                change = flat[lower + 1, cell] - flat[lower, cell]
                flat[lower, cell] = flat[lower + 1, cell] + factor * change
    return tableau[0], tableau[1]


@njit(error_model="numpy")
def _error(best, second, current, time, unit, tolerance, floor, follow_tails):
    """The largest error, as a multiple of what is allowed."""
    worst = 0.0
    for layer in range(4):
        least = floor * (unit if layer in (TIME, MOMENT) else 1.0)
        for first in range(best.shape[1]):
            for state in range(best.shape[2]):
                new, old = best[layer, first, state], current[layer, first, state]
                allowed = tolerance * (max(abs(new), old) + least)
                if follow_tails and layer == PROBABILITY and old > 1e-150 and new < old:
                    # A tiny share that stays for long enough still adds to the mean.
                    matters = old + 1e-3 * current[TIME, first, state] / time
                    allowed = min(allowed, tolerance * matters, 1e-3 * old)
                error = abs(new - second[layer, first, state]) / allowed
                worst = max(worst, error) if error < np.inf else 1e100
    return worst


@njit(error_model="numpy")
def _integrate(table, stops, current, unit, tolerance, floor, follow_tails):
    """At each stop, the probabilities and the totals since the stop before. NaN on giving up."""
    size = current.shape[1]
    results = np.zeros((len(stops), 4, size, size))
    time, step, steps = 0.0, 1e-8 * min(unit, stops[0]), 0
    for index in range(len(stops)):
        while time < stops[index]:
            end = min(time + step, stops[index])
            best, second = _extrapolate(table, current[PROBABILITY], time, end)
            error = _error(best, second, current, end, unit, tolerance, floor, follow_tails)
            shortest = max(1e-13 * time, 1e-250)
            step = (end - time) * min(4.0, max(0.05, 0.8 * (error + 1e-30) ** (-1 / ORDER)))
            step, steps = max(step, shortest), steps + 1
            if steps > MOST_STEPS:
                results.fill(np.nan)
                return results
            if error > 1 and end - time > 2 * shortest:
                continue
            time = end
            for cell in range(size * size):
                first, state = cell // size, cell % size
                chance = best[PROBABILITY, first, state]
                current[PROBABILITY, first, state] = chance if chance > 1e-150 else 0.0
                results[index, PROBABILITY, first, state] = current[PROBABILITY, first, state]
                for layer in range(1, 4):
                    current[layer, first, state] += best[layer, first, state]
                    results[index, layer, first, state] += best[layer, first, state]
    return results


def _solve(table, process, spans, fine, floor, follow_tails):
    inner = kinks(table)
    stops = np.unique(np.r_[spans, inner[inner < max(spans)]])
    current = np.zeros((4, process.n_states, process.n_states))
    current[PROBABILITY] = np.eye(process.n_states)
    tolerance, floor = (1e-9, floor / 100) if fine else (1e-7, floor)
    unit = min(process.stay, stops[-1])
    return stops, _integrate(table, stops, current, unit, tolerance, floor, follow_tails)


def solve(table, process, spans, fine, floor=1e-5):
    """By span, layer, first state and state. Values above `floor` keep their relative accuracy."""
    stops, results = _solve(table, process, spans, fine, floor, False)
    results[:, TIME:] = results[:, TIME:].cumsum(axis=0)
    return results[stops.searchsorted(spans)]


def solve_for_life(table, process, fine):
    """Totals by layer, first state and state.

    So far out, whatever remains follows a power law, and its totals over spans that grow
    geometrically are a geometric series. That is summed, or seen to diverge.
    """
    far = process.stay * (1e100 if fine else 1e70)
    _, results = _solve(table, process, far * np.array([1e-10, 1e-5, 1]), fine, 1e-5, True)
    before, last = results[-2], results[-1]
    with np.errstate(all="ignore"):
        ratio = np.where((last > 0) & (before > 0), last / before, 0)
        return results.sum(axis=0) + np.where(ratio > 0.999, np.inf, last * ratio / (1 - ratio))
