from itertools import combinations, permutations

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from qbsa_sym import bloch, body, symmetry

x1, x2, x3, x4, x5, x6, x7, x8 = bloch.coordinates(3)
VALID_FLIPS = [(1, 4, 7), (1, 5, 6), (2, 4, 6), (2, 5, 7), (1, 2, 4, 5), (1, 2, 6, 7), (4, 5, 6, 7)]


def moved(image, rho):
    point = bloch.bloch_vector(rho)
    return np.array(bloch.state_of(symmetry.compose(image, point), rho.rows).evalf(), complex)


def generic_state(dim):
    return body.pure_state([1 + j + sp.I * j * j for j in range(dim)])


@settings(max_examples=12)
@given(st.integers(2, 5).flatmap(lambda dim: st.permutations(range(1, dim + 1))))
def test_a_permutation_relabels_the_levels(order):
    rho, levels = generic_state(len(order)), np.array(order) - 1
    expected = np.array(rho, complex)[np.ix_(levels, levels)]
    np.testing.assert_allclose(moved(symmetry.permutation_map(tuple(order)), rho), expected, atol=1e-14)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_phases_conjugation_and_flips_act_on_the_matrix_as_they_say(dim):
    rho = generic_state(dim)
    numbers, turns = np.array(rho, complex), np.exp(1j * np.arange(dim) ** 2)
    phases = symmetry.phase_map([sp.Integer(j * j) for j in range(dim)])
    np.testing.assert_allclose(moved(phases, rho), np.outer(turns, turns.conj()) * numbers, atol=1e-14)
    np.testing.assert_allclose(moved(symmetry.conjugation_map(dim), rho), numbers.conj(), atol=1e-14)
    assert len({flip.flipped for flip in symmetry.sign_flips(dim)}) == 2**dim - 1
    for flip in symmetry.sign_flips(dim):
        expected = np.outer(flip.signs, flip.signs) * (numbers.conj() if flip.conjugate else numbers)
        np.testing.assert_allclose(moved(flip.map, rho), expected, atol=1e-14)


def test_the_derived_flips_are_all_that_keep_the_body():
    assert [flip.flipped for flip in symmetry.sign_flips(3)] == VALID_FLIPS
    every = (c for size in range(1, 7) for c in combinations(symmetry.off_diagonal(3), size))
    assert [flipped for flipped in every if symmetry.keeps_body(symmetry.flip_map(flipped, 3))] == VALID_FLIPS


def test_permutations_and_symbolic_phases_keep_the_body():
    assert all(symmetry.keeps_body(symmetry.permutation_map(order)) for order in permutations((1, 2, 3)))
    assert symmetry.keeps_body(symmetry.phase_map([sp.Symbol("phi", real=True), 0, 0]))


def test_a_map_into_the_body_is_not_onto_it():
    halved = tuple(xj / 2 for xj in bloch.coordinates(3))
    assert symmetry.keeps_body(halved) is False
    assert symmetry.escaping_ket(halved) is None


def test_a_state_that_escapes_has_a_negative_eigenvalue():
    image = (x6, x7, -x3, x4, -x5, x1, x2, x8)
    ket, order, value = symmetry.escaping_ket(image)
    matrix = moved(image, body.pure_state(ket))
    assert np.linalg.eigvalsh(matrix)[0] < -0.1
    assert (order, float(value)) == (3, pytest.approx(np.linalg.det(matrix).real))


def test_a_curved_map_is_never_said_to_keep_the_body():
    y1, y2, y3 = bloch.coordinates(2)
    assert symmetry.keeps_body((y1**3, y2, y3)) is None
    assert symmetry.keeps_body((y1 + y3**2, y2, y3)) is False
