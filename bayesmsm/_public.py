"""How a public object keeps its contents apart from its promised names.

Whatever a user can reach without an underscore must work in every later release. So a public
object has only its documented attributes, over one record whose fields the package may change. A
public function takes out its arguments' records, and works with those.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from bayesmsm._display import Displayed, Section


class Described(Protocol):
    """A record that says how its public object prints."""

    def sections(self) -> Sequence[Section]:
        """A few paragraphs and tables."""
        ...


class Public[Record: Described](Displayed):
    """The base of public objects whose contents other modules need."""

    _contents: Record

    def _sections(self) -> Sequence[Section]:
        return self._contents.sections()


def contents[Record: Described](public: Public[Record]) -> Record:
    """The record inside a public object."""
    return public._contents  # noqa: SLF001 (the one way in)


def wrap[Kind: Public[Described]](kind: type[Kind], record: Described) -> Kind:
    """A public object around a record that needs no more checking."""
    public = kind.__new__(kind)
    public._contents = record  # noqa: SLF001 (the one way back out)
    return public


def with_contents[Kind: Public[Described]](public: Kind, record: Described) -> Kind:
    """A public object of the same kind around this record: itself, if nothing has changed."""
    return public if contents(public) is record else wrap(type(public), record)
