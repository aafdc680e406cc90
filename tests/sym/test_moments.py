"""The recurrence against the series that it is meant to give."""

from itertools import product

import numpy as np
import pytest
import sympy as sp

from qbsa_sym.moments import Lattice, WholeEffects


@pytest.mark.parametrize("k", [sp.Integer(1), sp.Rational(7, 3)])
def test_the_moments_are_the_coefficients_of_the_generating_function(k):
    a = sp.Matrix([[1, sp.sqrt(2) + sp.I], [sp.sqrt(2) - sp.I, 5]]) / 7
    b = sp.Matrix([[2, sp.sqrt(-3)], [-sp.sqrt(-3), 3]]) / 5
    s, t = sp.symbols("s t")
    rest = sp.eye(2) - s * a - t * b
    series = (rest.adjugate() * sp.expand(rest.det(method="berkowitz")) ** (-k - 1)).diff(s, 2, t)
    moment = (series.subs({s: 0, t: 0}) / 2).expand()
    state, trace = WholeEffects.of([a, b], 2).moments(Lattice((2, 1)), k)
    assert sp.expand(trace - moment.trace()) == 0
    assert (state * trace - moment).expand() == sp.zeros(2)


@pytest.mark.parametrize(
    "entry", [sp.pi, sp.cbrt(2), sp.sqrt(1 + sp.sqrt(2)), sp.Float(0.5), sum(map(sp.sqrt, (2, 3, 5, 7)))]
)
def test_other_numbers_are_declined(entry):
    assert WholeEffects.of([sp.diag(entry, 1)], 2) is None


def test_the_lattice_counts_the_paths_to_the_data():
    region = np.array([row for row in product(range(4), repeat=3) if sum(row) == 3 and row[0] > row[1]])
    *levels, ends = Lattice((2, 1), (region,)).levels()
    paths = np.array([1, 0])
    for before in levels:
        paths = np.append(paths[before].sum(axis=1), 0)
    assert paths[ends].sum() == sum(
        sp.multinomial_coefficients(5, 6)[(2, 1, *row)] for row in region.tolist()
    )
