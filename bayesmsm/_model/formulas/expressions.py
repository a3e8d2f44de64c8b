"""The expressions that a formula may hold, checked and evaluated without running any as code."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesmsm._arrays import Floats
from bayesmsm._data.labels import label
from bayesmsm._errors import ModelError, quoted
from bayesmsm._model.formulas.r_syntax import read_expression
from bayesmsm._model.formulas.time_terms import USAGE, TimeTerm, make_time_term

_FUNCTIONS: dict[str, Callable[..., ArrayLike]] = {
    "I": lambda x: x,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
}
_LEARNED = {"center": (), "scale": (), "poly": ("degree",), "bs": ("df",), "cr": ("df",)}
_KEYWORDS = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "lower_bound", "upper_bound", "extrapolation"),
    "cr": ("df", "knots", "lower_bound", "upper_bound"),
}
_OPERATORS: dict[type, Callable[..., ArrayLike]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_LARGEST_BASIS = 50

type ColumnReader = Callable[[str, bool], np.ndarray]
type Learned = dict[str, Any]
"""What each expression has learned from data: its levels, or formulaic's own record."""


@dataclass(frozen=True)
class Factor:
    """One expression of a formula: a column, a function of columns, or a time-varying term."""

    name: str  # as it appears in parameter names
    node: ast.expr
    columns: Mapping[str, str]  # the names in `node`, and the data's columns that they stand for
    as_category: bool = False
    levels: tuple[str, ...] | None = None
    reference: str | None = None
    time_term: TimeTerm | None = None

    @property
    def bare_column(self) -> str | None:
        """The column, if the factor is nothing more."""
        return self.columns[self.node.id] if isinstance(self.node, ast.Name) else None

    @property
    def learns(self) -> bool:
        """Whether its value depends on the data that it was first given."""
        return bool(self.lessons)

    @property
    def lessons(self) -> dict[str, list[str]]:
        """The key in `Learned` of each call that learns, and the columns that it is given."""
        calls = [node for node in ast.walk(self.node) if isinstance(node, ast.Call)]
        return {
            ast.dump(call): [self.columns[name] for name in _check(call)]
            for call in calls
            if _learns(call)
        }

    def learned_numbers(self, learned: Learned) -> list[float]:
        """The means, scales and knots that it has taken from data."""
        calls = [node for node in ast.walk(self.node) if isinstance(node, ast.Call)]
        return _numbers_in([learned.get(ast.dump(call)) for call in calls])

    def evaluate(self, column: ColumnReader, learned: Learned) -> Floats:
        """Its values, of shape (row, part). `column(name, as_text)` supplies the data."""
        with np.errstate(all="ignore"):
            values = _evaluate(self.node, lambda n, text: column(self.columns[n], text), learned)
        values = np.asarray(values, dtype=float)
        return values[:, None] if values.ndim == 1 else values


def _numbers_in(record: object) -> list[float]:
    if isinstance(record, dict):
        record = list(record.values())
    if isinstance(record, list | tuple | np.ndarray) and np.iterable(record):
        return [number for part in record for number in _numbers_in(part)]
    return [float(record)] if isinstance(record, float | np.ndarray) else []


def parse_factor(text: str, *, is_name: bool) -> Factor:
    """Check one expression of a formula."""
    if is_name:
        return Factor(text, ast.Name("column"), {"column": text})
    try:
        node = read_expression(text)
        odd = _number_backticks(node)
        if isinstance(node, ast.Call) and _called(node) in USAGE:
            return _time_factor(text, node, odd)
        options: dict[str, Any] = {}
        if isinstance(node, ast.Call) and _called(node) == "C" and node.args:
            options, node = _category_options(node), node.args[0]
            text = re.sub(r"_column_\d+_", lambda alias: odd[alias[0]], ast.unparse(node))
        columns = {name: odd.get(name, name) for name in _check(node)}
        if not columns:
            raise ModelError("It uses no column.")
    except ModelError as error:
        raise ModelError(f"The formula term {text!r} is not allowed. {error}") from None
    return Factor(text, node, columns, **options)


