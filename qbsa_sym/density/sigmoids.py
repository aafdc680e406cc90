"""Soft steps, written so that their small side keeps its digits."""

import sympy as sp


class erfc(sp.erfc):
    """SymPy's own would turn erfc(−u) back into 2 − erfc u."""

    @classmethod
    def eval(cls, arg: sp.Expr) -> None:
        return None


def uncancelled(expr: sp.Expr) -> sp.Expr:
    """The same function, with 1 + tanh u as 2/(1 + exp(−2u)), and 1 + erf u or 2 − erfc u as erfc(−u).

    As written they round to zero at 10⁻¹⁶, and a few hundred counts can outweigh that.
    """
    return expr.replace(lambda part: part.is_Add, _sum) if expr.has(sp.tanh, sp.erf, sp.erfc) else expr


def _sum(total: sp.Expr) -> sp.Expr:
    terms, height = [], sp.S.Zero
    for term in total.args:
        size, step = term.as_coeff_Mul()
        if isinstance(step, sp.tanh | sp.erf):
            u, height = sp.sign(size) * step.args[0], height + abs(size)
            term = abs(size) * (2 / (1 + sp.exp(-2 * u)) if isinstance(step, sp.tanh) else erfc(-u))
        elif isinstance(step, sp.erfc) and size < 0:
            term, height = -size * erfc(-step.args[0]), height - 2 * size
        terms.append(term)
    return sp.Add(*terms, -height) if 0 < height <= total.as_coeff_Add()[0] else total
