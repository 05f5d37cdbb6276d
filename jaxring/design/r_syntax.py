"""Makes a formula mean what it would in R, where formulaic would run it as Python."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress

from jaxring.errors import InputError

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\*\*|[\w.]+\s*\(|.""", re.DOTALL)


def with_powers(text: str, context: str) -> str:
    """Inside a call, ^ becomes a power. Outside, it may only cross the terms of a sum."""
    tokens = _TOKEN.findall(text)
    opened: list[int] = []
    for place, token in enumerate(tokens):
        in_call = any(tokens[start] != "(" for start in opened)
        if token in ("^", "**") and in_call:
            tokens[place] = "**"
        elif token in ("^", "**") and not _ends_in_sum(tokens[:place]):
            raise InputError(
                f"{context} raises a single term to a power, which in a formula changes nothing. "
                "For a square, write it like '~ trend + I(trend^2)'."
            )
        elif token.endswith("(") or token == "{":
            opened.append(place)
        elif token in (")", "}") and opened:
            opened.pop()
    return "".join(tokens)


def _ends_in_sum(tokens: list[str]) -> bool:
    """Whether these end in brackets around several terms, as "(age + sex)" does."""
    tokens = [token for token in tokens if token.strip()]
    depth, inside = 0, list[str]()
    for token in reversed(tokens):
        depth += (token in (")", "}")) - (token.endswith("(") or token == "{")
        if depth == 0:
            has_terms = "+" in inside or "*" in inside
            return token == "(" and has_terms and not any(map(str.isdigit, inside))
        if depth == 1:
            inside.append(token)
    return False


def refuse_other_meanings(code: str, context: str) -> None:
    """Refuse an expression that R and Python both run, with different results."""
    for node in _nodes(code):
        if isinstance(node, ast.Compare) and any(
            isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
            for side in (node.left, *node.comparators)
        ):
            raise InputError(
                f"{context} joins comparisons without brackets. Write it like "
                "'I((trend > 2) & (trend < 6))'."
            )
        if (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.Add)
            and _is_logical(node.left)
            and _is_logical(node.right)
        ):
            raise InputError(
                f"{context} adds comparisons, which are not numbers here. Write it like "
                "'I(1 * (trend > 2) + 1 * (trend > 6))'."
            )


def compared_labels(code: str) -> Iterator[tuple[str, object]]:
    """Each variable that an expression tests for being a constant, and that constant."""
    for node in _nodes(code):
        sides: list[ast.expr] = []
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            sides = [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "isin":
            listed = [
                item for argument in node.args for item in getattr(argument, "elts", [argument])
            ]
            sides = [getattr(node.func, "value", node.func), *listed]
        names = [side.id for side in sides if isinstance(side, ast.Name) and side.id != "np"]
        for side in sides:
            if isinstance(side, ast.Constant) and len(names) == 1:
                yield names[0], side.value


def _is_logical(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr | ast.Mult):
        return _is_logical(node.left) and _is_logical(node.right)
    return isinstance(node, ast.Compare)


def _nodes(code: str) -> Iterator[ast.AST]:
    with suppress(SyntaxError):
        yield from ast.walk(ast.parse(code, mode="eval"))
