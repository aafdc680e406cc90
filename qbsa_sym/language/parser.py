"""Text to SymPy through an allow-list. Python's parser supplies the tree; nothing is ever evaluated."""

import ast
import difflib
import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import sympy as sp

from .. import bloch, quantities
from ..errors import InputError
from .operations import FUNCTIONS, MAX_DIGITS, checked, power, step

MAX_LENGTH = 4000
MAX_DEPTH = 30
CONSTANTS = {"pi": sp.pi, "I": sp.I}

Functions = Mapping[str, Callable[..., sp.Expr]]

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[jJ]?)"
    r"|(?P<name>[^\W\d_]\w*)|(?P<sign>\*\*|[<>=!]=|[-+*/^()\[\],<>=])|(?P<other>\S)"
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_RELATIONS = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge, ast.Eq: sp.Eq}
_HINTS = {"|": "; write abs(...) or `or`", "&": "; write `and`"}
_SUMS, _PRODUCTS = (ast.Add, ast.Sub), (ast.Mult, ast.Div)


def state_names(dim: int) -> dict[str, sp.Expr]:
    """x1…, rho11…, purity, det and entropy. `quantities.in_coordinates` turns them all into x1…."""
    rho = quantities.entries(bloch.check_dim(dim))
    symbols = (*bloch.coordinates(dim), quantities.PURITY, quantities.DET, quantities.ENTROPY)
    names = {f"rho{i + 1}{j + 1}": rho[i, j] for i in range(dim) for j in range(dim)}
    return names | {symbol.name: symbol for symbol in symbols}


