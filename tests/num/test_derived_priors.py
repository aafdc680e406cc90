"""What is derived for random priors, against integrals that use no symmetry."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qbsa_num import ConvergenceWarning, assign, integrate
from qbsa_num.coordinates import to_bloch
from qbsa_sym import derive, reduction

COUNTS = st.tuples(*[st.integers(0, 4)] * 3)


def polynomials(names):
    monomial = st.lists(st.sampled_from(names), min_size=1, max_size=3).map("*".join)
    term = st.builds("{}*{}".format, st.sampled_from([-3, -2, -1, 1, 2, 3]), monomial)
    return st.lists(term, min_size=1, max_size=3).map(" + ".join)


ANY = polynomials([f"x{j}" for j in range(1, 9)])
PRIORS = st.builds(
    str.format, st.sampled_from(["(1 + {})^2 + 0.1", "det * exp({})", "pure * (0.1 + ({})^2)"]), ANY
)
REDUCIBLE = st.one_of(
    ANY.map("(1 + {})^2 + 0.1".format),
    polynomials(["x3", "x8", "rho11"]).map("exp({})".format),
    polynomials(["purity", "det"]).map("exp(2*rho22 + {})".format),
    polynomials(["x3", "abs(rho12)^2", "im(rho12*rho23*rho31)"]).map("exp({})".format),
)


def components(prior, counts):
    found = integrate(lambda rho: to_bloch(rho).T, prior=prior, data=list(counts), tol=1e-3, rng=1)
    assert found.converged
    return found.value, found.error


@settings(max_examples=25)
@given(PRIORS, COUNTS)
def test_whatever_is_derived_to_vanish_is_zero(prior, counts):
    value, error = components(prior, counts)
    for j in derive(prior).vanishing:
        # The error is a 99% bound, and some hundred components are tried.
        assert abs(value[j - 1]) <= 2 * error[j - 1]


def test_that_integration_can_see_a_component():
    value, error = components("1 + x1", (0, 0, 0))
    assert 1 not in derive("1 + x1").vanishing
    assert abs(value[0] - 1 / 15) <= 2 * error[0] < 1 / 150


@settings(max_examples=14)
@given(REDUCIBLE, COUNTS)
def test_reduced_and_full_integrals_agree(prior, counts):
    reduced = assign(list(counts), prior, tol=1e-3, rng=1)
    full = assign(list(counts), prior, method="qmc", reduce=False, tol=1e-3, rng=2)
    assert (abs(reduced.rho - full.rho) <= 2 * (reduced.error + full.error)).all()
    if (mean := derive(prior).mean) is not None:
        formula = np.array(mean.subs(dict(zip(reduction.count_symbols(3), counts, strict=True))), complex)
        assert (abs(formula - full.rho) <= 2 * full.error).all()


@pytest.mark.parametrize("prior", ["exp(3*x1 + 3*x4)", "exp(40*im(rho12*rho23*rho31) + x1 + x4 + x6)"])
def test_kept_permutations_relate_the_counts(prior):
    counts, orders = np.array([3, 0, 1]), derive(prior).permutations[1:]
    base = assign(counts.tolist(), prior, method="qmc", reduce=False, tol=1e-3, rng=1)
    assert orders
    for levels in np.array(orders) - 1:
        moved = assign(counts[levels].tolist(), prior, method="qmc", reduce=False, tol=1e-3, rng=2)
        assert abs(moved.rho - base.rho[np.ix_(levels, levels)]).max() <= 2 * (base.error + moved.error).max()


def test_a_strong_pole_is_not_called_converged():
    with pytest.warns(ConvergenceWarning):
        state = assign([1, 0, 0], "abs(x1)^(-0.75)", tol=0.05, rng=1, max_evaluations=10**5)
    assert not state.converged