def _number_backticks(node: ast.expr) -> dict[str, str]:
    """Number the names in backticks from left to right, and give the column of each."""
    names = [one for one in ast.walk(node) if isinstance(one, ast.Name) and one.id[0] == "`"]
    columns = {}
    for i, name in enumerate(sorted(names, key=lambda name: (name.lineno, name.col_offset))):
        columns[f"_column_{i}_"], name.id = name.id.strip("`"), f"_column_{i}_"
    return columns


def _called(node: ast.AST) -> str | None:
    """The name of the function that a node calls; `np.log` counts as `log`."""
    if not isinstance(node, ast.Call):
        return None
    match node.func:
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=ast.Name(id="np"), attr=name) if name in _FUNCTIONS:
            return name
    return ast.unparse(node.func)


def _learns(call: ast.Call) -> bool:
    """Whether a call leaves a centre, a scale, a knot or a bound for the data to settle."""
    if _called(call) not in _LEARNED:
        return False
    options = _transform_options(call)
    if _called(call) == "poly":
        return not options.get("raw")
    if _called(call) == "bs":
        places_knots = options.get("df", 0) > options.get("degree", 3)
        return places_knots or None in (options.get("lower_bound"), options.get("upper_bound"))
    return True  # even with its knots given, `cr` is centred on the data


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise ModelError(f"{ast.unparse(node)!r} must be a plain number, text or list.") from None