def nearest(name: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    """The known name most like `name`, if one is at least as similar as `cutoff` (from 0 to 1)."""
    by_lower = {other.lower(): other for other in known}
    shuffled = [other for other in by_lower if len(other) > 2 and sorted(other) == sorted(name.lower())]
    matches = shuffled or difflib.get_close_matches(name.lower(), by_lower, 1, cutoff)
    return by_lower[matches[0]] if matches else None


def unknown_name(name: str, known: Iterable[str], kind: str = "name") -> InputError:
    """The refusal of `name`, with the nearest known one."""
    return InputError(f"unknown {kind} {name[:40]!r}; the nearest known one is {nearest(name, known)!r}")


@contextmanager
def quoting(text: str) -> Iterator[None]:
    """Put the start of `text` before the message of any refusal."""
    try:
        yield
    except InputError as error:
        shown = text if len(text) <= 70 else text[:67] + "..."
        raise InputError(f"in {shown!r}: {error}") from None


def _number(token: str) -> sp.Expr:
    digits = token.rstrip("jJ")
    mantissa, _, exponent = digits.lower().partition("e")
    if len(mantissa) + abs(int(exponent or 0)) > MAX_DIGITS:
        raise InputError(f"a number has more than the limit of {MAX_DIGITS} digits")
    return sp.Rational(Fraction(digits)) * (1 if digits == token else sp.I)


def too_deep() -> InputError:
    return InputError(f"the expression is nested more deeply than the limit of {MAX_DEPTH}")


class Syntax:
    """The tree of a text. Its names and numbers are set aside, so `lambda` is a name and 0.1 is exact."""

    def __init__(self, text: str, equations: bool = False) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the text has {len(text)} characters, past the limit of {MAX_LENGTH}")
        self.words: dict[str, str | sp.Expr] = {}
        source, depth = [], 0
        for match in _TOKEN.finditer(text.translate(_TYPOGRAPHY)):
            token = match[0]
            if match["other"]:
                raise InputError(f"the character {token!r} is not allowed{_HINTS.get(token, '')}")
            depth += (token in "([") - (token in ")]")
            if depth > MAX_DEPTH:
                raise too_deep()
            if match["sign"] or token in ("and", "or", "not"):
                source.append({"^": "**", "=": "==" if equations and not depth else "="}.get(token, token))
            else:
                source.append(f"w{len(self.words)}")
                self.words[source[-1]] = token if match["name"] else _number(token)
        if not source or depth:
            raise InputError("the brackets do not match" if depth else "the text is empty")
        try:
            self.tree = ast.parse(" ".join(source), mode="eval").body
        except SyntaxError:
            raise InputError("this is not a well-formed expression; is a * or an operand missing?") from None
        except (RecursionError, MemoryError):
            raise too_deep() from None

    @property
    def names(self) -> set[str]:
        """The names that stand for values: neither functions nor the keywords of their arguments."""
        nodes = list(ast.walk(self.tree))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        words = (self.words[node.id] for node in nodes if isinstance(node, ast.Name) and node not in called)
        return {word for word in words if isinstance(word, str)}


class _Reader:
    """Builds the value of a `Syntax`. A kind of node that has no case here is refused."""

    def __init__(
        self,
        syntax: Syntax,
        names: Mapping[str, Any],
        functions: Functions | None = None,
        unknown: Callable[[str], sp.Expr] | None = None,
    ) -> None:
        self.words, self.unknown = syntax.words, unknown
        self.names = {**CONSTANTS, **names}
        self.functions = {**FUNCTIONS, **(functions or {})}
        # In a text that also uses the letter by itself, e^x is a power of that parameter.
        powers = (node for node in ast.walk(syntax.tree) if isinstance(getattr(node, "op", 0), ast.Pow))
        bases = {getattr(node.left, "id", None) for node in powers if isinstance(node, ast.BinOp)}
        alone = {word for key, word in self.words.items() if key not in bases}
        self.euler = {"e", "E"} - alone - self.names.keys()

    def scalar(self, node: ast.expr, depth: int) -> sp.Expr:
        value = self.value(node, depth)
        if isinstance(value, list):
            raise InputError("a list stands where a number is needed")
        return value

    def value(self, node: ast.expr, depth: int) -> Any:
        if depth > 3 * MAX_DEPTH:
            raise too_deep()
        depth += 1
        match node:
            case ast.Name(id=key):
                return self._word(self.words[key])
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.value(item, depth) for item in items]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self.scalar(operand, depth) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - self._condition(operand, depth)
            case ast.BoolOp(op=ast.And(), values=items):
                return sp.Mul(*(self._condition(item, depth) for item in items))
            case ast.BoolOp(op=ast.Or(), values=items):
                return 1 - sp.Mul(*(1 - self._condition(item, depth) for item in items))
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                # A tower of powers nests without brackets, so each storey counts as a pair of them.
                return power(self._base(base, depth), self.scalar(exponent, depth + 2))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div()):
                return self._chain(node, depth)
            case ast.Compare():
                return sp.Mul(*map(indicator, self.relations(node, depth)))
            case ast.Call(func=ast.Name(id=key)) if isinstance(self.words[key], str):
                return self._call(str(self.words[key]), node, depth)
        raise InputError("only arithmetic, comparisons and calls of functions are allowed; is a * missing?")

    def relations(self, node: ast.Compare, depth: int) -> list[sp.Rel]:
        sides = [self.scalar(side, depth) for side in (node.left, *node.comparators)]
        if any(type(sign) not in _RELATIONS for sign in node.ops):
            raise InputError("the comparisons are <, <=, >, >= and ==")
        return [_RELATIONS[type(sign)](*sides[i : i + 2], evaluate=False) for i, sign in enumerate(node.ops)]

    def _condition(self, node: ast.expr, depth: int) -> sp.Expr:
        if not isinstance(node, ast.Compare | ast.BoolOp) and not isinstance(getattr(node, "op", 0), ast.Not):
            raise InputError("`and`, `or` and `not` apply to comparisons only")
        return self.scalar(node, depth)

    def _word(self, word: str | sp.Expr) -> Any:
        if not isinstance(word, str):
            return word
        if word in self.names:
            value = self.names[word]
            return value() if inspect.isroutine(value) else value
        if word in self.functions and word != "gamma":
            raise InputError(f"{word} is a function: write {word}(...)")
        if self.unknown is None:
            raise unknown_name(word, [*self.names, *self.functions])
        return self.unknown(word)

    def _base(self, node: ast.expr, depth: int) -> sp.Expr:
        word = self.words[node.id] if isinstance(node, ast.Name) else None
        return sp.E if word in self.euler else self.scalar(node, depth)

    def _chain(self, node: ast.expr, depth: int) -> sp.Expr:
        """A whole sum or product at once: Python nests it to the left, but its length is not depth."""
        kinds = _SUMS if isinstance(getattr(node, "op", None), _SUMS) else _PRODUCTS
        operands = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, kinds):
            operand = self.scalar(node.right, depth)
            if isinstance(node.op, ast.Div):
                operand = checked(1 / operand)
            operands.append(-operand if isinstance(node.op, ast.Sub) else operand)
            node = node.left
        return checked((sp.Add if kinds is _SUMS else sp.Mul)(self.scalar(node, depth), *operands))

    def _call(self, name: str, node: ast.Call, depth: int) -> sp.Expr:
        function = self.functions.get(name) or FUNCTIONS.get(name.lower())
        if function is None:
            if name in self.names:
                raise InputError(f"{name} is not a function; is a * missing after it?")
            raise unknown_name(name, self.functions, "function")
        read = self.scalar if name.lower() in FUNCTIONS else self.value
        arguments = [read(argument, depth) for argument in node.args]
        options = {str(self.words.get(item.arg or "")): read(item.value, depth) for item in node.keywords}
        signature = inspect.signature(function)
        if strange := sorted(options.keys() - signature.parameters.keys()):
            raise unknown_name(strange[0], signature.parameters, f"argument of {name}")
        if len(options) < len(node.keywords):
            raise InputError(f"an argument of {name} is given twice")
        try:
            signature.bind(*arguments, **options)
        except TypeError as error:
            raise InputError(f"{name}(...) has the wrong arguments: {error}") from None
        return apply(name, function, arguments, options)


