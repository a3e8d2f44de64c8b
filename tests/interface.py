"""The public interface as plain data. To pin what is new, run this file: it only ever adds."""

import inspect
import json
from pathlib import Path

import bayesmsm as bm
from bayesmsm._cli import commands

PINNED = Path(__file__).parent / "reference" / "public-interface.json"
# Only the package makes these, from arguments that users cannot supply.
RESULTS = {"Fit", "PointFit", "PriorSample", "Paths"}
ARITHMETIC = "add radd sub rsub mul rmul truediv and or invert float"
OPERATORS = {f"__{name}__" for name in ARITHMETIC.split()}


def arguments(function):
    """As they are written in a signature, with a `*` before each that is keyword-only."""
    marks = {"KEYWORD_ONLY": "*, ", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(argument.kind.name, "")
        + name
        + ("" if argument.default is argument.empty else f"={argument.default!r}")
        for name, argument in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def members(kind):
    if issubclass(kind, Exception):
        return {f"is a {base.__name__}": [] for base in kind.__mro__[1:-2]}
    names = [name for name in dir(kind) if not name.startswith("_") or name in OPERATORS]
    found = {name: [] for name in getattr(kind, "__dataclass_fields__", ())}
    for name in names:
        member = getattr(kind, name)
        found[name] = arguments(member) if callable(member) else []
    return found


def describe():
    """Each public name, attribute and command, with its arguments."""
    found = {}
    for name in bm.__all__:
        public = getattr(bm, name)
        is_class = inspect.isclass(public)
        is_made_by_users = not (name in RESULTS or (is_class and issubclass(public, Exception)))
        found[name] = arguments(public) if is_made_by_users else []
        if is_class:
            found |= {f"{name}.{member}": its for member, its in members(public).items()}
    for command in ("run", "check", "list", "new", "report", "simulate"):
        found[f"bayesmsm {command}"] = arguments(commands.app[command].default_command)
    return found


def breaks(pinned, found):
    """What a program written against `pinned` could no longer do."""
    faults = []
    for name, old in pinned.items():
        if name not in found:
            faults.append(f"{name} is gone")
            continue
        # An argument that was needed may gain a default.
        new = [needed if (needed := one.partition("=")[0]) in old else one for one in found[name]]
        faults += [f"{name} has lost or changed {one}" for one in old if one not in new]
        positional = [one for one in old if not one.startswith("*")]
        if new[: len(positional)] != positional:
            faults.append(f"{name} has moved a positional argument")
        added = [one for one in new if one not in old and not one.startswith("**")]
        faults += [f"{name} now needs {one}" for one in added if old and "=" not in one]
    return faults


if __name__ == "__main__":
    found = describe()
    if PINNED.exists() and (faults := breaks(json.loads(PINNED.read_text("utf-8")), found)):
        raise SystemExit("\n".join(faults))
    lines = [f" {json.dumps(name)}: {json.dumps(found[name])}" for name in sorted(found)]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
