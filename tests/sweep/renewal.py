"""Totals under reset or mixed clocks, from the backward renewal equation.

The value of entering a state at some time is what the stay earns, plus the value of the entry that
ends it. Values are polynomials on panels, found by collocation from the horizon back to the start.
A panel is shortened until it joins the one after it. Each stay is integrated in log time.
"""

import math

import numpy as np
from numba import njit
from numpy.polynomial import legendre

from sweep.ages import over_first_stay
from sweep.hazards import NOWHERE, kinks, log_hazard, tabulate
from sweep.markov import ENTRIES, MOMENT, PROBABILITY, TIME, VAST

SIZE = 6
MOST_PANELS = 400

# Radau's points on [0, 1), which keep the collocation stable when stays are short.
NODES = np.r_[0, (np.sort(legendre.legroots([0] * (SIZE - 1) + [1, 1]).real)[1:] + 1) / 2]
BASIS = np.linalg.inv(np.vander(NODES, increasing=True))
AT_RIGHT_EDGE = BASIS.sum(axis=0)

# Gauss's rule on [0, 1]. The two ends are sampled too, to test the polynomial through its points.
_points, _weights = legendre.leggauss(SIZE)
POINTS, WEIGHTS = np.r_[(_points + 1) / 2, 1e-6, 1 - 1e-6], _weights / 2
_powers = np.vander(POINTS, SIZE, increasing=True)
TO_ENDS = _powers[SIZE:] @ np.linalg.inv(_powers[:SIZE])
TO_INTEGRALS = (_powers * POINTS[:, None] / np.arange(1, SIZE + 1)) @ np.linalg.inv(_powers[:SIZE])


@njit(error_model="numpy")
def _sample(exits, entry, begin, width, shift, lengths, slopes):
    """Fill in the hazards per unit of log time over a cell; give their integral and its error."""
    total, error = 0.0, 0.0
    for point in range(SIZE + 2):
        log_length = begin + width * POINTS[point]
        lengths[point] = length = math.exp(log_length)
        for row in range(len(exits)):
            value = log_hazard(exits[row], entry + length, length) - shift + log_length
            slopes[row, point] = math.exp(min(value, 300.0))
    for row in range(len(exits)):
        left, right = slopes[row, SIZE], slopes[row, SIZE + 1]
        for point in range(SIZE):
            total += WEIGHTS[point] * slopes[row, point]
            left -= TO_ENDS[0, point] * slopes[row, point]
            right -= TO_ENDS[1, point] * slopes[row, point]
        error += abs(left) + abs(right)
    return total * width, error * width


@njit(error_model="numpy")
def _first_length(exits, entry, length):
    """A length of stay that almost everyone exceeds."""
    for row in range(len(exits)):
        while length > 1e-200:
            if log_hazard(exits[row], entry + length, length) + math.log(length) < -18:
                break
            length /= 30
    return length


@njit(error_model="numpy")
def _spread(exits, lengths, slopes, width, lost, alive, offset, panel_width, panel, weights):
    """Share those `lost` in a cell among the nodes of the next entry; give the time spent."""
    total, time = 1e-300, 0.0
    for point in range(SIZE):
        passed = 0.0
        for other in range(SIZE):
            for row in range(len(exits)):
                passed += TO_INTEGRALS[point, other] * slopes[row, other]
        share = WEIGHTS[point] * math.exp(-max(passed, 0.0) * width)
        time += share * lengths[point]
        slopes[len(exits), point] = share
        for row in range(len(exits)):
            total += share * slopes[row, point]
    for point in range(SIZE):
        place = (offset + lengths[point]) / panel_width
        for node in range(SIZE):
            basis = 0.0
            for power in range(SIZE - 1, -1, -1):
                basis = basis * place + BASIS[power, node]
            basis *= slopes[len(exits), point] * lost / total
            for row in range(len(exits)):
                target, weight = exits[row].target, basis * slopes[row, point]
                if target != NOWHERE:
                    weights[0, panel, target, node] += weight
                    weights[1, panel, target, node] += weight * lengths[point]
    return alive * time * width


