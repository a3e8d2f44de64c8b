"""Reading one expression of a formula, whether it is written as in Python or as in R.

Both give the same tree, and so the same parameter names. A name in that tree is as it was written,
with any dots or backticks.
"""

from __future__ import annotations

import ast
import re

from bayesmsm._errors import ModelError

QUOTED = r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
"""A pattern for a name in backticks, or for some text."""
_WORD = re.compile(rf"{QUOTED}|\.?\d[\w.]*|(?P<name>[\w.]+)(?P<call>\s*\()?|\^")
_KEYWORDS = {"as", "break", "class", "from", "global", "pass", "return", "try", "with"}
"""Words that Python reserves, and that could name a column."""
_LOGICALS = {"TRUE": True, "T": True, "FALSE": False, "F": False}

_SPLINE = "For a natural cubic spline, write cr(x, df=3); its knots are not placed as in R."
_RANDOM = "For a random effect, write (1 | column)."
_COLUMN = "Make that column in the table first."
_REMEDIES = {
    "ns": _SPLINE,
    "rcs": _SPLINE,
    "pspline": _SPLINE,
    "s": _SPLINE,
    "strata": "Fit each stratum apart; or write C(column), if their hazards are proportional.",
    "cluster": _RANDOM,
    "frailty": _RANDOM,
    "offset": "Write the term alone, and hold its hazard_ratio at e = 2.718281828 with `fixed`.",
    "tt": "For an effect that changes with time, use step, window, fade or peak.",
    "Surv": "Leave out all before '~': times and states are given to bm.Histories.",
    "interaction": "Write a:b, or a * b.",
    "ordered": "Write factor(column, levels=c(...)), which compares each level with the first.",
    "as.numeric": "A column of numbers needs nothing; for a comparison, write I(x > 1).",
    "cut": _COLUMN,
    "is.na": _COLUMN,
}


def read_expression(text: str) -> ast.expr:
    """The tree of an expression, with R's `^`, `c(...)` and `factor(...)` as `**`, lists and C."""
    written: dict[str, str] = {}

    def for_python(word: re.Match[str]) -> str:
        name = word["name"] or ""
        if word["call"] and name in _REMEDIES:
            raise ModelError(f"R's {name}(...) is not available. {_REMEDIES[name]}")
        if word["call"] and name == "as.factor":
            return "factor("
        if word[0] == "^":
            return "**"  # which binds as R's `^` does; Python's own `^` binds more loosely than `+`
        is_odd = ("." in name or name in _KEYWORDS) and not word["call"] and ".__" not in name
        if is_odd or word[0].startswith("`"):
            alias = f"_written_{len(written)}_"
            written[alias] = word[0]
            return alias
        return word[0]

    try:
        tree = ast.parse(_WORD.sub(for_python, text).strip(), mode="eval").body
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = written.get(node.id, node.id)
            elif isinstance(node, ast.keyword) and node.arg is not None:
                node.arg = written.get(node.arg, node.arg)
        return _FromR().visit(tree)
    except ModelError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ModelError(
            "It is not a valid expression. In place of R's `!x`, `&&`, `%in%` and `1:3`, write "
            "`1 - x`, `&`, `(g == 'a') | (g == 'b')` and `c(1, 2, 3)`."
        ) from None


class _FromR(ast.NodeTransformer):
    """Replaces R's functions with ours, from the inside outwards."""

    def visit_Call(self, call: ast.Call) -> ast.expr:
        self.generic_visit(call)
        for keyword in call.keywords:
            keyword.value = _as_option(keyword.value)
        match call:
            case ast.Call(func=ast.Name(id="c"), keywords=[]):
                return ast.List([_as_option(element) for element in call.args])
            case ast.Call(func=ast.Name(id="factor")):
                return _factor(call)
            case ast.Call(func=ast.Name(id="relevel")):
                return _relevel(call)
        return call


def _as_option(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.Name) and node.id in _LOGICALS:
        return ast.Constant(_LOGICALS[node.id])
    return node


def _category(column: ast.expr, keywords: list[ast.keyword]) -> ast.Call:
    return ast.Call(ast.Name("C"), [column], keywords)


def _factor(call: ast.Call) -> ast.Call:
    match call.args, call.keywords:
        case [column], []:
            return _category(column, [])
        case ([column, levels], []) | ([column], [ast.keyword(arg="levels", value=levels)]):
            return _category(column, [ast.keyword("levels", levels)])
    raise ModelError(
        "Write factor(column) or factor(column, levels=c(...)). To label the levels, change the "
        "column in the table."
    )


def _relevel(call: ast.Call) -> ast.Call:
    match call.args, call.keywords:
        case ([category, level], []) | ([category], [ast.keyword(arg="ref", value=level)]):
            pass
        case _:
            raise ModelError("Write relevel(factor(column), ref='b').")
    if not (isinstance(level, ast.Constant) and isinstance(level.value, str)):
        raise ModelError(
            "Give `ref` as the level's name in quotes, such as ref='2'. R takes a bare number "
            "for a position among the levels."
        )
    reference = ast.keyword("reference", level)
    match category:
        case ast.Call(
            func=ast.Name(id="C"), args=[column], keywords=[] | [ast.keyword(arg="levels")]
        ):
            return _category(column, [*category.keywords, reference])
    return _category(category, [reference])


def has_loose_logic(tree: ast.expr) -> bool:
    """Whether `&` or `|` stands unbracketed beside a comparison, where R and Python differ."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            first, last = node.left, node.comparators[-1]
            if _is_logic(first) and first.col_offset == node.col_offset:
                return True
            if _is_logic(last) and last.end_col_offset == node.end_col_offset:
                return True
    return False


def _is_logic(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
