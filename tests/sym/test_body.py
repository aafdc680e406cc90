from math import factorial, pi, prod, sqrt

import numpy as np
import pytest
import sympy as sp

from qbsa_sym import bloch, body


@pytest.mark.parametrize("dim", [2, 3, 4, 5])
def test_volume_is_that_of_zyczkowski_and_sommers(dim):
    hilbert_schmidt = (
        sqrt(dim)
        * (2 * pi) ** (dim * (dim - 1) / 2)
        * prod(map(factorial, range(dim)))
        / factorial(dim**2 - 1)
    )
    # Bloch coordinates are √2 times Hilbert–Schmidt ones.
    assert float(body.volume(dim)) == pytest.approx(hilbert_schmidt * 2 ** ((dim**2 - 1) / 2), rel=1e-12)


def test_volumes_are_exact():
    assert body.volume(2) == 4 * sp.pi / 3
    assert body.volume(3) == 2 * sp.sqrt(3) * sp.pi**3 / 315


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_simple_pure_states_attain_every_side_of_the_orthotope(dim):
    points = np.array([bloch.bloch_vector(body.pure_state(ket)) for ket in body.simple_kets(dim)], float)
    ends = np.array(body.orthotope(dim), float)
    np.testing.assert_allclose(np.c_[points.min(axis=0), points.max(axis=0)], ends, atol=1e-14)


def test_a_ray_gives_a_projector_with_the_phases_of_its_ket():
    moduli = [sp.Rational(n, 7) for n in (2, 3, 6)]
    rho = body.projector(body.ray(moduli, (sp.pi / 2, sp.pi)))
    assert rho * rho == rho
    assert rho[0, :] == sp.Matrix([[4, 6 * sp.I, -12]]) / 49
