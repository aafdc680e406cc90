"""A peak, or a part of a mixture, is left out only when a bound shows that it is light."""

import numpy as np
import pytest
from scipy.special import gammaln

from benchmarks.simulation import ginibre, locally_noisy, pauli_counts, state_of, white
from qbsa_num import ConvergenceWarning, Measurement, assign, integrate
from qbsa_num.engines.base import Problem, Settings
from qbsa_num.engines.hmc.peaks import Search
from qbsa_num.engines.hmc.warm_up import Budget
from qbsa_num.engines.mcmc.sifting import brackets
from qbsa_num.model.best_fit import ceiling
from qbsa_num.model.likelihood import Likelihood
from qbsa_sym import Prior
from qbsa_sym.priors import as_prior


def peak_and_mass(counts, k):
    dim, budget = len(counts), Budget(0, 1e6)
    density = as_prior(f"induced({k})").parts(dim)[0].density
    problem = Problem(density, Likelihood.of([Measurement(counts.tolist())], dim))
    mass = (gammaln(counts + k) - gammaln(k)).sum() - gammaln(counts.sum() + dim * k) + gammaln(dim * k)
    return Search(problem, Settings(tol=1e-3, seed=0), budget).peaks()[0], mass


def test_the_brackets_hold_dirichlet_s_masses_and_settle_which_is_light():
    counts = np.array([60, 30, 5, 3, 1, 0, 1, 0, 0, 0, 0, 0])
    peaks, masses = zip(*(peak_and_mass(counts, k) for k in (12, 13, 30)), strict=True)
    gaps = np.array(masses) - max(masses)
    assert gaps[1] > -10 and gaps[2] < -20
    low, high = brackets(list(peaks), 14, 0, Budget(0, 1e6))
    # Markov's inequality allows each end a few e-folds.
    assert (low - high[0] - 3 < gaps).all() and (gaps < high - low[0] + 3).all()
    assert (high < -14).tolist() == [False, False, True]


def test_student_s_peak_of_pure_states_is_not_dropped_on_a_rough_mass():
    # It has 0.5% of the mass, where Laplace's approximation gives it e⁻²⁵. Weighing it is beyond this budget.
    data = pauli_counts(np.random.default_rng(0), locally_noisy(4, (3,)), 70)
    with pytest.warns(ConvergenceWarning, match="could not weigh"):
        state = assign(data, "student", tol=1e-3, rng=0, max_evaluations=100_000)
    assert state.evaluations <= 100_000


def test_the_ceiling_is_the_likelihood_s_maximum():
    x, z = np.array([650, 350]), np.array([700, 300])
    likelihood = Likelihood.of([Measurement(x.tolist(), setting="X"), Measurement(z.tolist())], 2)
    # A pure state reaches it too, with the unmeasured component.
    top = x @ np.log(x / 1000) + z @ np.log(z / 1000)
    assert [ceiling(likelihood, rank) for rank in (1, 2)] == pytest.approx([top, top], abs=1e-4)
    even = Likelihood.of([Measurement([500, 500], setting=axis) for axis in "XYZ"], 2)
    pure = 1500 * np.log((1 - 1 / 3) / 4)
    assert pure <= ceiling(even, 1) < (pure + 3000 * np.log(0.5)) / 2


@pytest.mark.parametrize("qubits", [2, 4])
def test_a_part_that_never_reached_its_peak_is_not_dismissed_by_its_own_evidence(qubits):
    rng = np.random.default_rng(0)
    ket = np.linalg.eigh(white(qubits))[1][:, -1:] + 0.1 * ginibre(rng, 2**qubits, 1) / 2 ** (qubits / 2)
    data = pauli_counts(rng, state_of(ket), 10_000)
    prior = Prior.mixture([(0.5, Prior.states([(1, white(qubits, 0.95).real.tolist())])), (0.5, "pure")])
    with pytest.warns(ConvergenceWarning):
        assert not assign(data, prior, tol=1e-2, rng=0, max_evaluations=4096).converged


@pytest.mark.parametrize("seed", range(6))
def test_the_ceiling_of_pure_states_is_above_the_true_one_with_few_settings(seed):
    rng = np.random.default_rng(seed)
    truth = state_of(ginibre(rng, 8, 1))
    likelihood = Likelihood.of(pauli_counts(rng, truth, 100_000, 4 + seed % 3), 8)
    assert ceiling(likelihood, 1) > likelihood.smooth_part(truth[None])[0][0]


def test_a_part_whose_rank_is_far_too_low_costs_little_and_changes_nothing():
    data = pauli_counts(np.random.default_rng(0), white(3), 1000)
    priors = Prior.mixture([(0.5, "pure"), (0.5, "flat")]), "flat"
    both, flat = (assign(data, prior, tol=1e-3, rng=0) for prior in priors)
    assert both.converged and both.evaluations < 100_000
    assert (np.abs(both.rho - flat.rho) <= both.error + flat.error).all()


def test_a_light_peak_is_bounded_by_its_share_in_the_state_and_in_a_function():
    # Slices of the Bloch ball have the area 1 − z², so each bump is a density of z alone.
    z = np.linspace(-1, 1, 20_001)
    weights = (1 - z**2) * (np.exp(-200 * (z - 0.5) ** 2) + 1e-4 * np.exp(-200 * (z + 0.5) ** 2))
    prior = "exp(-200*(x3 - 0.5)^2) + 1e-4*exp(-200*(x3 + 0.5)^2)"
    state = assign([0, 0], prior, method="mcmc", tol=3e-3, rng=0)
    assert state.converged and "2 separate peaks" in state.reason
    assert abs(state.bloch[2] - np.average(z, weights=weights)) <= 2 * state.error[0, 0]
    assert state.error.min() > 5e-5
    found = integrate("x3^3", dim=2, prior=prior, method="mcmc", tol=5e-3, rng=0)
    assert found.converged and abs(found.value - np.average(z**3, weights=weights)) <= found.error


def test_no_peak_is_dropped_when_the_budget_allows_no_walk():
    peaks = [peak_and_mass(np.array([300, 20, 1]), k)[0] for k in (3, 4)]
    low, high = brackets(peaks, 14, 0, Budget(0, 0))
    assert (low == -np.inf).all() and (high == np.inf).all()
