"""The mixture of Gaussians for states of low rank: its parts against formulas, and whole runs."""

from itertools import product
from math import lgamma

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from benchmarks.calibration.low_rank import mirrored
from benchmarks.simulation import ginibre, pauli_counts, white
from qbsa_num import Measurement, assign
from qbsa_num.coordinates import to_bloch, to_matrix
from qbsa_num.engines.base import Problem, Settings
from qbsa_num.engines.hmc.peaks import Search
from qbsa_num.engines.hmc.target import Target as ChainTarget
from qbsa_num.engines.hmc.warm_up import Budget
from qbsa_num.engines.qmc import gaussians
from qbsa_num.engines.qmc.column_chart import ColumnChart
from qbsa_num.engines.qmc.gaussians import Gaussians, Moments
from qbsa_num.engines.sampling import replicates
from qbsa_num.engines.sampling.frame import Frame
from qbsa_num.engines.sampling.sobol import Sobol
from qbsa_num.engines.sampling.state_mean import StateMean
from qbsa_num.engines.sampling.target import Target
from qbsa_num.engines.sampling.witnesses import Witnesses
from qbsa_num.model.likelihood import Likelihood
from qbsa_sym.priors import as_prior


def target_of(rank, dim, *data):
    return Target(as_prior(f"induced({rank})").parts(dim)[0].density, Likelihood.of(data, dim))


def induced(rng, dim, rank, n):
    factors = ginibre(rng, n * dim, rank).reshape(n, dim, rank)
    return to_bloch(factors @ factors.conj().mT) / (np.abs(factors) ** 2).sum(axis=(1, 2))


def fitted_to(target, frames, clouds, shares):
    charts = tuple(ColumnChart(Frame(frame), target.k, target.rank) for frame in frames)
    points = [chart.inverse(x)[0] for chart, x in zip(charts, clouds, strict=True)]
    centres, covariances = np.array([y.mean(axis=1) for y in points]), np.array([*map(np.cov, points)])
    return Gaussians(target, charts, np.arange(len(charts)), np.array(shares), centres, covariances)


def broad(rng, dim, rank):
    frames = [np.linalg.qr(ginibre(rng, dim))[0] for _ in range(2)]
    return fitted_to(target_of(rank, dim), frames, [induced(rng, dim, rank, 500)] * 2, [3, 1])


@pytest.mark.parametrize(("dim", "rank"), [(2, 1), (4, 1), (3, 2), (4, 2)])
def test_a_mixture_in_two_charts_gives_the_measure_s_mass_and_moments(dim, rank):
    mixture, n = broad(np.random.default_rng(0), dim, rank), 1 << 16
    batch = mixture.draw(Sobol(mixture.size, 1, np.random.SeedSequence(0)).points(slice(0, 1), 0, n), False)
    weights, states = np.exp(batch.log_weights) / n, to_matrix(batch.x)
    assert weights.sum() == pytest.approx(1, abs=0.01)
    purity = (np.abs(states) ** 2).sum(axis=(1, 2))
    assert weights @ purity == pytest.approx((dim + rank) / (dim * rank + 1), abs=0.01)
    assert weights @ states[:, -1, -1].real ** 2 == pytest.approx(
        (rank + 1) / dim / (dim * rank + 1), rel=0.03
    )


def test_the_density_is_that_of_its_gaussians():
    rng = np.random.default_rng(0)
    mixture, x, expected = broad(rng, 4, 2), induced(rng, 4, 2, 50), 0
    for share, chart, centre, covariance in zip(
        (0.75, 0.25), mixture.charts, mixture.centres, mixture.covariances, strict=True
    ):
        y, measure = chart.inverse(x)
        assert chart.forward(y)[0] == pytest.approx(x, abs=1e-9)
        for width, chance in zip(gaussians._WIDTHS, gaussians._CHANCES, strict=True):
            expected += (
                share * chance * multivariate_normal(centre, width**2 * covariance).pdf(y.T) / np.exp(measure)
            )
    assert mixture.density(x)[0] == pytest.approx(np.log(expected), abs=1e-4)


def test_pooled_moments_are_those_of_all_the_points():
    rng = np.random.default_rng(0)
    y, weights = rng.normal(size=(3, 40)), rng.uniform(0.5, 2, (1, 40))
    both = Moments.of([y[:, :15]], weights[:, :15]).pooled(Moments.of([y[:, 15:]], weights[:, 15:]))
    assert both.centres[0] == pytest.approx(np.average(y, 1, weights[0]))
    assert both.covariances[0] == pytest.approx(np.cov(y, aweights=weights[0], bias=True))


