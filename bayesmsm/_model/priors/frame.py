"""The coordinates in which a sampler moves. They affect its speed, and never the posterior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats


class Guide(NamedTuple):
    """Roughly what the data say of each pooled or shrunk effect, as `_kernels.shrinkage` has it."""

    information: Floats
    pull: Floats

    def conditional(self, mean: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """The rough posterior mean and standard deviation of effects that have this prior."""
        total = precision + self.information
        return mean + (self.pull - self.information * mean) / total, total**-0.5

    def of_means(self, precision: Floats, membership: Floats) -> Guide:
        """What effects of this prior precision tell their means. `membership` is (effect, mean)."""
        share = precision / (precision + self.information)
        return Guide((share * self.information) @ membership, (share * self.pull) @ membership)


class Frame(NamedTuple):
    """Axes in which the posterior is near a standard normal: `standard = origin + axes position`.

    Any group effects come last, and are not moved. Nor are the effects that follow the `guide`.
    """

    origin: Floats
    axes: Floats
    guide: Guide

    @classmethod
    def about(cls, mode: Floats, information: Floats, guided: list[int]) -> Frame:
        """From the curvature at a mode, where the `guided` effects had standard normal priors."""
        information = np.nan_to_num(information, posinf=0, neginf=0)
        others = np.setdiff1d(np.arange(len(mode)), guided)
        origin, axes = np.zeros(len(mode)), np.eye(len(mode))
        root = _inverse_root(information[np.ix_(others, others)])
        regression = -root @ root @ information[np.ix_(others, guided)]
        axes[np.ix_(others, others)], axes[np.ix_(others, guided)] = root, regression
        origin[others] = mode[others] - regression @ mode[guided]
        variances = (_inverse_root(information)[guided] ** 2).sum(axis=1)
        precisions = np.maximum(1 / variances, 1)
        return cls(origin, axes, Guide(precisions - 1, precisions * mode[guided]))

    def standard(self, position: Floats) -> Floats:
        """Standard coordinates, from positions on the last axis."""
        free, effects = np.split(position, [len(self.origin)], axis=-1)
        return np.concatenate([self.origin + free @ self.axes.T, effects], axis=-1)


def _inverse_root(information: Floats) -> Floats:
    """The symmetric root stays close to the original axes, along which NUTS adapts further."""
    curvatures, directions = np.linalg.eigh(information)
    return (directions / np.sqrt(np.maximum(curvatures, 0.1))) @ directions.T
