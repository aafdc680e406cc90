import numpy as np
import pytest
import sympy as sp

from qbsa_sym import bloch, integrals, symmetry


def test_the_gaussian_exponent_is_minus_half_the_squared_bloch_distance():
    s, x = sp.Symbol("s", positive=True), bloch.coordinates(3)
    distance2 = sum(xj**2 for xj in x[:7]) + (x[7] + 2 / sp.sqrt(3)) ** 2
    assert sp.expand(integrals.gaussian_exponent(sp.diag(0, 1, 0), s) + distance2 / (2 * s**2)) == 0


def test_the_likelihood_is_the_product_of_the_diagonal():
    point = bloch.bloch_vector(sp.diag(1, 2, 3) / 6)
    assert symmetry.pull_back(integrals.likelihood((2, 0, 1)), point).expand() == sp.Rational(1, 72)


def test_the_integrals_of_a_qubit_sum_to_their_closed_forms():
    nodes = (np.arange(80) + 0.5) / 40 - 1

    def midpoint_rule(j):
        integral = integrals.integral(j, (2, 0))
        assert [limit[1:] for limit in integral.limits] == [(-1, 1)] * 3
        return sp.lambdify(integral.variables, integral.function)(*np.ix_(*[nodes] * 3)).sum() / 40**3

    assert midpoint_rule(0) == pytest.approx(4 * np.pi / 3 * 3 / 10, rel=3e-3)
    assert midpoint_rule(3) / midpoint_rule(0) == pytest.approx(1 / 3, rel=3e-3)
