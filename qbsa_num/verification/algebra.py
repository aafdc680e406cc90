"""Exact equality, with bounded work."""

import sympy as sp

from qbsa_sym.language.operations import expanded_size

MAX_TERMS = 20_000


def is_equal(left: sp.Expr, right: sp.Expr) -> bool:
    """Whether two expressions are shown to be equal wherever both are defined; False proves nothing."""
    difference = left - right
    if difference == 0:
        return True
    if expanded_size(difference) > MAX_TERMS:
        return False
    difference = difference.rewrite([sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh], sp.exp)
    difference = difference.replace(sp.gamma, _shifted_gamma)
    numerator = difference.as_numer_denom()[0]
    if expanded_size(numerator) > MAX_TERMS:
        return False
    return bool(sp.expand(numerator) == 0)


def _shifted_gamma(argument: sp.Expr) -> sp.Expr:
    """Γ(a + 2) as a(a + 1)Γ(a), where the shift is small."""
    whole = sp.gamma(argument)
    return sp.expand_func(whole, deep=False) if abs(argument.as_coeff_Add()[0]) <= 30 else whole
