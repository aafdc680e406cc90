import numpy as np
import pytest

from qbsa_num import ConvergenceWarning, InputError, integrate
from qbsa_sym import Prior


def purity(rho):
    return np.einsum("nij,nji->n", rho, rho).real


@pytest.mark.parametrize(
    ("dim", "prior", "mean"),
    [
        (3, "flat", 3 / 5),
        (3, "bures", 23 / 33),
        (2, "flat", 4 / 5),
        (5, "induced(2)", 7 / 11),
        (8, "flat", 16 / 65),
    ],
)
def test_mean_purity(dim, prior, mean):
    result = integrate(purity, dim, prior, tol=5e-4, rng=0)
    assert result.converged
    assert isinstance(result.value, float)
    assert abs(result.value - mean) <= 1.5 * result.error


@pytest.mark.parametrize("method", ["qmc", "mcmc", "box"])
def test_complex_matrix_values_keep_their_shape(method):
    result = integrate(lambda rho: rho, 2, "1 + x2", method=method, tol=5e-3, rng=0)
    assert result.converged
    assert (np.abs(result.value - [[0.5, -0.1j], [0.1j, 0.5]]) <= 1.5 * result.error).all()


def test_posterior_mean_under_a_mixture():
    # Both parts give the count the probability 1/3, so their shares stay as they were.
    prior = Prior.mixture([(1, "flat"), (3, Prior.states([(1, np.eye(3) / 3)]))])
    result = integrate(lambda rho: rho[:, 0, 0].real, prior=prior, data=[1, 0, 0], rng=0)
    assert abs(result.value - (0.4 / 4 + 1 / 4)) <= 1.5 * result.error <= 1.5e-4


@pytest.mark.parametrize("method", ["auto", "qmc", "box", "mcmc", "cubature"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_is_never_converged(method, bad):
    with pytest.warns(ConvergenceWarning):
        result = integrate(
            lambda rho: np.where(purity(rho) > 0.9, bad, 1),
            2,
            method=method,
            tol=10,
            rng=0,
            max_evaluations=400_000,
        )
    assert not result.converged


def test_an_infinite_mean_is_not_converged_however_small_its_scale():
    with pytest.warns(ConvergenceWarning, match="heavy tail"):
        integrate(lambda rho: 1e-12 / np.linalg.det(rho).real, method="qmc", rng=0, max_evaluations=1 << 18)


def test_an_event_that_was_never_seen_is_not_called_impossible():
    # The first population of a flat qubit is Beta(2, 2), so this has the probability 3e-8.
    result = integrate(lambda rho: rho[:, 0, 0].real < 1e-4, 2, tol=1e-3, rng=0)
    assert abs(result.value - 3e-8) <= result.error


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (np.trace, "vectorised"),
        (np.sum, "vectorised"),
        ("purity", "function"),
        (lambda r: ["a"] * len(r), "numbers"),
    ],
)
def test_bad_functions_are_refused(f, cause):
    with pytest.raises(InputError, match=cause):
        integrate(f)
