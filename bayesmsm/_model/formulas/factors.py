"""One factor of a formula on a table: its numbers, or its levels if it is a category."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data import labels
from bayesmsm._data.columns import as_numbers, find_column, is_empty, is_numeric, name_rows
from bayesmsm._errors import BayesMSMError, DataError, quoted, warn
from bayesmsm._model.formulas.expressions import Factor, Learned
from bayesmsm._model.formulas.formula import TRANSITION_NUMBER

MOST_LEVELS = 200


def factor_numbers(
    factor: Factor, table: pd.DataFrame, transition_number: int, learned: Learned
) -> Floats:
    """Its values, of shape (row, part). What `learned` lacks is learned from this table."""

    def column(name: str, as_text: bool) -> np.ndarray:
        if name == TRANSITION_NUMBER:
            return np.full(len(table), float(transition_number))
        found = find_column(table, name, "a covariate")
        if as_text:
            codes, names = labels.encode(found)
            return np.array(names, dtype=object)[codes]
        return as_numbers(found, f"used as a number in {factor.name!r}")

    try:
        values = factor.evaluate(column, learned)
    except DataError:
        raise
    except (BayesMSMError, ArithmeticError, ValueError, TypeError, IndexError) as error:
        raise DataError(f"The formula term {factor.name!r} cannot be computed: {error}") from None
    wrong = ~np.isfinite(values).all(axis=1)
    if wrong.any():
        rows = name_rows(pd.Series(0, index=table.index), wrong)
        raise DataError(
            f"The formula term {factor.name!r} is not finite in {rows}. Look for the log of "
            "zero, a division by zero, or the scaling of a constant."
        )
    return values


def category_values(factor: Factor, table: pd.DataFrame, learned: Learned) -> pd.Series:
    """Each row's level."""
    if factor.bare_column is not None:
        return find_column(table, factor.bare_column, "a covariate")
    values = factor_numbers(factor, table, 0, learned)[:, 0]
    return pd.Series(values, index=table.index, name=factor.name)


def is_category(factor: Factor, table: pd.DataFrame) -> bool:
    """Whether a factor is coded by its levels."""
    column = factor.bare_column
    if factor.as_category or column is None or column == TRANSITION_NUMBER:
        return factor.as_category
    values = find_column(table, column, "a covariate")
    if values.dtype.kind in "mM" or is_numeric(values):
        return False
    if not isinstance(values.dtype, pd.CategoricalDtype):
        _refuse_stray_text(values)
        _warn_of_doubtful_levels(values)
    return True


def _refuse_stray_text(values: pd.Series) -> None:
    """A measurement with a few words in it must not become hundreds of categories."""
    texts = pd.Series(values.dropna().unique()).astype(str).str.strip()
    measured = texts.str.fullmatch(r"[-+<>$£€]? ?[0-9][0-9.,]*(e[-+]?[0-9]+)? ?[%$£€]?")
    if (
        measured.sum() > 8
        or 0 < (~measured).sum() < texts.str.fullmatch(r"-?[0-9]+[.,][0-9]+").sum()
    ):
        numbers = pd.to_numeric(values.astype(object), errors="coerce")
        words = numbers.isna().to_numpy() & ~is_empty(values)
        cause = f"text in {name_rows(values, words, values=True)}" if words.any() else "text"
        raise DataError(
            f"Column {values.name!r} looks like numbers, but holds {cause}. Make it numeric, or "
            f"write C({values.name}) if it really is a category."
        )


def _warn_of_doubtful_levels(values: pd.Series) -> None:
    """Text that was not declared a category may have levels that were never meant as such."""
    codes, names = labels.encode(values)
    levels = pd.Series(names, dtype="str")
    counts = np.bincount(codes[codes >= 0], minlength=len(names))
    is_number = levels.str.fullmatch(r"[-+]?[0-9]*[.,]?[0-9]+").to_numpy(bool)
    is_missing, _ = labels.find_missing(levels)
    folded = levels.map(labels.fold)
    if is_number.sum() > 1 and 0 < counts[~is_number].sum() <= counts[is_number].sum():
        strays = name_rows(values, np.append(~is_number, False)[codes], values=True)
        doubt = f"it is numbers but for {strays}. Correct or empty those cells"
    elif is_missing.any():
        doubt = f"{quoted(levels[is_missing])} is one of its levels. Empty those cells if missing"
    elif not folded.is_unique:
        alike = quoted(levels[folded.duplicated(keep=False)], 4)
        doubt = f"its levels {alike} differ only in letter case or spacing. Spell each in one way"
    else:
        return
    warn(
        f"Column {values.name!r} is used as a category, although {doubt}; or write "
        f"C({values.name}) if this is meant."
    )


def spelled_as(known: Sequence[str], found: list[str], values: pd.Series) -> list[str]:
    """The labels `found` in some values, as the known levels that they are, however spelled."""
    require_codes_as_text(known, found, values)
    is_text = not is_numeric(values)  # in which 1.10 is not 1.1, though 01 is 1
    return [
        name if is_text and "." in name else labels.find_label(name, known) or name
        for name in found
    ]


def require_codes_as_text(known: Sequence[str], found: list[str], values: pd.Series) -> None:
    """A number cannot say which of the codes 1.1 and 1.10 it is."""
    if not is_numeric(values):
        return
    codes = pd.Series(list(known), dtype=object)
    keys = codes.map(labels.label_key)
    alike = codes[keys.duplicated(keep=False) & keys.isin(list(map(labels.label_key, found)))]
    if len(alike):
        raise DataError(
            f"{values.name!r} is given as numbers, which cannot tell its codes {quoted(alike, 4)} "
            "apart. Give it as text."
        )


def learn_levels(factor: Factor, values: pd.Series) -> list[str]:
    """A category's levels, the reference first."""
    found = labels.encode(values)[1]
    if factor.levels is not None:
        found = list(factor.levels)
    elif isinstance(values.dtype, pd.CategoricalDtype):
        ordered = dict.fromkeys(labels.label(level) for level in values.dtype.categories)
        found = [name for name in ordered if name in found]
    if not 2 <= len(found) <= MOST_LEVELS:
        raise DataError(
            f"A category needs from 2 to {MOST_LEVELS} levels, but {factor.name!r} has "
            f"{len(found)} ({quoted(found, 5)}). Remove it from the formula, or regroup it."
        )
    if factor.reference is None:
        return found
    if factor.reference not in found:
        raise DataError(
            f"{factor.name!r} has no level {factor.reference!r} to be the reference. "
            f"Its levels are {quoted(found)}."
        )
    return [factor.reference, *(name for name in found if name != factor.reference)]
