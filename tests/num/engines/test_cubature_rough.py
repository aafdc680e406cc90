"""Priors and observables that could pass for converged under a rule that assumes them smooth."""

import mpmath
import numpy as np
import pytest

from qbsa_num import ConvergenceWarning, InputError, Measurement, assign, integrate
from qbsa_num.engines.base import NotApplicable
from qbsa_num.engines.cubature import adaptive

FORCED = {"method": "cubature", "tol": 1e-2, "max_evaluations": 300_000, "rng": 0}


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_finest_grids_of_the_package_are_not_believed(ndim):
    width = 3e-5

    def peak(t):
        return width / (width**2 + (t[:1] - 0.3) ** 2)

    try:
        result = adaptive.integrate(peak, ndim, 1, "p", tol=1e-10, budget=10**7)
    except NotApplicable:
        return
    assert not result.finished or abs(result.value[0] - np.arctan([0.3 / width, 0.7 / width]).sum()) < 1e-9


@pytest.mark.parametrize(
    "shape", [lambda p: 1.0 + (p > 0.37), lambda p: 1 + 30 * np.exp(-1e6 * (p - 0.37) ** 2)]
)
def test_a_function_with_a_step_or_a_ridge_is_doubted(shape):
    def function(rho):
        return shape(rho[:, 0, 0].real)

    with pytest.warns(ConvergenceWarning, match="step or a narrow ridge"):
        integrate(function, 2, **FORCED)
    with pytest.warns(ConvergenceWarning, match="step or a narrow ridge"):
        assign([1, 0], function, **FORCED)


def test_a_bump_too_narrow_to_meet_is_read_off_the_formula():
    with pytest.warns(ConvergenceWarning, match="steep"):
        assign([3, 1], "exp(20 * exp(-10^14 * (rho11 - 0.3)^2))", **FORCED)


def test_a_prior_that_cancels_is_right_or_refused():
    prior = "1 + tanh(80 * (rho11 - 0.7))"

    def mean(first, second):
        def weight(p):
            return (2 * p) ** (first + 1) * (2 - 2 * p) ** (second + 1) / (1 + mpmath.exp(112 - 160 * p))

        edges = mpmath.linspace(0, 1, 41)
        scale = max(map(weight, edges))
        return float(
            mpmath.quad(lambda p: p * weight(p) / scale, edges)
            / mpmath.quad(lambda p: weight(p) / scale, edges)
        )

    state = assign([30, 30], prior)
    assert abs(state.rho[0, 0] - mean(30, 30)) <= state.error[0, 0] < 1e-9
    # These counts point to where tanh is −1 in floats.
    try:
        state = assign([20, 1000], prior)
    except InputError as error:
        assert "rounding" in str(error)
    else:
        assert abs(state.rho[0, 0] - mean(20, 1000)) <= state.error[0, 0]


def test_a_limit_that_leaves_a_subspace_free_under_an_invariant_prior():
    limit = Measurement(region=["f3 == 0"], shots="inf")
    assert np.array_equal(assign(limit, "bures", method="exact").rho, np.diag([0.5, 0.5, 0]))
    for data, prior in (([limit, Measurement([1, 0, 0])], "bures"), (limit, "gaussian")):
        with pytest.raises(InputError, match="leaves free"):
            assign(data, prior, method="exact")
