"""Hazards on the log scale, in a table that compiled code can read.

Time is counted from the start of the calculation, so that a distant origin costs no precision.
"""

import ctypes
import math

import numpy as np
from numba import njit
from numba.extending import get_cython_function_address

POWER, GOMPERTZ, BURR, LOGNORMAL, CUBICS, GAMMA = range(6)
NOWHERE = -1
MOST_PIECES = 8
RECORD = np.dtype(
    [
        ("source", "i8"),
        ("target", "i8"),
        ("form", "i8"),
        ("restarts", "i8"),  # Whether the baseline reads the length of the stay.
        ("zero", "f8"),  # The baseline's clock when the calculation, or the stay, begins.
        ("log_factor", "f8"),
        ("log_rate", "f8"),
        ("shape", "f8"),
        ("n_pieces", "i8"),
        ("breaks", "f8", MOST_PIECES),
        ("cubics", "f8", (MOST_PIECES, 4)),
        ("n_ramps", "i8"),
        ("ramps", "f8", (MOST_PIECES, 4)),  # Start, end, first log hazard ratio, and its slope.
    ]
)
_scipys_gammaincc = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)(
    get_cython_function_address("scipy.special.cython_special", "gammaincc")
)


def tabulate(process, person, start, already=0.0, *, discount=0.0, later_stays=False):
    """A record for each transition. A discount is a constant hazard of going nowhere."""
    count = len(process.transitions)
    table = np.zeros(count + (process.n_states if discount else 0), RECORD)
    for record, transition in zip(table, process.transitions, strict=False):
        record["source"], record["target"] = transition.source, transition.target
        record["restarts"] = transition.reset and later_stays
        record["zero"] = (0.0 if later_stays else already) if transition.reset else start
        transition.family.fill(record)
        record["breaks"] -= record["zero"]
        record["log_factor"] += transition.log_ratio(person)
        for term in transition.terms:
            for begin, end, first, last in term.ramps(person) if term.arguments else []:
                slope = term.log_ratio * (last - first) / (end - begin)
                ramp = begin - start, end - start, term.log_ratio * first, slope
                record["ramps"][record["n_ramps"]] = ramp
                record["n_ramps"] += 1
    if discount:
        losses = table[count:]
        losses["source"], losses["target"] = range(process.n_states), NOWHERE
        losses["form"], losses["shape"], losses["log_factor"] = POWER, 1, math.log(discount)
    return table


def kinks(table, *, restarting=False):
    """Where hazards are not smooth: in elapsed time, or else in the length of a stay."""
    points = []
    for record in table:
        if record["restarts"] == restarting:
            points.extend(record["breaks"][1 : record["n_pieces"]])
        if not restarting:
            points.extend(record["ramps"][: record["n_ramps"], :2].ravel())
    return np.array(sorted({point for point in points if 0 < point < math.inf}), dtype=float)


@njit
def _log_gamma_hazard(shape, log_x):
    """The log of time x hazard: from SciPy, or far to the right by the asymptotic series."""
    x = math.exp(log_x)
    if x < 200:
        return shape * log_x - x - math.lgamma(shape) - math.log(_scipys_gammaincc(shape, x))
    term, total = 1.0, 1.0
    for k in range(1, 30):
        term *= (shape - k) / x
        total += term
    return log_x - math.log(total)


@njit
def _log_baseline(record, since):
    if record.form == CUBICS:
        piece = record.n_pieces - 1
        while piece > 0 and since < record.breaks[piece]:
            piece -= 1
        value = 0.0
        for power in range(4):
            value = value * (since - record.breaks[piece]) + record.cubics[piece, power]
        return math.log(value)
    if record.form == GOMPERTZ:
        return record.shape * record.zero + record.shape * since
    if record.form == POWER and record.shape == 1:
        return 0.0
    log_time = math.log(record.zero + since)
    if record.form == POWER:
        return (record.shape - 1) * log_time
    if record.form == GAMMA:
        return _log_gamma_hazard(record.shape, record.log_rate + log_time) - log_time
    score = record.shape * (record.log_rate + log_time)
    if record.form == BURR:
        return min(score, 0.0) - math.log1p(math.exp(-abs(score))) - log_time
    if score > 30:
        # The continued fraction of Mills' ratio, where the normal tail would underflow.
        return math.log(score + 1 / (score + 2 / (score + 3 / (score + 4 / score)))) - log_time
    tail = math.erfc(score / math.sqrt(2)) * math.sqrt(math.pi / 2)
    return -(score**2) / 2 - math.log(tail) - log_time


@njit
def log_hazard(record, elapsed, stay):
    value = record.log_factor + _log_baseline(record, stay if record.restarts else elapsed)
    for ramp in range(record.n_ramps):
        if record.ramps[ramp, 0] <= elapsed < record.ramps[ramp, 1]:
            value += record.ramps[ramp, 2]
            value += record.ramps[ramp, 3] * (elapsed - record.ramps[ramp, 0])
    return value


@njit
def log_hazards(table, times):
    """By transition and elapsed time, during the first stay."""
    values = np.empty((len(table), len(times)))
    for row in range(len(table)):
        for column in range(len(times)):
            values[row, column] = log_hazard(table[row], times[column], times[column])
    return values


def cumulative_hazards(table, span, nodes):
    """Gauss's rule in log time, on panels that are finest where a steep hazard has its mass."""
    depths = np.r_[0, np.geomspace(1e-4, 0.1, 20), np.arange(0.2, 12, 0.1), np.arange(12, 160, 2)]
    inner = kinks(table)
    edges = np.unique(np.r_[-depths, np.log(inner[inner < span] / span)])
    points, weights = np.polynomial.legendre.leggauss(nodes)
    widths = np.diff(edges)[:, None] / 2
    times = span * np.exp(edges[:-1, None] + widths * (points + 1)).ravel()
    return np.exp(log_hazards(table, times)) @ (times * (widths * weights).ravel())
