"""What is said of one strategy or of all, and the two joined."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from bayesmsm._economics.model.amounts import (
    Ratio,
    Reward,
    read_ratio,
    read_reward,
    require_no_target,
)
from bayesmsm._economics.model.inputs import Inputs
from bayesmsm._economics.model.places import Places
from bayesmsm._economics.model.sources import FromFit, Source, read_source, refuse_ensemble
from bayesmsm._errors import ModelError, check_keys, mapping, quoted
from bayesmsm._model.multi_state import multi_state
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._prediction.stepped import STATE, Steps
from bayesmsm._prediction.waning import Fading, Waning
from bayesmsm._public import contents

AMOUNTS = ("hazard_ratios", "costs", "utilities", "initial_cost", "profile")
"""The arguments of a model that a strategy takes too."""
START = "(start)"
"""The place of an initial cost."""


class Strategy(NamedTuple):
    """What is said of one strategy, or of all. A cost's key is its place and any named kind."""

    hazards: dict[str, Source | Fading]  # a `Fading` has a source as its effect
    hazard_ratios: dict[str, Ratio]
    costs: dict[tuple[str, str], Reward]
    utilities: dict[str, Reward]
    profile: dict[str, object]

    def rows(self) -> Iterator[tuple[str, str, object]]:
        """The argument of each amount that was given, what it is on, and the amount."""
        for place, ratio in self.hazard_ratios.items():
            yield "hazard_ratios", place, ratio
        for (place, kind), cost in self.costs.items():
            argument, on = ("initial_cost", "") if place == START else ("costs", place)
            yield f"{argument} ({kind})" if kind else argument, on, cost
        for place, utility in self.utilities.items():
            yield "utilities", place, utility
        for name, value in self.profile.items():
            yield "profile", name, contents(value) if isinstance(value, Steps | Waning) else value

    def sources(self) -> list[Source]:
        """Those of its hazards."""
        return [one.effect if isinstance(one, Fading) else one for one in self.hazards.values()]


def read_strategy(
    given: object, where: str, places: Places, inputs: Inputs, own: Mapping[str, Source]
) -> Strategy:
    """Check a strategy's mapping. It may replace any of the model's `own` hazards."""
    of_hazards = places.hazards if places.is_partitioned else ("transitions", "clock")
    written = check_keys(given, [*AMOUNTS, *of_hazards], where)

    def spread(argument: str, find: Callable[[str, str], list[str]]) -> dict[str, object]:
        return _by_name(argument, written.get(argument), find)

    return Strategy(
        _read_hazards(written, places, inputs, own),
        {
            name: read_ratio(ratio, inputs)
            for name, ratio in spread("hazard_ratios", places.find_hazards).items()
        },
        _read_costs(written, places, inputs),
        {
            place: read_reward(utility, "utilities", inputs)
            for place, utility in spread("utilities", places.find).items()
        },
        mapping("profile", written.get("profile")),
    )


def _by_name(
    argument: str, given: object, find: Callable[[str, str], list[str]]
) -> dict[str, object]:
    """A mapping's values, under each name that its keys stand for."""
    values: dict[str, object] = {}
    for key, value in mapping(argument, given).items():
        for name in find(key, argument):
            if name in values:
                raise ModelError(f"`{argument}` gives {name} twice. Keep one.")
            values[name] = value
    return values


def _read_costs(
    written: Mapping[str, object], places: Places, inputs: Inputs
) -> dict[tuple[str, str], Reward]:
    """Two keys may cover one place, if their costs are of different kinds."""
    given = [
        ("costs", place, cost)
        for key, cost in mapping("costs", written.get("costs")).items()
        for place in places.find(key, "costs")
    ]
    initial = written.get("initial_cost", 0)
    if type(initial) not in (int, float) or initial:
        given.append(("initial_cost", START, initial))
    costs: dict[tuple[str, str], Reward] = {}
    for argument, place, cost in given:
        for kind, amount in _by_kind(cost).items():
            if (place, kind) in costs:
                raise ModelError(
                    f"`costs` gives {place} twice. Keep one; or to pay both, give them different "
                    "kinds, as in {'care': 500}."
                )
            costs[place, kind] = read_reward(amount, argument, inputs)
    return costs


def _by_kind(cost: object) -> dict[str, object]:
    if not isinstance(cost, Mapping):
        return {"": cost}
    if not all(isinstance(kind, str) for kind in cost):
        raise ModelError(
            f"A mapping of costs names their kinds, as in {{'drug': 900, 'care': 50}}, not "
            f"{quoted(cost)}. For a cost that changes at those times, use bm.Steps."
        )
    return dict(cost)


