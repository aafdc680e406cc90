"""Whole runs of the chains, against closed forms and other engines."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import beta

from benchmarks.simulation import locally_noisy, pauli_counts, white
from qbsa_num import ConvergenceWarning, InputError, Measurement, PriorWarning, assign
from qbsa_sym import Prior

COUNTS = [9, 0, 3, 1, 0, 0, 20, 2, 0, 0, 5, 1]


def agrees(state, truth):
    return state.converged and (np.abs(state.rho - truth) <= 1.2 * state.error).all()


@pytest.fixture(scope="module")
def twelve():
    return assign(COUNTS, method="mcmc", tol=1e-3, rng=0, dims=[3, 4])


def test_the_mean_spread_and_evidence_of_twelve_levels(twelve):
    truth = assign(COUNTS)
    assert agrees(twelve, truth.rho)
    assert twelve.std == pytest.approx(truth.std, rel=0.1)
    assert not twelve.evidence_is_known
    assert (
        twelve.to_dict(evidence=False)["log_evidence"] is twelve.to_dict(evidence=False)["covariance"] is None
    )
    assert abs(twelve.log_evidence - truth.log_evidence) <= twelve.log_evidence_error <= 0.1
    assert twelve.evidence_is_known


def test_summaries_share_the_draws(twelve, monkeypatch):
    monkeypatch.setattr("qbsa_num.engines.mcmc.posterior.solve", None)
    law = beta(21, sum(COUNTS) + 144 - 21)
    found = twelve.summary("a * rho11^2", params={"a": 2})
    assert abs(found.mean - 2 * law.moment(2)) <= found.error
    assert [found.low, found.high] == pytest.approx(2 * law.ppf([0.025, 0.975]) ** 2, rel=0.1)
    assert 0.9 * np.log(3) < twelve.summary("entropy(ptrace(rho, 1))", tol=5e-3).mean < np.log(3)
    states, weights = pickle.loads(pickle.dumps(twelve)).samples(1000)
    assert np.array_equal(states, twelve.samples(1000).states)
    assert weights @ states[:, 0, 0].real == pytest.approx(law.mean(), abs=0.15 * law.std())


def test_a_summary_that_the_draws_leave_short_runs_on(twelve):
    law = beta(21, sum(COUNTS) + 144 - 21)
    found = twelve.summary("rho11 > 0.12", tol=0.02)
    assert found.converged
    assert abs(found.mean - law.sf(0.12)) <= found.error <= 0.02
    assert found.std == pytest.approx(np.sqrt(law.sf(0.12) * law.cdf(0.12)), rel=0.03)


def test_student_on_a_qutrit_matches_the_integral_over_eigenvalues():
    truth, state = (assign([12, 1, 0], "student", method=m, tol=2e-3, rng=0) for m in ("cubature", "mcmc"))
    assert agrees(state, truth.rho)
    assert abs(state.log_evidence - truth.log_evidence) <= state.log_evidence_error


def test_a_prior_with_a_step_above_eight_levels():
    counts, law = [6, 0, 1, 0, 0, 0, 0, 0, 2], beta(17, 75)
    state = assign(counts, "rho11^2 * (rho11 < 0.2)", method="mcmc", tol=3e-3, rng=0)
    assert state.converged
    assert abs(state.rho[0, 0] - law.expect(ub=0.2, conditional=True)) <= state.error[0, 0]


def test_a_mixture_is_weighed_by_the_chains_evidence():
    prior = Prior.mixture([(1, "pure"), (3, "flat")])
    truth, state = (assign([4, 1, 0, 0, 0], prior, method=m, tol=2e-2, rng=0) for m in ("exact", "mcmc"))
    assert agrees(state, truth.rho)
    assert abs(state.log_evidence - truth.log_evidence) <= state.log_evidence_error


def test_separate_peaks_are_found_and_weighed():
    # A pure qubit with z = 0.6 and x = 0.3 has y = ±√0.55, and the prior favours one sign.
    data, y = [Measurement([80_000, 20_000]), Measurement([65_000, 35_000], setting="X")], np.sqrt(0.55)
    state = assign(data, "pure * exp(x2)", method="mcmc", tol=5e-3, rng=0)
    assert "2 separate peaks" in state.reason
    assert state.converged
    assert abs(state.bloch[1] - y * np.tanh(y)) <= 2 * state.error[0, 1]
    assert state.std[0, 1] == pytest.approx(y / np.cosh(y) / 2, rel=0.02)


def test_a_thin_posterior_that_the_chains_cannot_cross_says_so():
    data = [
        Measurement([6 * 10**8, 3 * 10**8, 10**8]),
        Measurement([5e8, 4e8, 1e8], kets=[[1, 1, 0], [1, -1, 0], [0, 0, 1]]),
    ]
    with pytest.warns(ConvergenceWarning):
        state = assign(data, method="mcmc", tol=0.5, rng=0, max_evaluations=30_000)
    assert not state.converged
    assert state.log_evidence is None
    with pytest.warns(ConvergenceWarning):
        assert not state.summary("purity", tol=0.5).converged


def test_workers_give_the_same_bits_and_progress_is_reported():
    data, reports = pauli_counts(np.random.default_rng(0), white(3), 100), []
    alone = assign(data, method="mcmc", tol=1e-2, rng=1, progress=lambda *each: reports.append(each))
    with ThreadPoolExecutor(2) as threads:
        assert np.array_equal(assign(data, method="mcmc", tol=1e-2, rng=1, workers=threads).rho, alone.rho)
    assert reports[0][0] < 1000
    assert reports[-1] == (alone.evaluations, alone.error.max())
    with pytest.warns(PriorWarning, match="student"):
        assert alone.summary("fidelity", target="ghz").prior_free.value == pytest.approx(0.9, abs=0.05)


def test_what_would_not_fit_in_memory_is_refused_at_once():
    state = assign([1] + [0] * 127)
    with pytest.raises(InputError, match="GB"):
        _ = state.covariance
    with pytest.raises(InputError, match="16,384"):
        state.samples(20_000)


def test_the_spread_holds_that_between_conjugate_peaks():
    data = [Measurement([700, 300]), Measurement([600, 400], setting="X")]
    state = assign(data, "pure", method="mcmc", tol=3e-2, rng=1)
    assert state.std[0, 1] == pytest.approx(np.sqrt(1 - 0.4**2 - 0.2**2) / 2, rel=0.02)


@pytest.mark.parametrize(
    ("dim", "term"), [(9, "(rho11 > 0.9)"), (4, "(abs(rho11 - 0.7) + abs(rho22 - 0.1) + abs(rho12) < 0.001)")]
)
def test_a_term_whose_support_is_not_found_is_a_doubt(dim, term):
    with pytest.warns(ConvergenceWarning, match="no state"):
        state = assign([1] + [0] * (dim - 1), f"1 + 10^90 * {term}", method="mcmc", tol=5e-2, rng=1)
    assert not state.converged


def test_counts_of_two_unknown_intensities_can_have_two_peaks():
    kets = [[[np.cos(angle / 2), sign * np.sin(angle / 2)] for angle in (2.7, 2.6)] for sign in (1, -1)]
    data = [Measurement([900, 100], kets=each, model="poisson") for each in kets]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        state = assign(data, method="mcmc", tol=1e-2, rng=0, max_evaluations=300_000)
    # Z swaps the two measurements, so the mean has no coherence, and each peak has about 0.27.
    assert abs(state.rho[0, 1]) <= state.error[0, 1]
    assert state.std[0, 1] > 0.2


def test_the_bound_allows_for_a_pole_that_the_chains_seldom_come_near():
    # The Bloch vector ends 3.6 standard deviations from the boundary, where the prior is det^(−4/5).
    ups = round(5e5 * (1 + (1 - 3.6 * np.sqrt(2 / 3e6)) / np.sqrt(3)))
    data = [Measurement([ups, 10**6 - ups], setting=letter) for letter in "XYZ"]
    depths = np.linspace(0, 0.4, 4001)[1:] ** 5
    radii = 1 - depths
    logs = 3 * (ups * np.log1p(radii / np.sqrt(3)) + (10**6 - ups) * np.log1p(-radii / np.sqrt(3)))
    weights = np.exp(logs - logs.max())
    # Across the diagonal the posterior is a Gaussian of variance 2/3N, which shortens the mean along it.
    truth = (weights @ radii / weights.sum() - 2 / 3e6) / np.sqrt(3)
    states = [assign(data, "induced(6/5)", method="mcmc", rng=seed) for seed in range(12)]
    assert all(state.converged for state in states)
    assert all(abs(state.bloch[2] - truth) <= 2 * state.error[0, 0] for state in states)
    assert min(state.error[0, 0] for state in states) > 1e-5


def test_student_s_chains_do_not_stay_at_too_low_a_rank():
    # Annealing leaves a few chains on a pure state with no mass to speak of, where the data have rank 2.
    data = pauli_counts(np.random.default_rng([4, 2, 100, 3]), locally_noisy(4, (3,)), 100)
    state = assign(data, "student", tol=1e-2, rng=0, max_evaluations=150_000)
    assert state.converged
    assert np.linalg.eigvalsh(state.rho)[-2] == pytest.approx(0.1, abs=0.04)
