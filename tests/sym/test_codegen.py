import math

import mpmath
import numpy as np
import pytest
import sympy as sp

from qbsa_sym.codegen import vectorise
from qbsa_sym.language import parse

X = sp.Symbol("x", real=True)


def test_constants_broadcast():
    one, square = vectorise([sp.S.One, X**2], [X])(np.arange(3.0))
    assert one.tolist() == [1, 1, 1]
    assert square.tolist() == [0, 1, 4]


def test_a_symbol_shadows_nothing():
    e, exp = sp.symbols("e exp")
    assert vectorise(sp.E * e + sp.exp(exp), [e, exp])(2.0, 1.0) == pytest.approx(3 * math.e)


def test_undeclared_symbols_are_refused():
    with pytest.raises(ValueError, match="undeclared"):
        vectorise(X + sp.Symbol("y"), [X])


@pytest.mark.parametrize("backend", ["numpy", "mpmath"])
def test_both_backends_know_the_language(backend):
    expr = parse("(x >= 1/2) + 2*(x > 1/2) + erf(x) + gamma(x) + max(x, 1) + sqrt(10^30 + 1)/10^15", {"x": X})
    assert vectorise(expr, [X], backend)(0.5) == pytest.approx(3 + math.erf(0.5) + math.sqrt(math.pi))


def test_mpmath_keeps_rationals_exact():
    with mpmath.workdps(40):
        assert abs(vectorise(X / 3 + sp.Rational(1, 3), [X], "mpmath")(mpmath.mpf(2)) - 1) < 1e-39