def _read_hazards(
    written: Mapping[str, object], places: Places, inputs: Inputs, own: Mapping[str, Source]
) -> dict[str, Source | Fading]:
    given = written.get("transitions")
    refuse_ensemble(given)
    if places.is_partitioned:
        given = {name: written[name] for name in places.hazards if name in written}
    whole = contents(given).effect if isinstance(given, Waning) else given
    if isinstance(whole, Predictable):
        listed = multi_state(parameters_of(whole).definition).graph.listed
        given = dict.fromkeys(listed if len(listed) + len(own) > 2 else own, given)
    replaced = _by_name("transitions", given, places.find_hazards)
    clocks = _by_name("clock", written.get("clock"), places.find_hazards)
    if unused := clocks.keys() - replaced.keys():
        raise ModelError(
            f"A strategy's `clock` is for its own curves, and it has none for {quoted(unused)}."
        )
    hazards: dict[str, Source | Fading] = {}
    for name, hazard in replaced.items():
        plain = contents(hazard).effect if isinstance(hazard, Waning) else hazard
        hazards[name] = read_source(name, plain, clocks.get(name), inputs, reset=own[name].reset)
        if isinstance(hazard, Waning):
            require_no_target(contents(hazard), "A curve wanes to the model's own")
            hazards[name] = replace(contents(hazard), effect=hazards[name])
    return hazards


class Movement(NamedTuple):
    """All that decides how a cohort moves under one strategy."""

    sources: dict[str, Source]
    replacements: dict[str, Fading]  # each wanes to the source of the same name
    ratios: dict[str, list[Ratio]]
    profile: dict[str, object]
    waning: Fading | None  # of the profile's effect; its `to` is the whole profile that is reached

    @property
    def fits(self) -> list[Predictable]:
        """The distinct ones behind its hazards."""
        sources = [*self.sources.values(), *(one.effect for one in self.replacements.values())]
        return list(dict.fromkeys(one.fit for one in sources if isinstance(one, FromFit)))


class Arm(NamedTuple):
    """A strategy joined to what is said of all."""

    movement: Movement
    costs: list[tuple[str, str, Reward]]  # each with its place and kind
    utilities: dict[str, Reward]


def make_arm(own: Mapping[str, Source], common: Strategy, strategy: Strategy) -> Arm:
    """A strategy multiplies hazard ratios, adds costs, and replaces all else that it names."""
    sources, replacements = dict(own), {}
    for name, hazard in strategy.hazards.items():
        if isinstance(hazard, Fading):
            replacements[name] = hazard
        else:
            sources[name] = hazard
    both = (common, strategy)
    ratios = {
        name: [one.hazard_ratios[name] for one in both if name in one.hazard_ratios] for name in own
    }
    profile, waning = _split_waning(common.profile | strategy.profile, common.profile)
    return Arm(
        Movement(sources, replacements, ratios, profile, waning),
        [(place, kind, cost) for one in both for (place, kind), cost in one.costs.items()],
        common.utilities | strategy.utilities,
    )


def _split_waning(
    profile: dict[str, object], common: Mapping[str, object]
) -> tuple[dict[str, object], Fading | None]:
    """The profile while its effect is whole, and how that wanes."""
    waning = {name: contents(value) for name, value in profile.items() if isinstance(value, Waning)}
    if not waning:
        return profile, None
    if len({(one.start, one.end, one.clock) for one in waning.values()}) > 1:
        raise ModelError(
            f"The effects of {quoted(waning)} wane together, so give them the same `start`, `end` "
            "and `clock`."
        )
    reached = {name: _reached(name, fading, common) for name, fading in waning.items()}
    whole = profile | {name: fading.effect for name, fading in waning.items()}
    return whole, replace(next(iter(waning.values())), effect=None, to=profile | reached)


def _reached(name: str, fading: Fading, common: Mapping[str, object]) -> object:
    if fading.to is not None:
        return fading.to
    if name in common and not isinstance(common[name], Waning):
        return common[name]
    if fading.effect == 1:
        return False if isinstance(fading.effect, bool) else 0
    raise ModelError(
        f"Say what the effect of {name!r} wanes to: give `to` in its Waning, or give the "
        "comparator's value in the model's own `profile`."
    )


def runs_on_time_in_state(change: object) -> bool:
    """Whether an amount or an effect changes by that clock."""
    return getattr(change, "clock", None) == STATE