@pytest.mark.parametrize("frozen", [False, True])
def test_witnesses_show_a_peak_that_the_proposal_lacks(frozen):
    # A pure qubit with z = x = 0 has y = ±1. The proposal knows one sign, and so is off by 1/2 in ρ12.
    rng, data = np.random.default_rng(0), [Measurement([500, 500]), Measurement([500, 500], setting="X")]
    x = rng.normal(0, 1000**-0.5, (3, 400))
    x[1] = np.sqrt(1 - x[0] ** 2 - x[2] ** 2)
    mixture = fitted_to(target_of(1, 2, *data), [Frame.of_state(x.mean(axis=1)).vectors], [x], [1])
    # Four turns of 100 chains: one of them stays on the other peak, or all are there half of the time.
    x[1, slice(0, None, 100) if frozen else slice(200)] *= -1
    statistic = StateMean(np.ones((2, 2, 2), bool), False, None, np.zeros((3, 1)))
    blind, seeing = (
        replicates.run(
            [(mixture, None)], statistic, Settings(tol=1e-2), route="", budget=1 << 15, witnesses=witnesses
        )
        for witnesses in (None, Witnesses(mixture.weigh(x), 100))
    )
    assert not blind.doubts
    assert blind.error.max() < 1e-2
    assert bool(seeing.doubts) == frozen
    assert frozen or seeing.error[0, 1] > 0.3


@pytest.mark.parametrize("prior", ["pure", "induced(2)"])
def test_a_few_counts_against_the_recurrence(prior, monkeypatch):
    data = Measurement([6, 2, 5, 1, 4], kets=ginibre(np.random.default_rng(0), 5, 4), model="events")
    truth, state = assign(data, prior, method="exact"), assign(data, prior, method="qmc", tol=2e-3, rng=0)
    assert "Gaussian mixture" in state.reason
    assert state.converged
    assert (np.abs(state.rho - truth.rho) <= 1.2 * state.error).all()
    assert abs(state.log_evidence - truth.log_evidence) <= state.log_evidence_error
    monkeypatch.setattr("qbsa_num.engines.qmc.run._plan", None)
    states, weights = state.samples(4096)
    assert np.tensordot(weights, states, 1) == pytest.approx(truth.rho, abs=0.02)


@pytest.mark.parametrize(("qubits", "prior"), [(2, "pure"), (2, "induced(2)"), (3, "pure")])
def test_the_peaks_of_noisy_counts_cancel_their_mirror_images(qubits, prior):
    state = assign(
        mirrored(pauli_counts(np.random.default_rng(0), white(qubits), 300), qubits), prior, tol=1e-3, rng=0
    )
    odd = slice(2 ** (qubits - 2), 3 * 2 ** (qubits - 2))
    assert state.converged
    assert (np.abs(state.rho[0, odd]) <= 1.2 * state.error[0, odd]).all()
    # One peak alone would be this far off.
    assert state.std[0, odd].max() > 0.02


def peak_beside_a_sheet(dim, shots):
    """Counts that make every ρ₁ⱼ zero: at |1⟩, and wherever ψ₁ = 0. A few more give both about equal masses.

    The mean of ρ₁₁ is then an integral over ρ₁₁ alone, but for terms in 1/shots.
    """
    eye, data = np.eye(dim), []
    for level, phase in product(range(1, dim), (1, 1j)):
        flip = phase * np.outer(eye[0], eye[level])
        flip = flip + flip.conj().T
        data.append(Measurement([shots, shots], effects=[(eye + flip) / 2, (eye - flip) / 2]))
    hits = round(((dim - 2) * np.log(4 * shots) - lgamma(dim - 1)) / np.log(9))
    first = np.diag([0.9] + [0.1] * (dim - 1))
    p = 1 / (1 + np.exp(np.linspace(-30, 30, 6001)))
    weights = np.exp(-4 * shots * p * (1 - p)) * (0.1 + 0.8 * p) ** hits * p * (1 - p) ** (dim - 1)
    return [*data, Measurement([hits, 0], effects=[first, eye - first])], weights @ p / weights.sum()


def test_a_narrow_peak_and_a_low_wide_sheet_are_both_weighed():
    data, truth = peak_beside_a_sheet(4, 3000)
    state = assign(data, "pure", tol=1e-2, rng=0)
    assert state.converged
    assert abs(state.rho[0, 0] - truth) <= state.error[0, 0] + 1e-3


def test_the_search_keeps_a_sheet_far_below_and_finds_a_peak_that_annealing_passes():
    data, truth = peak_beside_a_sheet(8, 3000)
    problem = Problem.of(as_prior("pure").parts(8)[0].density, data)
    search = Search(problem, Settings(tol=1e-2), Budget(0, 1e7))
    ends = search.ends(ChainTarget.of(problem.density, problem.likelihood), 32)
    narrow, wide = (
        ends.take(np.flatnonzero(side)) for side in (ends.states[:, -1, 0] > 0.9, ends.states[:, -1, 0] < 0.1)
    )
    assert narrow.mass - wide.mass == pytest.approx(np.log(truth / (1 - truth)), abs=4)


@pytest.mark.parametrize("method", ["qmc", "mcmc"])
def test_the_bound_allows_for_a_peak_that_is_too_light_to_keep(method):
    # Z and X leave y = ±√0.39, and eleven counts of Y favour one sign by ((1 + y)/(1 − y))¹¹.
    data, y = [Measurement([8e8, 2e8]), Measurement([7.5e8, 2.5e8], setting="X")], np.sqrt(0.39)
    state = assign([*data, Measurement([11, 0], setting="Y")], "pure", method=method, rng=0)
    # The light peak takes 1.3 × 10⁻⁷ from y, and the terms in 1/N are below 2 × 10⁻⁸.
    assert abs(state.bloch[1] - y * np.tanh(11 * np.arctanh(y))) <= 2 * state.error[0, 1] + 2e-8 < 1e-5
