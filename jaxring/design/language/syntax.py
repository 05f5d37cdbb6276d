"""Reads the text of a formula into a tree, with the precedence that R gives its operators."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from jaxring.design.language import FormulaError

_MOST_CHARACTERS, _DEEPEST = 20_000, 150
_NAME = r"(?:[A-Za-z_.]|[^\x00-\x7f\s])(?:[\w.]|[^\x00-\x7f\s])*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{_NAME})
    |(?P<quoted_name>`[^`]+`)
    |(?P<text>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")
    |(?P<sign>%in%|%/%|%%|\*\*|\|\||[<>=!]=|\S)""",
    re.VERBOSE,
)
CONSTANTS = {"TRUE": True, "FALSE": False, "pi": 3.141592653589793}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# How tightly each operator binds.
_BETWEEN = {"|": 1, "||": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6}
_BETWEEN |= {"/": 6, "%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10}
_BEFORE = {"!": 3, "+": 9, "-": 9}
_TIGHTEST = 11


@dataclass(frozen=True)
class Node:
    """A part of a formula.

    Attributes:
        value: A variable's name, a constant as it is shown, text, an operator or a function.
        keywords: For each argument of a call, the name that it was given, or "".
    """

    kind: Literal["name", "constant", "text", "operator", "call"]
    value: str
    arguments: tuple["Node", ...] = ()
    keywords: tuple[str, ...] = ()

    def is_operator(self, *signs: str) -> bool:
        """Whether it is one of these operators."""
        return self.kind == "operator" and self.value in signs

    def is_call(self, *functions: str) -> bool:
        """Whether it calls one of these functions."""
        return self.kind == "call" and self.value in functions

    def parts(self) -> Iterator["Node"]:
        """Itself, and all that it holds."""
        yield self
        for argument in self.arguments:
            yield from argument.parts()

    @cached_property
    def names(self) -> list[str]:
        """The variables in it."""
        return sorted({part.value for part in self.parts() if part.kind == "name"})

    @cached_property
    def depth(self) -> int:
        return 1 + max((argument.depth for argument in self.arguments), default=0)

    @cached_property
    def written(self) -> str:
        """In one spelling, which can be read again."""
        if self.kind == "name":
            return as_term(self.value)
        if self.kind == "text":
            return "'" + self.value.replace("\\", "\\\\").replace("'", "\\'") + "'"
        if self.kind == "constant":
            return self.value
        if self.kind == "call":
            inside = [
                f"{keyword}={argument.written}" if keyword else argument.written
                for keyword, argument in zip(self.keywords, self.arguments, strict=True)
            ]
            return f"{self.value}({', '.join(inside)})"
        return _written_operator(self)


def as_term(name: str) -> str:
    """A variable as a formula has to name it."""
    token = _TOKEN.fullmatch(name)
    is_plain = token is not None and token.lastgroup == "name" and name not in CONSTANTS
    return name if is_plain else f"`{name}`"


def parse(text: str) -> Node:
    """The tree of what stands after the ~."""
    if len(text) > _MOST_CHARACTERS:
        raise FormulaError(f"has over {_MOST_CHARACTERS:,} characters, which is the limit.")
    return _Reader(text.strip().removeprefix("~")).whole()


def main_terms(text: str) -> list[str]:
    """The pieces of a formula's text between those plus signs that no bracket or quote holds."""
    text = text.strip().removeprefix("~")
    pieces, start, depth = [], 0, 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] == "(") - (token[0] == ")")
        if token[0] == "+" and not depth:
            pieces.append(text[start : token.start()].strip())
            start = token.end()
    return [*pieces, text[start:].strip()]