@njit(error_model="numpy")
def _follow_stay(exits, entry, edges, forward_kinks, own_kinks, unit, longest, tolerance, weights):
    """Give the chance of staying to the horizon `edges[0]`, and the mean time until leaving.

    `weights` receives the chance of each next entry, by panel, state and node; and in a second
    layer the same, times the length of the stay.
    """
    limit, panel = min(edges[0] - entry, longest), len(edges) - 2
    if len(exits) == 0:
        return 1.0, limit
    length, shift = 1e-7 * min(unit, limit), 0.0
    for row in range(len(exits)):
        if entry > 0 and not exits[row].restarts:
            shift = max(shift, log_hazard(exits[row], entry, length) - VAST)
    # With a shift the state is left at once, and its exits keep their proportions.
    length = math.exp(-VAST - 20) if shift > 0 else _first_length(exits, entry, length)
    lengths, slopes = np.empty(SIZE + 2), np.empty((len(exits) + 1, SIZE + 2))
    alive, time, width = 1.0, length, 4.0
    for _ in range(20_000):
        past = length * (1 + 1e-12)
        if past >= limit:
            return alive, time
        while panel > 0 and edges[panel] - entry <= past:
            panel -= 1
        stop = min(edges[panel] - entry, limit)
        for kink in forward_kinks:
            stop = min(stop, kink - entry) if kink - entry > past else stop
        for kink in own_kinks:
            stop = min(stop, kink) if kink > past else stop
        panel_width = edges[panel] - edges[panel + 1]
        used = min(width, 4.0 if length < 1e-3 * panel_width else 2.0, math.log(stop / length))
        total, error = _sample(exits, entry, math.log(length), used, shift, lengths, slopes)
        end = length * math.exp(used)
        importance = max(alive, alive * end / (time + alive * end))
        excess = max((error * max(importance, 1e-3) / tolerance) ** (1 / 7), total / 3, 1e-9)
        if excess > 1 and used > 1e-9:
            width = used * max(0.25, 0.8 / excess)
            continue
        width = max(width if used < width else 0.0, used * min(2.0, 0.85 / excess))
        lost, offset = -alive * math.expm1(-total), entry - edges[panel + 1]
        if importance < 1e-9 and total > 2 * used:
            lost = alive
        time += _spread(
            exits, lengths, slopes, used, lost, alive, offset, panel_width, panel, weights
        )
        if lost == alive:
            return 0.0, time
        alive, length = alive * math.exp(-total), end
    return np.nan, np.nan


