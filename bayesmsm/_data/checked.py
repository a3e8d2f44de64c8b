"""What every kind of data has in common: the user's table, checked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Ints
from bayesmsm._data.notes import Note
from bayesmsm._display import Section
from bayesmsm._public import Public, wrap


@dataclass(frozen=True, eq=False)
class CheckedTable(ABC):
    """The user's table, checked, with notes on how it was read."""

    table: pd.DataFrame
    notes: tuple[Note, ...]

    @property
    @abstractmethod
    def n_subjects(self) -> int:
        """The number of subjects."""

    @property
    @abstractmethod
    def time_unit(self) -> str | None:
        """The unit of time, if one was given."""

    @abstractmethod
    def arguments(self) -> dict[str, object]:
        """The arguments, as plain data, that build these data again from `table`."""

    def subject_of_row(self) -> Ints:
        """The number of each row's subject, in the order of their labels."""
        return np.arange(len(self.table))

    @property
    def has_sorted_subjects(self) -> bool:
        """Whether the user's own table first lists the subjects in the order of their labels."""
        return True

    @abstractmethod
    def overview(self) -> list[str]:
        """Paragraphs on how much was observed, and how."""

    @abstractmethod
    def counts(self) -> pd.DataFrame:
        """A small table that counts what was observed."""

    def sections(self) -> list[Section]:
        """The overview, and then the notes."""
        return [*self.overview(), *(f"- {note.text}" for note in self.notes)]


class Data[Checked: CheckedTable](Public[Checked]):
    """The public face of a checked table."""

    @classmethod
    def _check_again(cls, table: pd.DataFrame, arguments: Mapping[str, Any]) -> Checked:
        """The record of a table that was read before, given its `arguments`."""
        raise NotImplementedError

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return self._contents.n_subjects

    @property
    def time_unit(self) -> str | None:
        """The unit of time, if one was given."""
        return self._contents.time_unit

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, reordered or left out."""
        return tuple(note.text for note in self._contents.notes)

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table. Histories have one row for each subject at each time."""
        return self._contents.table.copy()


def restore[Kind: Data[Any]](
    kind: type[Kind], table: pd.DataFrame, arguments: Mapping[str, Any]
) -> Kind:
    """Data from the table and arguments of earlier ones, such as a saved fit's.

    Nothing is read or doubted again, so they mean what they meant when they were first read.
    """
    return wrap(kind, kind._check_again(table, arguments))  # noqa: SLF001 (no public name for it)
