"""Reading `markers` and `marker_covariates`."""

from __future__ import annotations

import re
from collections.abc import Mapping

from bayesmsm._arrays import Bools
from bayesmsm._data.options import as_labels
from bayesmsm._errors import ModelError, suggestion
from bayesmsm._model.formulas.formula import Formula
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.markers.built_in import BUILT_IN
from bayesmsm._model.markers.users import Marker, UsersMarker
from bayesmsm._model.observations.category import CATEGORICAL, CategoryMarker
from bayesmsm._model.observations.effects import read_formula
from bayesmsm._model.observations.marker import MarkerColumn
from bayesmsm._model.observations.number import NumberMarker
from bayesmsm._model.written_calls import with_arguments

type MarkerArgument = str | Marker | type[Marker]

FAMILIES = [*BUILT_IN, CATEGORICAL]
MOST_MARKERS = 60
"""Sets of markers are kept as the bits of one integer."""


def read_markers(
    graph: StateGraph,
    is_seen: Bools,
    markers: object,
    covariates: object,
    fixed: Mapping[str, float],
) -> list[MarkerColumn]:
    """An observation for each marker."""
    given = _by_column(markers)
    formulas = _formulas(list(given), covariates)
    read: list[MarkerColumn] = []
    for number, (column, value) in enumerate(given.items()):
        place, formula = (graph, is_seen, column, number), formulas[column]
        if not isinstance(value, str):
            read.append(NumberMarker(*place, own_family(value), formula))
            continue
        name = _family_name(value)
        maker = _levels if name == CATEGORICAL else BUILT_IN[name]
        made = with_arguments(maker, value, _not_understood(value))
        if isinstance(made, list | None):
            read.append(CategoryMarker(*place, made, formula, fixed))
        else:
            read.append(NumberMarker(*place, made, formula))
    return read


def _by_column(markers: object) -> dict[str, object]:
    if markers is None:
        return {}
    if not isinstance(markers, Mapping):
        raise ModelError(
            f"`markers` maps each column to its family, as in {{'fev': 'normal'}}; not {markers!r}."
        )
    if len(markers) > MOST_MARKERS:
        raise ModelError(f"A model may have {MOST_MARKERS} `markers`. Combine some into a score.")
    for column in markers:
        if not isinstance(column, str) or not column.strip() or re.search(r"[,*]", column):
            raise ModelError(
                f"The marker {column!r} would not be clear in a parameter's name. Name its column "
                "with some text that has no ',' or '*'."
            )
    return dict(markers)


def _formulas(columns: list[str], covariates: object) -> dict[str, Formula]:
    """One formula is for every marker."""
    if covariates is not None and not columns:
        raise ModelError("`marker_covariates` needs `markers`. Give those, or leave it out.")
    texts = covariates if isinstance(covariates, Mapping) else dict.fromkeys(columns, covariates)
    for column in texts:
        if column not in columns:
            raise ModelError(
                f"`marker_covariates` names {column!r}, which is not in `markers`. "
                + suggestion(column, columns)
            )
    return {column: read_formula("marker_covariates", texts.get(column)) for column in columns}


def own_family(value: object) -> UsersMarker:
    """A user's class or object, checked."""
    if isinstance(value, type) and issubclass(value, Marker):
        value = value()
    if not isinstance(value, Marker):
        raise ModelError(
            f"A marker's family is a name such as 'normal', or a bm.Marker; not {value!r}."
        )
    return UsersMarker(value, FAMILIES)


def _family_name(value: str) -> str:
    word = value.partition("(")[0]
    for name in FAMILIES:
        if name.replace("_", "") == re.sub(r"[-_ ]", "", word.lower()):
            return name
    raise ModelError(f"There is no family of markers {word!r}. {suggestion(word, FAMILIES)}")


def _levels(levels: object = None) -> list[str] | None:
    return None if levels is None else as_labels(levels)


def _not_understood(value: object) -> str:
    return (
        f"The marker's family {value!r} is not understood. Only these take arguments: "
        "'binomial(trials=10)', \"binomial(trials='column')\" and "
        "\"categorical(levels=['low', 'high'])\"."
    )
