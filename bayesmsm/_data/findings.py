"""The columns that a layout of histories needs, and what is found in reading them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bayesmsm._data.files.table import Table


class Roles(NamedTuple):
    """What the columns that a layout names are for."""

    times: Sequence[str]
    labels: Sequence[str]  # subjects, states and statuses
    purposes: Mapping[str, str]  # of each of those, for a message that it is not there
    subject: str | None = None
    start: str | None = None  # the one of the `times` that comes before the others
    optional_labels: Sequence[str] = ()  # which may not be columns at all
    has_stays: bool = False  # each row is a span of time, so a subject's rows may not overlap


@dataclass
class Cautions:
    """Why some columns would mislead. That matters only once a model uses one."""

    not_numbers: dict[Hashable, str] = field(default_factory=dict)  # unless it is a category
    not_onsets: dict[Hashable, str] = field(default_factory=dict)


@dataclass
class Findings:
    """A table of histories in any layout, while it is being read."""

    table: Table
    time_unit: str | None
    warnings: list[str] = field(default_factory=list)
    cautions: Cautions = field(default_factory=Cautions)

    @property
    def notes(self) -> list[str]:
        """What has been assumed so far."""
        return self.table.notes

    def refuse_onsets_in_other_units(self, converted: Mapping[Hashable, str]) -> None:
        """Once these columns have a new unit, nothing says which unit any other is in."""
        unit = next(iter(converted.values()))
        for name in self.table.frame.columns:
            if name not in converted:
                self.cautions.not_onsets[name] = (
                    f"The times were converted from {unit} to {self.time_unit}, but the onset "
                    f"{name!r} was not. Give each column's unit, this one's too: "
                    f"recorded_in={ {**converted, name: unit} }."
                )
