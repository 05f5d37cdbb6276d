"""Expands the operators of a formula into its terms, as R does."""

from collections.abc import Iterable
from typing import NamedTuple

from jaxring.design.language import FormulaError
from jaxring.design.language.syntax import Node

# The expressions that a term multiplies.
Term = tuple[Node, ...]

_MOST_TERMS, _MOST_IN_A_TERM = 2000, 10
ON_RANDOM = (
    "Write random effects like random(year), random(species:year) or trend:random(species), and "
    "put logic inside I()."
)


class Expanded(NamedTuple):
    """A formula's terms, with main effects first, then interactions of two, and so on."""

    has_intercept: bool
    terms: list[Term]


def expand(formula: Node) -> Expanded:
    """The terms of a whole formula."""
    expansion = _Expansion()
    terms = expansion.terms_of(formula, is_removed=False)
    return Expanded(expansion.has_intercept, sorted(terms, key=len))


class _Expansion:
    """A 0 or a 1 is no term. Wherever it stands, it sets the intercept of the whole formula."""

    def __init__(self) -> None:
        self.has_intercept = True

    def terms_of(self, node: Node, is_removed: bool) -> list[Term]:
        if node.kind == "constant" and node.value in ("0", "1"):
            self.has_intercept = (node.value == "1") != is_removed
            return []
        if node.is_operator("+"):
            return _once(t for part in node.arguments for t in self.terms_of(part, is_removed))
        if node.kind == "operator":
            _refuse_offsets(node.arguments[-1] if node.is_operator("-") else node)
        if node.is_operator("-"):
            kept = self.terms_of(node.arguments[0], is_removed) if node.arguments[1:] else []
            removed = set(map(frozenset, self.terms_of(node.arguments[-1], not is_removed)))
            return [term for term in kept if frozenset(term) not in removed]
        if node.is_operator("^"):
            return self._crossed_with_itself(node, is_removed)
        if node.is_operator(":", "*", "/", "%in%"):
            return self._product(node, is_removed)
        if node.is_operator("|", "||"):
            return [(_as_random(node),)]
        if not node.names and node.kind != "call":
            raise FormulaError(
                f"is not a list of terms: {node.written} is a constant. Name variables without "
                "quotation marks, and put arithmetic inside I()."
            )
        return [(node,)]

    def _product(self, node: Node, is_removed: bool) -> list[Term]:
        left, right = (self.terms_of(part, is_removed) for part in node.arguments)
        if not left or not right:
            raise FormulaError(
                f"has {node.written}, one side of which holds no term. Write the intercept apart, "
                "as in '~ 0 + age:sex', and put arithmetic inside I()."
            )
        if node.value == ":":
            return _interactions(left, right)
        if node.value == "*":
            return _once([*left, *right, *_interactions(left, right)])
        if node.value == "/":
            return _once([*left, *_interactions([_joined(*left)], right)])
        return _interactions(left, [_joined(*right)])

    def _crossed_with_itself(self, node: Node, is_removed: bool) -> list[Term]:
        terms, power = self.terms_of(node.arguments[0], is_removed), node.arguments[1]
        if len(terms) < 2:
            raise FormulaError(
                "raises a single term to a power, which in a formula changes nothing. For a "
                "square, write it like '~ trend + I(trend^2)'."
            )
        if power.kind != "constant" or not power.value.isdigit() or float(power.value) < 2:
            raise FormulaError("crosses terms to an odd power. Write it like '~ (age + sex)^2'.")
        crossed = terms
        for _ in range(int(min(float(power.value), _MOST_IN_A_TERM + 1)) - 1):
            crossed = _once([*crossed, *_interactions(crossed, terms)])
        return crossed


def _refuse_offsets(node: Node) -> None:
    """R keeps an offset whatever is done to it, even if it is subtracted."""
    if any(part.is_call("offset") for part in node.parts()):
        raise FormulaError("can only add an offset. Write it like offset(log(x)) or offset(-x).")


def _as_random(node: Node) -> Node:
    """As in R's lme4, (1 | year) is random(year). Terms with slopes are read later."""
    left, right = node.arguments
    return Node("call", "random", (right,), ("",)) if left == Node("constant", "1") else node


def _interactions(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) * len(right) > _MOST_TERMS:
        raise FormulaError(f"has over {_MOST_TERMS:,} terms, which is the limit. Use fewer.")
    return _once(_joined(one, other) for one in left for other in right)


def _joined(*terms: Term) -> Term:
    joined = tuple(dict.fromkeys(part for term in terms for part in term))
    if len(joined) > _MOST_IN_A_TERM:
        raise FormulaError(f"multiplies over {_MOST_IN_A_TERM} variables in a term. Use fewer.")
    return joined


def _once(terms: Iterable[Term]) -> list[Term]:
    """Each term once, in whichever order it first multiplies its parts."""
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())
