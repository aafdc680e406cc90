import numpy as np
import pytest
import sympy as sp

from qbsa_sym import bloch, reduction, symmetry
from qbsa_sym.codegen import vectorise


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_the_assigned_diagonal_adds_k_to_each_count(dim):
    counts, k = reduction.count_symbols(dim), sp.Symbol("k", positive=True)
    assert reduction.assigned_diagonal(dim, k) == tuple((n + k) / (sum(counts) + dim * k) for n in counts)
    assert reduction.assigned_diagonal(dim) == reduction.assigned_diagonal(dim, dim)


def test_the_determinant_factors():
    determinant = symmetry.pull_back(bloch.positivity_polynomials(3)[-1], reduction.reduced_bloch(3))
    p1, p2, p3 = reduction.populations(3)
    difference = sp.expand(determinant - p1 * p2 * p3 * reduction.correlations(3).det())
    assert sp.expand(difference.subs(p3, 1 - p1 - p2)) == 0


@pytest.mark.parametrize("dim", [2, 3])
def test_the_reduced_jacobian_is_the_determinant_of_all_derivatives(dim):
    *free, last = reduction.populations(dim)
    others = sorted(reduction.correlations(dim).free_symbols, key=str)
    matrix = sp.Matrix(reduction.reduced_bloch(dim)).subs(last, 1 - sum(free)).jacobian([*free, *others])
    point = {symbol: 0.1 + 0.05 * i for i, symbol in enumerate([*free, *others])}
    expected = abs(np.linalg.det(np.array(matrix.subs(point), float)))
    assert float(reduction.reduced_jacobian(dim).subs(last, 1 - sum(free)).subs(point)) == pytest.approx(
        expected
    )


def test_the_dirichlet_integral_is_the_iterated_one():
    p, q = sp.symbols("p q")
    iterated = sp.integrate(p**2 * q * (1 - p - q) ** 3, (q, 0, 1 - p), (p, 0, 1))
    assert reduction.dirichlet_integral([2, 1, 3]) == iterated


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_the_box_chart_has_its_jacobian_diagonal_and_determinant(dim):
    chart, size = reduction.box_chart(dim), dim * dim - 1
    point = vectorise(chart.bloch, chart.symbols)
    generators = np.array([g.tolist() for g in bloch.generators(dim)], complex)
    for t in np.random.default_rng(dim).uniform(0.1, 0.9, (5, size)):
        # A complex step differentiates to rounding error.
        slopes = np.array(point(*(t[:, None] + 1e-30j * np.eye(size)))).imag * 1e30
        rho = np.eye(dim) / dim + np.tensordot(point(*t), generators, 1) / 2
        jacobian, determinant, *diagonal = vectorise(
            [chart.jacobian, chart.determinant, *chart.diagonal], chart.symbols
        )(*t)
        assert jacobian == pytest.approx(abs(np.linalg.det(slopes)), rel=1e-7, abs=0)
        assert determinant == pytest.approx(np.linalg.eigvalsh(rho).prod(), rel=1e-6, abs=0)
        np.testing.assert_allclose(diagonal, rho.diagonal().real, atol=1e-14)


def test_fixing_the_free_phases_loses_no_invariant_of_diagonal_unitaries():
    chart = reduction.box_chart(3)
    rho = bloch.state_of(chart.bloch, 3)
    cycle = vectorise(rho[0, 1] * rho[1, 2] * rho[2, 0], chart.symbols)
    t = np.random.default_rng(0).uniform(size=8)
    first, second = (chart.symbols.index(phase) for phase in chart.free_phases)
    fixed = t.copy()
    fixed[[first, second]], fixed[-1] = 0, t[-1] + t[first] - t[second]
    assert cycle(*fixed) == pytest.approx(cycle(*t))
