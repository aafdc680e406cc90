"""The parts of the chains, each against a formula or another program."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.simulation import ginibre, pauli_counts, state_of
from qbsa_num import Measurement, assign
from qbsa_num.engines.hmc import chart
from qbsa_num.engines.hmc.cell import Cell
from qbsa_num.engines.hmc.hamiltonian import Kernel, Metric, Stretched
from qbsa_num.engines.hmc.target import Target
from qbsa_num.engines.mcmc.bounds import bound_of_entries
from qbsa_num.engines.mcmc.control import controls
from qbsa_num.engines.mcmc.convergence import diagnostics, parted_r_hat
from qbsa_num.engines.mcmc.evidence import bennett
from qbsa_num.engines.mcmc.run import Mixing
from qbsa_num.model.likelihood import Likelihood
from qbsa_sym.priors import as_prior

DATA = Measurement([5, 2], kets=[[1, 1j, 0], [1, 2, 3]], model="poisson"), Measurement([3, 0, 4])


def start(prior, data=DATA, n=8):
    rng = np.random.default_rng(0)
    target = Target.of(as_prior(prior).parts(3)[0].density, Likelihood.of(data, 3))
    factors, u = chart.induced_factors(rng, 3, target.k, target.density.rank, n), rng.normal(size=n)
    place = chart.fitted(factors, target.k, u, np.array([0, 0.4, 1]) if target.student else None)
    return target, place, place.inverse(factors, u), factors


@pytest.mark.parametrize("prior", ["flat", "gaussian", "bures", "student", "pure", "induced(2) * (2 + x1)"])
def test_the_force_is_the_gradient_and_the_chart_has_its_inverse(prior):
    target, place, y, factors = start(prior)
    cell = Cell(np.random.default_rng(1).normal(size=(3, 10)), 1, 0.7)
    target = replace(target, beta=0.7, cell=cell)
    point, moves = target.at(place, y), 1e-6 * np.eye(target.size)
    slopes = [(target.at(place, y + h).smooth - target.at(place, y - h).smooth) / 2e-6 for h in moves]
    assert point.force == pytest.approx(np.transpose(slopes), rel=1e-5, abs=1e-5)
    assert np.array_equal(target.force(place, y), point.force)
    assert point.factors.conj().mT @ point.factors == pytest.approx(factors.conj().mT @ factors)


def test_the_control_is_exact_without_data():
    target, place, y, _ = start("induced(5)", ())
    point = target.at(place, y)
    assert target.stein(point) == pytest.approx(5 * (np.eye(3) - 3 * point.states))


def test_trajectories_diverge_past_the_leapfrog_s_limit_and_are_refused():
    # With the metric of the Fisher information, the fastest frequency is about 1, and the limit about 2.
    target, place, y, _ = start("flat", (), 256)
    point = target.at(place, y)
    metric, rng = Metric(1 / point.force.std(axis=0)), np.random.default_rng(0)
    calm, wild = (Kernel(target, place, metric, step, 100).advance(point, 12, rng) for step in (0.2, 4))
    assert not calm.diverging.any()
    assert calm.whole.mean() > 0.9
    assert wild.diverging.mean() > 0.85
    assert np.array_equal(wild.point.y[wild.diverging], y[wild.diverging])
    assert "diverge" in str(Mixing(1.0, 1e4, wild.diverging.mean(), 1.0).doubts[0])


def series(kind):
    draws = np.random.default_rng(0).normal(size=(4, 201))
    return {
        "independent": draws,
        "correlated": lfilter([1], [1, -0.9], draws),
        "antithetic": lfilter([1], [1, 0.6], draws),
        "drift": draws + np.linspace(0, 2, 201),
        "stray chain": draws + 2 * (np.arange(4) == 0)[:, None],
        "wide chain": draws * np.array([[4], [1], [1], [1]]),
        "ties": np.round(draws),
        "heavy tails": draws / np.roll(draws, 1, axis=0),
    }[kind]


KINDS = "independent", "correlated", "antithetic", "drift", "stray chain", "wide chain", "ties", "heavy tails"


@pytest.mark.parametrize("kind", KINDS)
def test_r_hat_and_effective_sizes_are_those_of_arviz(kind):
    arviz, draws = pytest.importorskip("arviz_stats.base").array_stats, series(kind)
    expected = arviz.rhat(draws), arviz.ess(draws), arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert diagnostics(draws) == pytest.approx(np.array(expected), rel=1e-9)


def test_the_diagnostics_see_what_they_are_for():
    assert diagnostics(series("independent")).r_hat < 1.01
    assert all(diagnostics(series(kind)).r_hat > 1.1 for kind in ("drift", "stray chain", "wide chain"))
    draws = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(16, 2000)))
    assert diagnostics(draws).bulk == pytest.approx(draws.size / 9, rel=0.1)


@pytest.mark.parametrize("imaginary", [0, 0.5, 1])
def test_the_bound_holds_for_all_entries_at_once(imaginary):
    rng, missed = np.random.default_rng(0), 0
    spread = np.outer(*[np.geomspace(1, 0.3, 8)] * 2)
    for _ in range(600):
        means = spread * (rng.normal(size=(16, 8, 8)) + 1j * imaginary * rng.normal(size=(16, 8, 8)))
        means += means.conj().mT
        missed += (np.abs(means.mean(axis=0)) > bound_of_entries(means, spread**2)).any()
    # Six are due. A bound on each entry alone would miss in a third of the runs.
    assert missed <= 14


@pytest.mark.parametrize("spread", [0.3, 2, 12])
def test_bennett_s_ratio_of_gaussian_works(spread):
    up, down = np.random.default_rng(0).normal(5, spread, (2, 10, 64))
    value, error = bennett(up - spread**2 / 2, down + spread**2 / 2)
    assert abs(value - 5) <= error
    assert (error > 10) == (spread == 12)


@pytest.mark.parametrize("prior", ["flat", "student", "induced(2)"])
@pytest.mark.parametrize("settings", [81, 9])
def test_the_force_inside_a_trajectory_differs_only_by_single_precision(prior, settings):
    rng = np.random.default_rng(0)
    names = rng.permutation(["".join(letters) for letters in product("XYZ", repeat=4)])[:settings]
    data = [Measurement(rng.poisson(2, 16), setting=str(name)) for name in names]
    target = Target.of(as_prior(prior).parts(16)[0].density, Likelihood.of(data, 16))
    factors, u = chart.induced_factors(rng, 16, target.k, target.density.rank, 4), rng.normal(size=4)
    place = chart.fitted(factors, target.k, u, np.zeros(len(factors[0])) if target.student else None)
    y = place.inverse(factors, u)
    whole = target.at(place, y).force
    assert 0 < abs(target.force(place, y) - whole).max() < 1e-4 * abs(whole).max()


def weighted_point(prior, data, n):
    """Exact draws of the prior's measure, and the weights that make them the posterior's."""
    target, place, y, _ = start(prior, data, n)
    point = target.at(place, y)
    weights = np.exp(target.likelihood.smooth_part(point.states)[0] + target.density.log_factor(point.states))
    return target, point, weights / weights.sum()


@pytest.mark.parametrize("prior", ["flat", "bures", "pure", "induced(2) * (2 + x1)"])
@pytest.mark.parametrize("shift", [0.03, 0.5])
def test_both_control_matrices_have_the_mean_zero(prior, shift):
    target, point, weights = weighted_point(
        prior, (Measurement([2, 1], kets=[[1, 1j, 0], [1, 2, 3]], model="events"),), 20_000
    )
    terms = weights[:, None, None, None] * controls(target, point, shift)
    assert (np.abs(terms.sum(axis=0)) < 4 * np.linalg.norm(terms, axis=0) + 1e-12).all()


def test_the_control_takes_out_most_of_the_scatter_where_the_data_hold_the_eigenvalues():

    data = pauli_counts(np.random.default_rng(0), state_of(ginibre(np.random.default_rng(1), 4, 8)), 1000)
    plain, reduced = (assign(data, method="mcmc", tol=0.1, rng=0, reduce=each) for each in (False, True))
    assert (np.abs(reduced.rho - plain.rho) <= 1.2 * plain.error).all()
    assert (reduced.error**2).sum() < (plain.error**2).sum() / 100


def test_the_cells_sum_to_one_and_a_near_pair_leaves_the_far_walls_gentle():
    centres = np.array([[0, 0, 0], [1e-3, 0, 0], [1, 0, 0]])
    states = np.random.default_rng(0).normal(0.5, 0.05, (100, 2))
    logs, slopes = zip(*(Cell(centres, own, 0).log(states) for own in range(3)), strict=True)
    assert np.exp(logs).sum(axis=0) == pytest.approx(1)
    assert np.abs(slopes[2]).max() < 130


def test_the_fitted_slopes_give_the_force_on_u_its_least_variance():
    target, place, y, factors = start("student", n=400)

    def variance(slopes):
        other = replace(place, slopes=slopes)
        return target.at(other, other.inverse(factors, y[:, -1])).force[:, -1].var()

    best = place.better_slopes(y, target.at(place, y).force)
    assert all(variance(best) < variance(best + step) for step in [*0.01 * np.eye(3), *-0.01 * np.eye(3)])


def test_the_widest_entry_s_gradient_is_that_of_the_state():
    target, place, y, factors = start("student", n=50)
    states = factors.conj().mT @ factors / (np.abs(factors) ** 2).sum(axis=(1, 2), keepdims=True)
    # Draws that differ in Im ρ31 alone.
    change = np.zeros((3, 3), complex)
    change[2, 0], change[0, 2] = 1e-6j, -1e-6j
    draws = np.linalg.cholesky([states[0] + change, states[0] - change]).conj().mT
    found = place.widest_entries(y[0], draws, 1)[0]
    moves = 1e-6 * np.eye(target.size)
    slopes = (target.at(place, y[0] + moves).states - target.at(place, y[0] - moves).states)[:, 2, 0].imag
    assert found / np.linalg.norm(found) == pytest.approx(slopes / np.linalg.norm(slopes), abs=1e-6)


def test_a_stretched_metric_whitens_a_gaussian_with_one_wide_direction():
    rng, size = np.random.default_rng(0), 40
    wide = np.ones(size) / np.sqrt(size)
    root, z = np.eye(size) + 4 * np.outer(wide, wide), rng.normal(size=(4000, size))
    y, forces = z @ root, -z @ np.linalg.inv(root)
    metric = Stretched.along(Metric(np.ones(size)), np.array([wide, z[0]]), y, forces, walls=False)
    moves = metric.moves(np.eye(size))
    assert moves.T @ moves == pytest.approx(root @ root, abs=0.02)
    assert metric.kicks(np.eye(size)) == pytest.approx(moves.T)
    assert metric.whitened(moves) == pytest.approx(np.eye(size))


@pytest.mark.parametrize("gap", [0, 1])
def test_chains_frozen_apart_show_though_every_component_mixes(gap):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(50, 50)))[0]
    draws = rng.normal(size=(200, 32, 50))
    draws[..., 0] = 0.1 * draws[..., 0] + gap * rng.choice([-1, 1], 32)
    draws = draws @ basis
    assert np.median([diagnostics(each).r_hat for each in draws.T]) < 1.02
    assert parted_r_hat(draws) > 2 if gap else parted_r_hat(draws) < 1.02


@pytest.mark.parametrize("u", [6, 9.9, 15])
def test_student_s_force_inside_a_trajectory_keeps_the_small_eigenvalues(u):
    rng, dim = np.random.default_rng(0), 16
    factors = ginibre(rng, 8 * dim, dim).reshape(8, dim, dim) * np.exp(-u / 2) / 4
    factors[:, 0] = (ket := ginibre(rng, dim, 1))[:, 0].conj() / np.linalg.norm(ket)
    likelihood = Likelihood.of(pauli_counts(rng, state_of(ket), 100), dim)
    target = Target.of(as_prior("student").parts(dim)[0].density, likelihood)
    place = chart.fitted(factors, target.k, np.full(8, u), np.zeros(dim))
    y = place.inverse(factors, np.full(8, u))
    exact = target.at(place, y).force
    assert np.linalg.norm(target.force(place, y) - exact) < 0.003 * np.linalg.norm(exact)
