"""The built-in hazard families, and the text that names them."""

from __future__ import annotations

import importlib
import re
from collections.abc import Sequence

from bayesmsm._errors import ModelError, suggestion
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.hazards.hazard import Hazard
from bayesmsm._model.hazards.users import UsersFamily, check_declaration
from bayesmsm._model.written_calls import with_arguments

BUILT_IN = {
    "exponential": "exponential:Exponential",
    "weibull": "weibull:Weibull",
    "gompertz": "gompertz:Gompertz",
    "loglogistic": "loglogistic:LogLogistic",
    "lognormal": "lognormal:LogNormalHazard",
    "piecewise": "piecewise:Piecewise",
    "spline": "spline:Spline",
    "gamma": "gamma:GammaHazard",
    "gengamma": "gengamma:GeneralisedGamma",
    "royston_parmar": "royston_parmar:RoystonParmar",
}
"""Each one's file in this folder, and its class. A file is imported only when it is used."""

_RESERVED = (
    "exponential",
    "weibull",
    "gompertz",
    "loglogistic",
    "lognormal",
    "piecewise",
    "spline",
)
"""The names that a user's family cannot take. One named like a later family is still theirs."""

type HazardArgument = str | Hazard | type[Hazard]


def built_in_name(word: str) -> str:
    """The key of `BUILT_IN` that a word would be taken for."""
    letters = re.sub(r"[-_ ]", "", word.lower())
    return next((name for name in BUILT_IN if name.replace("_", "") == letters), letters)


def make_family(value: object) -> Family:
    """A family from its name, or a user's own, checked."""
    if isinstance(value, type) and issubclass(value, Hazard):
        value = value()
    if isinstance(value, Hazard):
        check_declaration(value, _RESERVED)
        return UsersFamily(value)
    if not isinstance(value, str):
        raise ModelError(f"A hazard is a name such as 'weibull', or a bm.Hazard; not {value!r}.")
    word = value.partition("(")[0]
    name = built_in_name(word)
    if name not in BUILT_IN:
        raise ModelError(f"There is no hazard {word!r}. {suggestion(word, list(BUILT_IN))}")
    module, _, kind = BUILT_IN[name].partition(":")
    family = getattr(importlib.import_module(f"{__package__}.{module}"), kind)
    return with_arguments(
        family,
        value,
        f"The hazard {value!r} is not understood. Only these take arguments: "
        "'piecewise(5, 10)', 'spline(df=6)', 'spline(knots=[0, 2, 5])', 'royston_parmar(df=4)' "
        "and 'royston_parmar(knots=[0.2, 2, 5])'.",
    )


def make_families(values: Sequence[object]) -> tuple[Family, ...]:
    """A family for each transition. Those given one class or object get one family."""
    made = {id(value): make_family(value) for value in values}
    built_in = {family.name for family in made.values() if family.is_built_in}
    for family in made.values():
        if not family.is_built_in and family.name in built_in:
            raise ModelError(
                f"The model uses both the built-in {family.name!r} hazard and your own of that "
                "name, which a saved fit could not tell apart. Rename yours."
            )
    return tuple(made[id(value)] for value in values)