class _Reader:
    def __init__(self, text: str) -> None:
        tokens = [(str(found.lastgroup), found[0]) for found in _TOKEN.finditer(text)]
        self._tokens = [("sign", "^") if token == ("sign", "**") else token for token in tokens]
        self._tokens += [("end", "")] * 2
        self._place = 0

    def whole(self) -> Node:
        node = self._expression(0, 0)
        self._expect("")
        return node

    def _expression(self, weakest: int, depth: int) -> Node:
        """Read as far as the operators bind more tightly than `weakest`."""
        _require_shallow(depth)
        node = self._operand(depth + 1)
        while _BETWEEN.get(self._next(), 0) > weakest:
            sign = self._take()[1]
            # Only powers are read from the right.
            right = self._expression(_BETWEEN[sign] - (sign == "^"), depth + 1)
            if sign in COMPARISONS and self._next() in COMPARISONS:
                raise FormulaError("has two comparisons in a row. Join them, as in 2 < x & x < 6.")
            node = Node("operator", sign, (node, right))
            _require_shallow(node.depth)
        return node

    def _operand(self, depth: int) -> Node:
        kind, text = self._take()
        if kind == "number":
            digits = text.removesuffix("L")
            return Node("constant", digits if digits.isdigit() else repr(float(digits)))
        if kind == "text":
            return Node("text", re.sub(r"\\(.)", r"\1", text[1:-1]))
        if kind == "quoted_name":
            return Node("name", text[1:-1])
        if kind == "name" and self._next() == "(":
            return self._call(text, depth)
        if kind == "name" and text in CONSTANTS:
            return Node("constant", text)
        if kind == "name":
            return Node("name", unicodedata.normalize("NFC", text))
        if text in _BEFORE:
            return Node("operator", text, (self._expression(_BEFORE[text], depth),))
        if text != "(":
            raise _unexpected(text)
        inside = self._expression(0, depth)
        self._expect(")")
        return inside

    def _call(self, function: str, depth: int) -> Node:
        self._expect("(")
        arguments: list[Node] = []
        keywords: list[str] = []
        while self._next() != ")":
            if arguments:
                self._expect(",")
            keywords.append("")
            if self._tokens[self._place][0] == "name" and self._tokens[self._place + 1][1] == "=":
                keywords[-1] = self._take()[1]
                self._expect("=")
            arguments.append(self._expression(0, depth))
        self._expect(")")
        return Node("call", function, tuple(arguments), tuple(keywords))

    def _next(self) -> str:
        return self._tokens[self._place][1]

    def _take(self) -> tuple[str, str]:
        self._place += 1
        return self._tokens[self._place - 1]

    def _expect(self, text: str) -> None:
        found = self._take()[1]
        if found != text:
            raise _unexpected(found)


def _unexpected(text: str) -> FormulaError:
    fault = f"{text[:40]!r} is out of place" if text else "it ends too soon"
    return FormulaError(
        f"cannot be read: {fault}. Write it as in R, like '~ 1', '~ age + year' or "
        "'~ age * trend', with nothing before the ~."
    )


def _require_shallow(depth: int) -> None:
    if depth > _DEEPEST:
        raise FormulaError(f"has over {_DEEPEST} operators or brackets in a row. Use fewer.")


def _binding(node: Node) -> int:
    if node.kind != "operator":
        return _TIGHTEST
    return _BEFORE[node.value] if len(node.arguments) == 1 else _BETWEEN[node.value]


def _written_operator(node: Node) -> str:
    own = _binding(node)

    def side(argument: Node, may_tie: bool) -> str:
        is_looser = _binding(argument) < own or (_binding(argument) == own and not may_tie)
        # Brackets around a comparison are for the reader's sake.
        is_clear = not is_looser and not argument.is_operator(*COMPARISONS)
        return argument.written if is_clear else f"({argument.written})"

    if len(node.arguments) == 1:
        return node.value + side(node.arguments[0], may_tie=True)
    left, right = node.arguments
    is_power = node.value == "^"
    sign = {"^": " ** ", ":": ":"}.get(node.value, f" {node.value} ")
    return side(left, may_tie=not is_power) + sign + side(right, may_tie=is_power)
