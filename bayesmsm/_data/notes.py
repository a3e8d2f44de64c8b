"""What was assumed, reordered or left out in reading a table."""

from typing import NamedTuple

# The topics of notes that some models make untrue. Each is a phrase of its note's text.
REPEATED = "repeated exactly, and counted once"
ONE_ROW = "with only one row, which has no effect."


class Note(NamedTuple):
    """A remark for the user, with a topic if a later stage needs to recognise it."""

    text: str
    topic: str = ""
