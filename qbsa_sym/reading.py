"""From what a user wrote to a `Density`: names, parameters, and the measure that the factor multiplies."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp
from sympy.core.alphabets import greeks

from .density import Density
from .density.canonical import factorise
from .errors import InputError
from .language import adopt, exact_number, parse, state_names
from .language.operations import FUNCTIONS, checked
from .language.parser import nearest, quoting, unknown_name
from .named import Rank, named_priors
from .quantities import DET, ENTROPY, PAIRS, PURITY

_LARGEST = 1e150
"""Its square must still be a float."""
_OF_THE_STATE = re.compile(r"x\d+|rho\d+|purity|det|entropy")
_OF_DERIVATIONS = re.compile(r"[Npl]\d|[zuvr]\d\d|pairs")


def exact_value(value: Any) -> Any:
    """A number, a ket or a matrix (as text, array or QuTiP object) as SymPy numbers in nested lists."""
    if isinstance(value, str):
        return parse(value, {"i": sp.I, "j": sp.I}, lists=True)
    if hasattr(value, "full"):
        value = value.full()
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [exact_value(item) for item in value] if isinstance(value, list | tuple) else exact_number(value)


def bind(params: Mapping[str, Any], used: set[str]) -> dict[str, Any]:
    """The exact values of the parameters, each of which must be among the names that are `used`."""
    bound = {}
    for key, value in params.items():
        name = str(key)
        if _OF_THE_STATE.fullmatch(name) or name in named_priors(2):
            raise InputError(f"{name!r} is a name of the language and cannot be a parameter")
        if name not in used:
            near = nearest(name, used, 0.6)
            hint = f"; did you mean {near!r}?" if near else ""
            if name in ("s", "center") and "gaussian" in used:
                hint = f"; write gaussian({name}={name})"
            raise InputError(f"the parameter {name[:40]!r} does not occur in the prior{hint}")
        try:
            bound[name] = exact_value(value)
        except InputError as error:
            raise InputError(f"the parameter {name!r} has no valid value: {error}") from None
    return bound


def _letter(name: str) -> bool:
    """Whether a name is a Latin or Greek letter, perhaps with a subscript, as parameters usually are."""
    stem = re.split(r"[_\d]", name)[0].lower()
    return len(stem) == 1 or (stem in greeks and stem != "rho")


def _unbound(known: list[str], dim: int, symbolic: bool) -> Callable[[str], sp.Expr]:
    def value(name: str) -> sp.Expr:
        if _OF_THE_STATE.fullmatch(name):
            raise InputError(
                f"{unknown_name(name, known)}. With {dim} levels the coordinates are x1 to "
                f"x{dim * dim - 1} and the entries rho11 to rho{dim}{dim}"
            )
        misspelt = nearest(name, known, 0.75) and not (_letter(name) and not re.fullmatch(r"[xX]_?\d+", name))
        if misspelt or not symbolic:
            hint = f". If it is a parameter, give it a value (--param {name[:40]}=VALUE, or params=...)"
            raise InputError(f"{unknown_name(name, known)}{hint}")
        if _OF_DERIVATIONS.fullmatch(name) or not re.fullmatch(r"[^\W\d_]\w{0,39}", name):
            raise InputError(
                f"the parameter {name[:40]!r} cannot stay symbolic: rename it or give it a value"
            )
        return sp.Symbol(name, real=True)

    return value


def read(source: str | sp.Basic, params: Mapping[str, Any], dim: int, symbolic: bool = False) -> sp.Expr:
    """The density that a text or a user's expression stands for. Unbound names stay if `symbolic`."""
    functions = named_priors(dim)
    names = state_names(dim) | {name: f for name, f in functions.items() if name != "induced"} | dict(params)
    unknown = _unbound([*functions, *names, *FUNCTIONS], dim, symbolic)
    if isinstance(source, str):
        expr = parse(source, names, functions=functions, unknown=unknown)
    else:
        with quoting(str(source)):
            expr = adopt(source, names, unknown)
    if symbolic:
        # A misspelt prior would be a constant factor, and so would quietly give the flat one.
        scale = factorise(expr.replace(Rank, lambda _: DET), dim)[0]
        for symbol in sorted(scale.free_symbols, key=str):
            if not (expr / scale).has(symbol) and (scale == expr or not _letter(symbol.name)):
                raise unknown_name(symbol.name, [*functions, *names])
    return expr


def _on_rank(expr: sp.Expr, dim: int) -> tuple[sp.Expr, sp.Expr]:
    """(k, factor) for an expression that holds the measure on the states of rank k < d."""
    marker, *others = expr.atoms(Rank)
    terms = [term / marker for term in sp.Add.make_args(expr)]
    if others or any(term.has(Rank) for term in terms):
        raise InputError(
            "`pure` and induced(k) with whole k < d have no density, so they can stand only as one factor "
            "of the whole prior; to add them to other priors, use Prior.mixture"
        )
    k = marker.args[0]
    fixed = dict.fromkeys([DET, PAIRS] if k < dim - 1 else [DET], sp.S.Zero)
    if k == 1:
        fixed |= {PURITY: sp.S.One, ENTROPY: sp.S.Zero}
    try:
        # Twice, because the canonical form may bring out an invariant that was spelled in coordinates.
        scale, order, factor = factorise(checked(sp.Add(*terms).xreplace(fixed)), dim)
        return k, checked((scale * DET**order * factor).xreplace(fixed))
    except InputError:
        raise InputError(f"the prior is not normalisable: it is infinite on the states of rank {k}") from None


def to_density(expr: sp.Expr, dim: int) -> Density:
    """An expression as a power of the determinant and a factor, not yet validated."""
    rank, expr = _on_rank(expr, dim) if expr.has(Rank) else (None, expr)
    scale, order, factor = factorise(expr, dim)
    if scale.is_zero:
        raise InputError("the prior is zero everywhere" + (f" on the states of rank {rank}" if rank else ""))
    # Only the size of the constant is dropped: its sign decides whether the prior is one at all.
    if scale.is_number and not scale.is_positive:
        factor *= sp.sign(scale)
    if any(abs(value) > _LARGEST for value in factor.atoms(sp.Rational)):
        raise InputError(f"a coefficient is past the limit of {_LARGEST:g}")
    if rank is None and order.is_number and not (order.is_real and order > -1):
        # Such a power is not a measure by itself, but the factor may cut it off.
        return Density(dim, sp.Integer(dim), factor * DET**order)
    return Density(dim, rank or dim + order, factor)
