"""Finding the mode of a smooth function whose exact gradient is known."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from bayesmsm._arrays import Floats
from bayesmsm._kernels.searching import update_inverse
from bayesmsm._threads import each

Objective = Callable[[Floats], tuple[float, Floats]]

_GAIN = 1e-9
"""Stop when a Newton step promises less than this."""
_FIRST_STEP, _LONGEST_STEP = 0.5, 2.0
_NEWTON_STEPS = 80


class Mode(NamedTuple):
    """Where a search ended."""

    point: Floats
    value: float
    information: Floats  # minus the Hessian
    settled: bool  # no step from here gains anything


def information(objective: Objective, point: Floats, threads: int) -> Floats:
    """Minus the Hessian, by central differences of the gradient."""
    step = 1e-5

    def row(axis: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return objective(point - step * axis)[1] - objective(point + step * axis)[1]

    matrix = np.array(each(row, np.eye(len(point)), threads)) / (2 * step)
    return np.asarray(matrix + matrix.T) / 2


def _information_near(
    objective: Objective, point: Floats, gradient: Floats, threads: int
) -> Floats:
    """`information`; but by forward differences, in half the time, where those are as good.

    The matrix that they give is symmetric only as far as it is right.
    """
    step = 1e-7
    rows = each(
        lambda axis: gradient - objective(point + step * axis)[1], np.eye(len(point)), threads
    )
    matrix = np.array(rows) / step
    symmetric = np.asarray(matrix + matrix.T) / 2
    if np.isfinite(matrix).all():
        curvatures, axes = np.linalg.eigh(symmetric)
        whitening = axes / np.sqrt(np.maximum(curvatures, 0.1))
        if (
            curvatures[0] > 0.1
            and np.abs(whitening.T @ (matrix - symmetric) @ whitening).max() < 1e-5
        ):
            return symmetric
    return information(objective, point, threads)


def is_finite(value: float, gradient: Floats) -> bool:
    """Whether an evaluation is usable."""
    return math.isfinite(value) and all(map(math.isfinite, gradient.tolist()))


def floored(objective: Objective, floor: Floats) -> Objective:
    """The same function, but level below `floor` unless it rises back towards it."""

    def bounded(point: Floats) -> tuple[float, Floats]:
        if not (point < floor).any():
            return objective(point)
        raised = np.maximum(point, floor)
        value, gradient = objective(raised)
        gradient = np.where(point < floor, np.maximum(gradient, 0), gradient)
        return value + float(gradient @ (point - raised)), gradient

    return bounded


def approach_within(objective: Objective, start: Floats, least: Floats) -> Floats:
    """Get near a maximum by L-BFGS, keeping each coordinate at or above its `least`."""
    initial = objective(start)[0]

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point)
        if is_finite(value, gradient):
            return -value, -gradient
        return abs(initial) - initial + 1, np.zeros(len(point))  # worse than the start: back off

    options = {"maxiter": 200 + 10 * len(start), "maxcor": 30, "ftol": 1e-12}
    bounds = Bounds(least, np.inf)
    with np.errstate(all="ignore"):
        result = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(result.x)


class Guess(NamedTuple):
    """A point near a maximum, and roughly the inverse of the curvature there, if that is known."""

    point: Floats
    covariance: Floats | None = None
    doubts: tuple[str, ...] = ()  # what to say of any other maximum that is nearly as high


def approach(objective: Objective, start: Guess, least_gain: float = _GAIN / 10) -> Guess:
    """Get near a maximum cheaply, by BFGS, until a step promises less than `least_gain`.

    SciPy's would cost more than the likelihood of a few hundred subjects does.
    """
    point, inverse = start.point, start.covariance
    with np.errstate(all="ignore"):
        value, gradient = objective(point)
        for _ in range(200 + 10 * len(point)):
            move = gradient if inverse is None else inverse @ gradient
            if not least_gain + 1e-15 * abs(value) < move @ gradient < np.inf:
                break
            longest = _FIRST_STEP if inverse is None else _LONGEST_STEP
            move = move * min(1, longest / max(map(abs, move.tolist())))
            step = _step(objective, point, value, gradient, move)
            if step is None:
                break
            inverse = _updated(inverse, step.point - point, gradient - step.gradient)
            point, value, gradient = step
    return Guess(point, inverse)


class _Step(NamedTuple):
    point: Floats
    value: float
    gradient: Floats


def _step(
    objective: Objective, point: Floats, value: float, gradient: Floats, move: Floats
) -> _Step | None:
    """Shorten a move until it gains, or lengthen it while it stays as steep. None if none gains."""
    promised, fraction, best = float(move @ gradient), 1.0, None
    for _ in range(30):
        trial = _Step(point + fraction * move, *objective(point + fraction * move))
        gain = trial.value - value if is_finite(trial.value, trial.gradient) else -np.inf
        if gain > 1e-4 * fraction * promised and (best is None or trial.value > best.value):
            best, is_steep = trial, move @ trial.gradient > 0.9 * promised
            if fraction < 1 or not is_steep or 4 * fraction * abs(move).max() > _LONGEST_STEP:
                break
            fraction *= 4
        elif best is not None or fraction * promised < 1e-15 * abs(value):
            break
        else:  # to the top of the parabola through what is known
            fraction *= min(max(0.5 / (1 - gain / (fraction * promised)), 0.1), 0.5)
    return best


def _updated(inverse: Floats | None, move: Floats, fall: Floats) -> Floats | None:
    """The inverse curvature, once a move is seen to lower the gradient by so much."""
    updated = np.zeros((len(move), len(move))) if inverse is None else np.array(inverse, order="C")
    return updated if update_inverse(updated, move, fall, inverse is None) else inverse


def polish(objective: Objective, point: Floats, threads: int) -> Mode:
    """Finish by Newton's method, which also leaves saddles and follows a flat tail to its end."""
    value, gradient = objective(point)
    for attempt in range(_NEWTON_STEPS):
        with np.errstate(all="ignore"):
            if attempt:
                matrix = information(objective, point, threads)
            else:
                matrix = _information_near(objective, point, gradient, threads)
        if not np.isfinite(matrix).all():
            return Mode(point, value, np.zeros_like(matrix), settled=False)
        curvatures, axes = np.linalg.eigh(matrix)
        slopes, noise = axes.T @ gradient, 1e-9 * max(1.0, curvatures[-1])
        moves = np.clip(
            slopes / np.maximum(np.abs(curvatures), noise), -_LONGEST_STEP, _LONGEST_STEP
        )
        saddle = curvatures[0] < -max(1e-4, 1e3 * noise)
        gain = float(slopes @ moves)
        if gain < _GAIN + 1e-15 * abs(value):
            if not saddle:
                return Mode(point, value, matrix, settled=True)
            moves[0] = 1.0
        for fraction in 0.5 ** np.arange(25):
            trial = point + fraction * (axes @ moves)
            trial_value, trial_gradient = objective(trial)
            if is_finite(trial_value, trial_gradient) and trial_value > value:
                point, value, gradient = trial, trial_value, trial_gradient
                break
        else:  # rounding hides any further gain
            return Mode(point, value, matrix, settled=gain < 1e-5 and not saddle)
    return Mode(point, value, matrix, settled=gain < 1e-5 and not saddle)
