"""What a report says of markers and of prompted visits."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._assessment.measurements import Measurements
from bayesmsm._errors import counted
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.category import CategoryMarker
from bayesmsm._presentation.plots.measurements import plot_hidden_states
from bayesmsm._presentation.reports import columns, references
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.phrases import in_prose

_MOST_DRAWN = 4
_LONG = 0.9
"""The subject who is drawn has more readings than this share of the others."""


def write_measurements(
    document: Document, follow_up: StateFollowUp, definition: MultiState
) -> None:
    """How many readings and prompted visits there were. The definition is tied."""
    rows, found = Measurements.of_real(follow_up, definition), {}
    if definition.visits:
        prompted = counted(int(rows.prompted.sum()), "visit")
        document.summary.basis.append(f"The subjects' states prompted {prompted}.")
    for marker, values in zip(definition.markers, rows.values, strict=True):
        is_read = ~np.isnan(values)
        points = np.quantile(values[is_read], [0, 0.25, 0.5, 0.75, 1], method="lower")
        found[marker.column] = [is_read.sum(), len(np.unique(rows.subject[is_read])), *points]
    if not found:
        return
    headings = [
        "Readings",
        "Subjects",
        "Least",
        "Lower quartile",
        "Median",
        "Upper quartile",
        "Most",
    ]
    table = pd.DataFrame.from_dict(found, orient="index", columns=headings).rename_axis("marker")
    shown = [columns.words("Marker", table.index)]
    shown += [columns.words(name, (f"{n:,}" for n in table[name])) for name in headings[:2]]
    shown += [columns.numbers(name, table[name]) for name in headings[2:]]
    caption = "The readings of each marker, whatever the state."
    if any(isinstance(marker, CategoryMarker) for marker in definition.markers):
        caption += " A category's levels count from 1."
    document.table(caption, shown, document.keep("markers", table))
    parts = [f"{counted(n, 'reading')} of {name}" for name, n in table["Readings"].items()]
    document.summary.basis.append(f"There are {in_prose(parts[:6])}.")


def draw_one_subject(
    document: Document, fit: Fit | PointFit, follow_up: StateFollowUp, definition: MultiState
) -> None:
    """The readings and the states of a subject who has many rows."""
    if not 0 < len(definition.markers) <= _MOST_DRAWN:
        return
    order = np.argsort(np.bincount(follow_up.intervals.subject), kind="stable")
    subject = follow_up.subjects[order[int(_LONG * (len(order) - 1))]]
    caption = (
        "One subject, who has more rows than most: their readings, each in the colour of the "
        "likeliest state, over the probability of each state given all of their rows."
    )
    with document.working_on("one subject's states"):
        document.figure("one subject", plot_hidden_states(fit, subject), caption)


def observation_methods(definition: MultiState, all_prompted: bool) -> list[str]:
    """A methods paragraph's sentences on markers, visits, and any observation's covariates."""
    sentences = []
    if definition.markers:
        parts = [f"{marker.column} ({marker.text})" for marker in definition.markers]
        sentences.append(
            f"The distribution of {in_prose(parts)} depended on the true state, and readings were "
            f"independent given it ({references.MARKERS})."
        )
    if definition.visits:
        which = "All visits after the first were" if all_prompted else "Prompted visits were"
        sentences.append(
            f"{which} a Poisson process whose rate depended on the true state "
            f"({references.INFORMATIVE_VISITS})."
        )
    acted_on: dict[object, str] = {
        definition.misreading: "The odds of misreading",
        definition.first_state: "The odds of each first state",
        definition.visits: "The rates of visits",
    }
    acted_on |= {marker: f"The location of {marker.column}" for marker in definition.markers}
    for observation in definition.observations:
        if texts := dict.fromkeys(formula.text for formula in observation.effects.formulas):
            sentences.append(f"{acted_on[observation]} depended on {in_prose(texts)}.")
    return sentences
