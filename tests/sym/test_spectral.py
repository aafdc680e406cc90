"""The mean over unitaries against representation theory and known moments."""

from math import factorial, prod

import numpy as np
import pytest
import sympy as sp

from qbsa_sym.spectral import eigenvalue_integral, kostka, partitions, unitary_mean


@pytest.mark.parametrize("content", [(1, 1, 1), (4, 0, 2), (2, 5, 3), (0, 0, 7)])
def test_kostka_numbers_decompose_a_product_of_symmetric_powers(content):
    shape, valid = partitions(sum(content), 3)
    a, b, c = shape[:, valid]
    dimensions = (a - b + 1) * (b - c + 1) * (a - c + 2) // 2
    assert kostka(shape[:, valid], np.array(content)) @ dimensions == prod(
        (m + 1) * (m + 2) // 2 for m in content
    )


def test_the_mean_of_a_polynomial_of_mixed_degree():
    # 5 ρ11 + ρ11 ρ22, whose second term has the mean (3 − purity)/24 by the Weingarten calculus.
    terms = [
        (np.array([[1, 0, 0]]), np.array([5 * 2 / factorial(4)])),
        (np.array([[1, 1, 0]]), np.array([2 / factorial(5)])),
    ]
    x, y = 0.6, 0.25
    trace = 1 + x + x * y
    value = np.polynomial.polynomial.polyval2d(x, y, unitary_mean(terms, 3))
    purity = (1 + x * x + (x * y) ** 2) / trace**2
    assert value / ((1 - x) * (1 - x * y) * (x - x * y) * trace**2) == pytest.approx(
        5 / 3 + (3 - purity) / 24
    )


def test_the_eigenvalue_integral():
    t = sp.Symbol("t")
    above, below = (prod(map(sp.gamma, side)) for side in eigenvalue_integral(2, sp.Integer(3)))
    assert above / below == sp.integrate((t * (1 - t)) ** 3 * (1 - 2 * t) ** 2, (t, 0, sp.S.Half))
