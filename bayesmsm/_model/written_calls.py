"""Families that are named with arguments, as in 'spline(df=6)'. Nothing in the text is run."""

from __future__ import annotations

import ast
from collections.abc import Callable

from bayesmsm._errors import ModelError


def with_arguments[T](make: Callable[..., T], text: str, otherwise: str) -> T:
    """Call a function with the constants in a text's brackets, or refuse it with this message."""
    _, bracket, rest = text.partition("(")
    try:
        match ast.parse(f"f({rest if bracket else ')'}", mode="eval").body:
            case ast.Call(func=ast.Name(), args=arguments, keywords=keywords):
                named = {str(word.arg): ast.literal_eval(word.value) for word in keywords}
                return make(*map(ast.literal_eval, arguments), **named)
    except ModelError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise ModelError(otherwise)
