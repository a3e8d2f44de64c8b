"""The first screen of a report. Each section adds what it found, in sentences."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

from bayesmsm._errors import counted


class Mark(enum.StrEnum):
    """How one check came out."""

    PASSED = "Passed"
    CAUTION = "Caution"
    FAILED = "Failed"
    NOT_DONE = "Not done"
    NOTE = "Note"


class Judgement(NamedTuple):
    """One reason to trust the results, or to doubt them."""

    mark: Mark
    text: str


@dataclass
class Summary:
    """What the data are, what was found, and whether to trust it."""

    basis_heading: str = "The data"
    basis: list[str] = field(default_factory=list)
    found_heading: str = "What was found"
    found: list[str] = field(default_factory=list)
    judgements: list[Judgement] = field(default_factory=list)

    def judge(self, mark: Mark, text: str) -> None:
        """Record how a check came out."""
        self.judgements.append(Judgement(mark, text))
        self.judgements.sort(key=lambda judgement: judgement.mark is Mark.NOTE)

    @property
    def verdict(self) -> str:
        """All the checks in one sentence."""
        marks = [judgement.mark for judgement in self.judgements]
        if Mark.FAILED in marks:
            return "No: the computation failed a check, so do not use these numbers yet."
        if Mark.CAUTION in marks:
            return (
                f"With care: {counted(marks.count(Mark.CAUTION), 'check')} gave a reason for doubt."
            )
        if Mark.PASSED not in marks:
            return "The results are as good as the model's assumptions, which no data here test."
        if Mark.NOT_DONE in marks:
            return "The checks that were made found nothing wrong, but some were not made."
        return "No check found anything wrong."