def _check(node: ast.expr) -> list[str]:
    """Refuse all but arithmetic, comparisons and listed functions; return the names used."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
            return []
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _check(operand)
        case ast.Compare(
            left=ast.Name(id=name),
            ops=[ast.Eq() | ast.NotEq()],
            comparators=[ast.Constant(value=str())],
        ):
            return [name]
        case (
            ast.BinOp(left=left, op=op, right=right)
            | ast.Compare(left=left, ops=[op], comparators=[right])
        ) if type(op) in _OPERATORS:
            return _check(left) + _check(right)
        case ast.Call(args=[argument], keywords=[]) if _called(node) in _FUNCTIONS:
            return _check(argument)
        case ast.Call(args=[test, yes, no], keywords=[]) if _called(node) == "ifelse":
            if any(isinstance(getattr(branch, "value", None), str) for branch in (yes, no)):
                raise ModelError("ifelse(...) must give numbers. For two groups, write C(x > 1).")
            return _check(test) + _check(yes) + _check(no)
        case ast.Compare(ops=[_, _, *_]):
            raise ModelError("Put each comparison in brackets, as in I((x > 1) & (x < 5)).")
        case ast.Call(args=[argument, *_]) if _called(node) in _LEARNED:
            _transform_options(node)
            return _check(argument)
    if _called(node) in (*USAGE, "C"):
        raise ModelError(f"{_called(node)}(...) cannot stand inside another expression.")
    raise ModelError(
        "A term may use columns, numbers, + - * / ** ^, comparisons, and the functions "
        f"{quoted([*_FUNCTIONS, *_LEARNED, 'ifelse', 'C', 'factor', 'relevel', *USAGE], 30)}."
    )


def _transform_options(call: ast.Call) -> dict[str, Any]:
    name = str(_called(call))
    options = dict(zip(_LEARNED[name], map(_literal, call.args[1:]), strict=False))
    options |= {str(word.arg): _literal(word.value) for word in call.keywords}
    allowed = _KEYWORDS.get(name, ())
    if len(call.args) > 1 + len(_LEARNED[name]) or not set(options) <= set(allowed):
        more = f" and {quoted(allowed)}" if allowed else ""
        raise ModelError(f"{name}(...) takes a column{more}.")
    for size in (options.get("df", 1), options.get("degree", 1)):
        if not isinstance(size, int) or not 1 <= size <= _LARGEST_BASIS:
            raise ModelError(f"`df` and `degree` are whole numbers from 1 to {_LARGEST_BASIS}.")
    if options.get("extrapolation", "raise") not in ("raise", "clip", "extend"):
        raise ModelError("`extrapolation` is 'raise', 'clip' or 'extend'.")
    return options


def _category_options(call: ast.Call) -> dict[str, Any]:
    options = {word.arg: _literal(word.value) for word in call.keywords}
    match call.args[1:]:
        case [ast.Call(args=[level], keywords=[]) as coding] if (
            _called(coding) == "contr.treatment"
        ):
            options["reference"] = _literal(level)
        case [_, *_]:
            options[None] = None
    levels, reference = options.pop("levels", None), options.pop("reference", None)
    if options or not isinstance(levels, list | tuple | None):
        raise ModelError("Write C(column), C(column, reference='a') or C(column, levels=[...]).")
    return {
        "as_category": True,
        "levels": None if levels is None else tuple(dict.fromkeys(map(label, levels))),
        "reference": None if reference is None else label(reference),
    }


def _time_factor(text: str, call: ast.Call, odd: Mapping[str, str]) -> Factor:
    kind = str(_called(call))
    numbers = [_literal(argument) for argument in call.args[1:]]
    keywords = {word.arg: _literal(word.value) for word in call.keywords}
    valid = all(type(number) in (int, float) and abs(number) < 1e300 for number in numbers)
    if not (call.args and isinstance(call.args[0], ast.Name) and valid):
        raise ModelError(f"Write {USAGE[kind]}, where `onset` is a column.")
    if keywords not in ({}, {"empty": "never"}):
        raise ModelError("Its only option is empty='never'.")
    name = call.args[0].id
    column = odd.get(name, name)
    term = make_time_term(kind, column, [float(n) for n in numbers], never=bool(keywords))
    return Factor(text, call, {name: column}, time_term=term)


def _evaluate(node: ast.expr, column: ColumnReader, learned: Learned) -> ArrayLike:
    def value(child: ast.expr) -> Floats:
        return np.asarray(_evaluate(child, column, learned), dtype=float)

    match node:
        case ast.Name(id=name):
            return column(name, False)
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](value(node.operand))
        case ast.BinOp():
            return _OPERATORS[type(node.op)](value(node.left), value(node.right))
        case ast.Compare(left=ast.Name(id=name), comparators=[ast.Constant(value=str() as text)]):
            return _compare_text(node, column(name, True), label(text), learned)
        case ast.Compare():
            return _OPERATORS[type(node.ops[0])](value(node.left), value(node.comparators[0]))
        case ast.Call(args=[argument, *_]) if _called(node) in _FUNCTIONS:
            return _FUNCTIONS[str(_called(node))](value(argument))
        case ast.Call(args=[test, yes, no]) if _called(node) == "ifelse":
            holds = value(test)
            return np.where(np.isnan(holds), np.nan, np.where(holds != 0, value(yes), value(no)))
        case ast.Call(args=[argument, *_]):
            return _transform(node, value(argument), learned.setdefault(ast.dump(node), {}))
    raise TypeError(f"{ast.unparse(node)} is not an expression that was checked.")


def _compare_text(node: ast.Compare, labels: np.ndarray, text: str, learned: Learned) -> ArrayLike:
    known = learned.setdefault(ast.dump(node), sorted(set(labels)))
    unseen = sorted({text, *labels} - set(known))
    if unseen:
        raise ModelError(f"{quoted(unseen)} does not occur in the data, only {quoted(known)}.")
    return _OPERATORS[type(node.ops[0])](labels, text)


def _transform(call: ast.Call, values: Floats, state: Learned) -> ArrayLike:
    from formulaic.transforms import TRANSFORMS

    options = _transform_options(call)
    if _called(call) == "cr":
        options["constraints"] = "center"  # or its columns would sum to the rate's
    transform = TRANSFORMS[str(_called(call))]
    result = transform(values, **options, _state=state)
    result = getattr(result, "__wrapped__", result)
    return np.column_stack(list(result.values())) if isinstance(result, dict) else result
