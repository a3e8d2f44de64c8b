"""Amounts that may change with time, age or time in state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from bayesmsm._economics.model.inputs import Amount, Inputs
from bayesmsm._errors import ModelError
from bayesmsm._prediction.stepped import MODEL, Stepped, Steps
from bayesmsm._prediction.waning import Fading, Waning
from bayesmsm._public import Public, contents

type GivenAmount = Amount | Steps
type Reward = Amount | Stepped
"""A cost, a utility or a rate."""
type Ratio = Amount | Stepped | Fading


class Stretch(NamedTuple):
    """An amount, and the readings of a clock between which it holds."""

    amount: Amount
    clock: str
    begin: float
    end: float


def stretches(reward: Reward) -> list[Stretch]:
    """Those of a reward, from its first value on."""
    if not isinstance(reward, Stepped):
        return [Stretch(reward, MODEL, -math.inf, math.inf)]
    edges = [-math.inf, *reward.times[1:], math.inf]
    return [
        Stretch(amount, reward.clock, edges[k], edges[k + 1])
        for k, amount in enumerate(reward.values)
    ]


def read_reward(given: object, where: str, inputs: Inputs) -> Reward:
    """Check an amount, or `Steps` of them."""
    if isinstance(given, Waning):
        raise ModelError(
            f"`Waning` is for effects on hazards, so `{where}` cannot take it. Use bm.Steps."
        )
    if isinstance(given, list | Mapping):
        raise ModelError(
            f"`{where}` cannot take {given!r}. For an amount that changes, use bm.Steps; or in a "
            "specification, { steps = [[0, 5000], [2, 0]] }."
        )
    if isinstance(given, Public) and not isinstance(given, Steps):
        raise ModelError(
            f"`{where}` takes numbers, not a {type(given).__name__}. A strategy's own curve or fit "
            "goes in its `transitions`."
        )
    if not isinstance(given, Steps):
        return inputs.check(given, where)
    steps = contents(given)
    return replace(steps, values=tuple(inputs.check(value, where) for value in steps.values))


def read_ratio(given: object, inputs: Inputs) -> Ratio:
    """Check a hazard ratio."""
    if not isinstance(given, Waning):
        return read_reward(given, "hazard_ratios", inputs)
    fading = contents(given)
    require_no_target(fading, "A hazard ratio wanes to 1")
    if isinstance(fading.effect, Steps):
        raise ModelError(
            "`Waning` takes one hazard ratio, not `Steps`. To have both, give one in the model's "
            "`hazard_ratios` and one in the strategy's: they multiply."
        )
    return replace(fading, effect=read_reward(fading.effect, "hazard_ratios", inputs))


def require_no_target(fading: Fading, reason: str) -> None:
    """Refuse a `to` where it has no meaning."""
    if fading.to is not None:
        raise ModelError(f"{reason}; `to` is for a covariate in a `profile`. Leave it out.")
