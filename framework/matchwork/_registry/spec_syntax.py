"""Parsing spec strings. They borrow Python's call syntax and are never evaluated."""

import ast
from typing import Any, NamedTuple

from matchwork._errors import SpecError

MAX_LENGTH = 100_000
_WORDS = {"true": True, "false": False, "inf": float("inf")}


class Call(NamedTuple):
    name: str
    arguments: tuple[Any, ...]
    options: dict[str, Any]


def parse(spec: str) -> Call:
    """Split `name(value, option=value)`. A bare word or nested call among the values stays a string."""
    if len(spec) > MAX_LENGTH:
        raise SpecError(f"A spec may have at most {MAX_LENGTH:,} characters, and this has {len(spec):,}.")
    try:
        node = ast.parse(spec.strip(), mode="eval").body
        if not isinstance(node, ast.Call):
            return Call(_name(node), (), {})
        options = {}
        for keyword in node.keywords:
            if keyword.arg is None or keyword.arg in options:
                raise ValueError("each option must be named, once")
            options[keyword.arg] = _value(keyword.value)
        return Call(_name(node.func), tuple(_value(argument) for argument in node.args), options)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise SpecError(
            f"Cannot read the spec {spec[:200]!r}: {cause}. A spec looks like nearest(m=4, exact=['sex'])."
        ) from None


def _name(node: ast.expr) -> str:
    match node:
        case ast.Name() | ast.Attribute(value=ast.Name()):
            return ast.unparse(node)
    raise ValueError(f"{ast.unparse(node)} is not a component name")


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=str() | int() | float() | None as value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return -number
        case ast.Name(id=word):
            return _WORDS.get(word, word)
        case ast.Attribute():
            return _name(node)
        case ast.Call():
            _name(node.func)
            return ast.unparse(node)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item) for item in items]
        case ast.Dict(keys=keys, values=values) if None not in keys:
            return {_value(key): _value(item) for key, item in zip(keys, values, strict=True) if key}
    raise ValueError(f"{ast.unparse(node)} is not a number, name or list, so it needs quotes")
