"""`Mortality`: death rates by age, and perhaps by sex or other strata and by calendar year."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._display import Section, bullets
from bayesmsm._errors import listing

SAVED = "saved_rates"
"""The key that marks the plain data of `Mortality.saved`."""
HIGHEST_RATE = 12
"""That a table may give, a year, at the oldest ages."""


@dataclass(frozen=True, eq=False)
class Mortality:
    """What is inside a `LifeTable`."""

    table: pd.DataFrame  # as it was read
    notes: list[str]
    edges: Floats  # the ages at which the rate changes, and the end of the last, perhaps infinite
    rates: Floats  # (stratum, period, age band)
    by: tuple[str, ...] = ()  # the columns that tell strata apart
    strata: tuple[tuple[str, ...], ...] = ((),)  # their labels in each
    years: tuple[float, ...] = ()  # in which each period starts, if there are periods

    def saved(self) -> dict[str, object]:
        """The rates as plain data."""
        fields = {"edges": self.edges.tolist(), "by": self.by, "strata": self.strata}
        return {SAVED: self.rates.tolist(), **fields, "years": self.years}

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> Mortality:
        """The inverse of `saved`."""
        edges, rates = np.array(saved["edges"], float), np.array(saved[SAVED], float)
        strata = tuple(map(tuple, saved["strata"]))
        return cls(
            pd.DataFrame(), [], edges, rates, tuple(saved["by"]), strata, tuple(saved["years"])
        )

    def to_frame(self) -> pd.DataFrame:
        """The rates, as a table that `LifeTable` reads with the same `by`, and `year="year"`."""
        *lower, last, end = self.edges.tolist()
        ages = [f"{age:.12g}" for age in (*lower, last)]
        if np.isinf(end):
            ages[-1] += "+"
        elif not lower or end - last != last - lower[-1]:
            ages[-1] += f"-{end - 1:.12g}"
        parts = []
        for k, p in np.ndindex(self.rates.shape[:2]):
            keys: dict[str, object] = dict(zip(self.by, self.strata[k], strict=True))
            if self.years:
                keys["year"] = self.years[p]
            rates = np.minimum(self.rates[k, p], HIGHEST_RATE)
            parts.append(pd.DataFrame({**keys, "age": ages, "mortality_rate": rates}))
        return pd.concat(parts, ignore_index=True)

    def cumulative(self, ages: Floats, stratum: int = 0) -> Floats:
        """The cumulative hazard at some ages, in the first period. The last rate holds for ever."""
        edges = np.append(self.edges[:-1], max(ages.max(), self.edges[-2]) + 1)
        totals = np.cumsum(self.rates[stratum, 0] * np.diff(edges))
        return np.interp(ages, edges, np.append(0, totals))

    def span(self) -> str:
        """The ages that it covers, in words."""
        if np.isinf(self.edges[-1]):
            return f"ages {self.edges[0]:g} to {self.edges[-2]:g} and over"
        return f"ages {self.edges[0]:g} to {self.edges[-1]:g}"

    def in_words(self) -> str:
        """All that it covers."""
        words = f"life table for {self.span()}"
        if self.by:
            words += f", by {listing(self.by)}"
        if self.years:
            words += f", for the years {self.years[0]:g} to {self.years[-1]:g}"
        return words

    def sections(self) -> list[Section]:
        """The printed table."""
        return [f"A {self.in_words()}.", *bullets(self.notes)]