def apply(name: str, function: Callable[..., sp.Expr], arguments: list[Any], options: Any) -> sp.Expr:
    """Call a function of the language; SymPy's own complaints about the arguments become refusals."""
    try:
        return checked(function(*arguments, **options))
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not defined for these arguments: {error}") from None


def indicator(relation: sp.Rel) -> sp.Expr:
    """1 where an inequality holds, and 0 elsewhere."""
    if isinstance(relation, sp.Eq | sp.Ne):
        raise InputError("an equality holds on a set of no volume; give a range such as abs(a - b) < 0.01")
    return step(relation.gts - relation.lts, strict=relation.rel_op in ("<", ">"))


def parse(
    text: str,
    names: Mapping[str, Any],
    *,
    functions: Functions | None = None,
    unknown: Callable[[str], sp.Expr] | None = None,
    lists: bool = False,
) -> sp.Expr:
    """The expression that `text` spells, with comparisons as 1 or 0.

    `names` gives each name its value, or a function that makes it when it is used. `functions` adds to
    the ordinary ones. `unknown` gives a value to any other name; by default that is refused. With `lists`,
    the result may be a nested list of expressions.
    """
    with quoting(text):
        syntax = Syntax(text)
        reader = _Reader(syntax, names, functions, unknown)
        return (reader.value if lists else reader.scalar)(syntax.tree, 0)


def parse_number(text: str) -> sp.Expr:
    """The exact value of a text such as "0.5-0.5j", "1/3" or "sqrt(3)/2"."""
    return parse(text, {"i": sp.I, "j": sp.I})


def parse_relation(text: str, names: Mapping[str, Any]) -> list[sp.Rel]:
    """The unevaluated relations of a chain such as `0.2 <= f1 < 0.5`, or of chains joined by `and`."""
    with quoting(text):
        syntax = Syntax(text, equations=True)
        tree, reader, found = syntax.tree, _Reader(syntax, names), []
        for chain in tree.values if isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And) else [tree]:
            if not isinstance(chain, ast.Compare):
                raise InputError("a relation is needed, with <, <=, >, >= or =")
            found += reader.relations(chain, 0)
        return found
