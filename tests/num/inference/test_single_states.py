"""Finite sets of states, alone and in mixtures, against Bayes' rule by hand."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.stats import binom

from qbsa_num import ConvergenceWarning, InputError, Measurement, assign
from qbsa_sym import Prior


def equally(*states):
    return Prior.states([(1, state) for state in states])


def limit(*conditions, dim=2):
    return Measurement(region=list(conditions), shots="inf", dim=dim)


def assert_first_population(state, value):
    assert state.converged and abs(state.rho[0, 0] - value) <= state.error[0, 0] + 1e-16 < 1e-8


def test_a_state_on_the_wall_of_a_limit_meets_it_half_the_time():
    state = assign(limit("f1 >= 1/2"), equally([1, 1], [1, 0]))
    assert_first_population(state, 5 / 6)
    assert state.log_evidence == pytest.approx(math.log(3 / 4))
    # A flat qubit meets it half the time too, and then has the mean 11/16.
    mixed = Prior.mixture([(1, equally([1, 1])), (1, "flat")])
    assert_first_population(assign(limit("f1 >= 1/2"), mixed), (1 / 2 + 11 / 16) / 2)


@pytest.mark.parametrize("dim", [3, 4])
def test_a_state_in_a_corner_has_the_share_that_symmetry_gives(dim):
    # Each order of the frequencies of a uniform state is equally likely.
    order = [f"f{i} >= f{i + 1}" for i in range(1, dim)]
    state = assign(limit(*order, dim=dim), equally([1] * dim))
    assert state.log_evidence == pytest.approx(-math.lgamma(dim + 1), abs=1e-12)


def test_a_state_that_never_leaves_the_wall_fails_a_strict_condition():
    assert_first_population(assign(limit("f1 > 0"), equally([0, 1], [1, 0])), 1)
    assert_first_population(assign(limit("f1 >= 1"), equally([1, 1], [1, 0])), 1)
    with pytest.raises(InputError, match="impossible"):
        assign(Measurement(region=["f1 > 0"], shots=10, dim=2), equally([0, 1]))


def test_an_equality_favours_the_state_that_always_meets_it():
    assert_first_population(assign(limit("f1 == f2", dim=3), equally([1, 1, 0], [0, 0, 1])), 0)
    # Otherwise the weights depend on whether N is even.
    with pytest.warns(ConvergenceWarning, match="no large-N limit"):
        state = assign(limit("f1 == f2", dim=3), equally([1, 1, 0], [1, 1, 2]))
    assert state.log_evidence is None


def test_a_state_at_the_limiting_frequencies_outweighs_any_density():
    prior = Prior.mixture([(1, equally([1, 1], [1, "1j"], [1, 0])), (10**6, "flat")])
    state = assign(Measurement(frequencies=[0.5, 0.5]), prior, tol=1e-12)
    assert state.converged and state.rho[0, 1] == pytest.approx((1 - 1j) / 4, abs=1e-15)


def test_a_finite_region_of_many_shots():
    shots = 10**6
    chance = binom.sf(shots // 2 - 1, shots, 0.5)
    state = assign(Measurement(region=["f1 >= 1/2"], shots=shots, dim=2), equally([1, 1], [1, 0]))
    assert_first_population(state, (1 + chance / 2) / (1 + chance))


@pytest.mark.parametrize("kets", [[[1, 0], [0, 1]], [[3, 4], [-4, 3]]])
def test_a_rare_outcome_is_not_an_impossible_one(kets):
    first, second = sp.Matrix(kets[0]), sp.Matrix(kets[1])
    prior = equally(list(first / 10**9 + second), list(first + second))
    state = assign(Measurement([1, 100], kets=kets), prior)
    assert state.log_evidence == pytest.approx(math.log((1e-18 + 0.5**101) / 2), abs=1e-12)


def test_poisson_counts():
    state = assign(Measurement([2, 1], model="poisson", exposure=[1, 3]), equally([1, 1], [3, 1]))
    one, other = (1 / 4) ** 2 * 3 / 4, (3 / 4) ** 2 / 4
    assert_first_population(state, (0.5 * one + 0.9 * other) / (one + other))


@pytest.mark.parametrize(
    "kets",
    [
        [[1, "exp(1j*pi/7)"], ["cos(1)", "sin(1)"]],
        [[1, sp.Rational(10**20 + i, 10**20 + 7 * i * i)] for i in range(1, 8)],
        [[np.cos(angle), np.sin(angle)] for angle in np.linspace(0.1, 3, 60)],
    ],
)
def test_exact_arithmetic_gives_way_to_floats_when_it_would_be_long(kets):
    state = assign([100, 90], equally(*kets))
    squares = np.abs(np.array([[complex(sp.S(entry)) for entry in ket] for ket in kets])) ** 2
    p = squares[:, 0] / squares.sum(axis=1)
    assert state.to_dict()["exact"] is None
    assert_first_population(state, np.average(p, weights=p**100 * (1 - p) ** 90))
