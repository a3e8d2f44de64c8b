"""Value labels on a flag, such as "Still alive" or "Uninfected", as a check on its codes.

A file written from a factor numbers its labels in their order, whatever they mean.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

from bayesmsm._data.labels import ValueCodes, fold
from bayesmsm._errors import DataError

_NO = re.compile(
    r"\b(no|not|non|never|without|free)\b|\b(un|non)(infect|react|detect)"
    r"|alive|living|surviv|(?<!un)censor|remission|negativ|suscept|lost|withdr"
)
_YES = re.compile(
    r"dead|died|death|deceased|relaps|progress|recur|fail|event|uncensor"
    r"|positiv|infected|immune|reactive|detected"
)


def _sense(text: str) -> bool | None:
    """Whether a label says that the thing happened, if it says."""
    folded = fold(text)
    if re.search(r"\b(no|not|non)\W*(censor|alive)", folded):
        return True
    says_no, says_yes = bool(_NO.search(folded)), bool(_YES.search(folded))
    if says_no and says_yes and re.search(r"alive|living|censor|lost|withdr", folded):
        return None  # as in "alive with relapse"
    if says_no or says_yes:
        return not says_no
    return None


def labels_confirm(
    column: Hashable, codes: ValueCodes, by_code: Mapping[str, bool], remedy: str
) -> bool:
    """Whether any label bears out how its code is read. One that contradicts it is refused."""
    senses = {text: _sense(text) for text in by_code}
    for text, sense in senses.items():
        if sense is not None and sense != by_code[text]:
            raise DataError(
                f"In column {column!r}, the code {codes[text]} is labelled {text!r}, which "
                f"suggests the opposite. {remedy}"
            )
    return any(sense is not None for sense in senses.values())