class _Equation:
    """The values of entering each state. Columns are the states that earn."""

    def __init__(self, process, person, question, layer, fine):
        self.process, self.layer, self.size = process, layer, process.n_states
        self.tolerance, self.longest = (3e-5, 1e100) if fine else (5e-4, 1e50)
        # A tiny loss at each jump keeps the equations solvable where jumps never end.
        self.kept = 1 - (1e-10 if fine else 1e-8)
        table = tabulate(
            process, person, question.start, discount=question.discount, later_stays=True
        )
        self.later, self.kinks = self.by_state(table), kinks(table)

    def by_state(self, table):
        exits = [table[table["source"] == state] for state in range(self.size)]
        return [(own, kinks(own), kinks(own, restarting=True)) for own in exits]

    def _stays(self, tables, entries, edges):
        """The weights of next entries, and what is earned before them, by state and entry."""
        edges, size = np.array(edges), self.size
        weights = np.zeros((size, len(entries), 2, len(edges) - 1, size, SIZE))
        earned = np.zeros((size, len(entries), size))
        settings = self.process.stay, self.longest * self.process.stay, self.tolerance * 10
        for state, (exits, *own_kinks) in enumerate(tables):
            for node, entry in enumerate(entries):
                stay = _follow_stay(
                    exits, entry, edges, *own_kinks, *settings, weights[state, node]
                )
                if self.layer in (PROBABILITY, TIME):
                    earned[state, node, state] = stay[self.layer]
        if self.layer in (ENTRIES, MOMENT):
            earned = weights[:, :, 0].sum(axis=(2, 4))
        rows = size * len(entries)
        return weights.reshape(rows, 2, -1), earned.reshape(rows, size)

    def values(self, tables, entries, edges, known):
        """By state, entry and column: totals, and for MOMENT a second set weighted by time.

        `known` holds the values at the nodes of later panels, and any others are solved for.
        """
        weights, earned = self._stays(tables, entries, edges)
        chances, lengths, count = self.kept * weights[:, 0], weights[:, 1], len(known)
        system = np.eye(len(earned))
        if count < chances.shape[1]:
            system -= chances[:, count:]
        totals = np.linalg.solve(system, earned + chances[:, :count] @ known[:, : self.size])
        if self.layer == MOMENT:
            following = np.r_[known[:, : self.size], totals][: chances.shape[1]]
            entered = np.eye(self.size)[np.arange(len(following)) // SIZE % self.size]
            earned = lengths @ (following + entered) + chances[:, :count] @ known[:, self.size :]
            totals = np.c_[totals, np.linalg.solve(system, earned)]
        return totals.reshape(self.size, len(entries), -1)


def _march(equation, edges, known, following):
    """Add panels until they reach the start, and give the values at all of their nodes."""
    unit = min(equation.process.stay, edges[0])
    floors = {PROBABILITY: [0.1], TIME: [0.1 * unit], ENTRIES: [0.1], MOMENT: [1e-3, 1e-3 * unit]}
    floor = np.repeat(floors[equation.layer], equation.size)
    width = edges[-1] if len(known) else unit / 10
    for _ in range(2 * MOST_PANELS):
        right = edges[-1]
        if right == 0 or len(edges) > MOST_PANELS:
            break
        least = right / 8 if right > unit / 100 else 0.0
        left = max(right - width, least, *equation.kinks[equation.kinks < right])
        width = right - left
        values = equation.values(equation.later, left + width * NODES, [*edges, left], known)
        gap = np.abs(AT_RIGHT_EDGE @ values - following) / (np.abs(following) + floor)
        # Few entries fall in a very short panel, so it may be less accurate.
        allowed = equation.tolerance * max(1, 0.03 * min(unit, right) / width)
        excess = (gap.max() / allowed + 1e-12) ** (1 / SIZE)
        if not math.isfinite(excess):
            break
        if excess > 1 and width > max(1e-9 * right, 1e-25 * unit):
            width *= max(0.1, 0.7 / excess)
            continue
        edges.append(left)
        known, following = np.r_[known, values.reshape(-1, known.shape[1])], values[:, 0]
        width *= min(4, max(0.5, 0.9 / excess))
    return known if edges[-1] == 0 else None


def solve(process, person, question, span, layer, fine):
    """By first state and state. For MOMENT: the entries, and then their moments beside them."""
    equation = _Equation(process, person, question, layer, fine)
    size = process.n_states
    known = np.empty((0, size * (2 if layer == MOMENT else 1)))
    if span < math.inf:
        edges, following = [span], np.eye(size, known.shape[1]) * (layer == PROBABILITY)
    else:
        # Values are constant after the last kink, unless a forward hazard goes on changing.
        far = max(equation.kinks, default=0.0)
        if not all(each.reset or each.settles for each in process.transitions):
            distant = (process.stay + question.start) * (1e14 if fine else 1e8)
            if question.discount:
                distant = (40 if fine else 25) / question.discount
            far = max(far, distant)
        edges = [math.inf, float(far)]
        values = equation.values(equation.later, np.full(SIZE, edges[1]), edges, known)
        known, following = values.reshape(-1, known.shape[1]), values[:, 0]
    columns, known = known.shape[1], _march(equation, edges, known, following)
    if known is None:
        return np.full((size, columns), np.nan)

    def from_first_stay(already):
        table = tabulate(process, person, question.start, already, discount=question.discount)
        return equation.values(equation.by_state(table), [0.0], edges, known)[:, 0]

    return over_first_stay(from_first_stay, process, person, question, fine)
