"""The sampling engines against closed forms, the exact engine and one another."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import qmc

from benchmarks import calibration
from benchmarks.calibration.states import KINDS
from qbsa_num import ConvergenceWarning, InputError, Measurement, assign
from qbsa_num.engines.sampling.sobol import Sobol

SKEW = [Measurement([2, 0, 1]), Measurement([3, 1, 0], kets=[[1, 1j, 0], [1, -1j, 0], [0, 0, 1]])]
DETECTOR = [[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.1, 0.9]]
REFERENCES = [
    ([0, 7, 0], "flat", [3 / 16, 10 / 16, 3 / 16]),
    ([1, 0, 0], "gaussian", [0.2380518727667974, 0.5790265286262869, 0.1829215986069157]),
    ([0, 2, 1], "bures", np.array([42, 81, 61]) / 184),
    ([2, 1, 0], "pure", np.array([3, 2, 1]) / 6),
    (Measurement([2, 1, 0], detector=DETECTOR), "flat", np.array([2611, 2088, 1630]) / 6329),
    (Measurement(region=["f2 >= 1/2"], shots=10), "flat", np.array([1847, 3317, 1847]) / 7011),
    (Measurement(region=["f2 >= 1/2"], shots="inf"), "flat", np.array([23, 65, 23]) / 111),
    (Measurement(frequencies=[0.5, 0.5, 0]), "gaussian", [0.5, 0.5, 0]),
]


def agrees(state, truth):
    """Within one and a half 99% bounds, which chance all but never exceeds."""
    return state.converged and (np.abs(state.rho - truth) <= 1.5 * state.error).all()


@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize(("data", "prior", "diagonal"), REFERENCES)
def test_qmc_matches_the_reference_values(data, prior, diagonal, reduce):
    assert agrees(assign(data, prior, method="qmc", tol=5e-4, rng=0, reduce=reduce), np.diag(diagonal))


@pytest.mark.parametrize(("data", "prior", "diagonal"), [REFERENCES[i] for i in (0, 1, 3, 5)])
def test_mcmc_matches_the_reference_values(data, prior, diagonal):
    state = assign(data, prior, method="mcmc", tol=4e-3, rng=0, reduce=False)
    assert agrees(state, np.diag(diagonal))


@pytest.mark.parametrize(("data", "prior", "diagonal"), REFERENCES[:2])
def test_box_matches_the_reference_values(data, prior, diagonal):
    assert agrees(assign(data, prior, method="box", tol=1e-2, rng=0), np.diag(diagonal))


@pytest.mark.parametrize("prior", ["flat", "det^(-1/2)", "pure", "induced(2)"])
def test_evidence_matches_the_exact_engine(prior):
    truth, state = (assign(SKEW, prior, method=method, tol=5e-4, rng=0) for method in ("exact", "qmc"))
    assert agrees(state, truth.rho)
    assert abs(state.log_evidence - truth.log_evidence) <= 1.5 * state.log_evidence_error < 0.03


def test_a_slice_of_the_calibration_holds():
    runs = [run for kind in KINDS for index in range(6) for run in calibration.run(kind, index, tol=1e-3)]
    found = calibration.figures(runs)
    assert found["converged"] == found["runs"]
    assert calibration.passes(found)
    assert found["RMS error / bound"] > 1 / 6


@pytest.mark.parametrize(
    ("misses", "converged"), [([0.5] * 97 + [1.1] * 3, True), ([0.5] * 999 + [3.1], True), ([0.5], False)]
)
def test_the_calibration_fails_on_low_coverage_a_gross_miss_or_no_convergence(misses, converged):
    assert not calibration.passes(calibration.figures([calibration.Run("", converged, np.array(misses))]))


@pytest.mark.parametrize("size", [1, 8, 63])
def test_sobol_points_are_scrambles_of_scipy_s(size):
    sobol = Sobol(size, 3, np.random.SeedSequence(size))
    u = sobol.points(slice(0, 3), 0, 1024).reshape(size, 3, 1024)
    assert np.array_equal(sobol.points(slice(1, 2), 768, 256), u[:, 1, 768:])
    assert 0 < u.min() < u.max() < 1
    assert not np.isin(u[-1, 0], u[-1, 1]).any()

    # A scramble permutes the binary boxes of each shape, so it keeps how many points they hold.
    def occupancies(points, digits):
        first, last = (points[[0, -1]] * [[2**digits], [2 ** (9 - digits)]]).astype(int)
        return sorted(np.bincount(first * 2 ** (9 - digits) + last, minlength=512))

    plain = qmc.Sobol(size, scramble=False).random(1024).T
    for digits in range(10):
        assert occupancies(u[:, 2], digits) == occupancies(plain, digits)


def test_a_seed_gives_the_same_result_for_any_workers():
    def rho(workers):
        return assign(SKEW, "gaussian", method="qmc", tol=3e-4, rng=5, workers=workers).rho

    serial = rho(1)
    assert np.array_equal(rho(3), serial)
    with ThreadPoolExecutor(2) as threads:
        assert np.array_equal(rho(threads), serial)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert np.array_equal(rho(processes), serial)
    assert not np.array_equal(assign(SKEW, "gaussian", method="qmc", tol=3e-4, rng=6).rho, serial)


@pytest.mark.parametrize("prior", ["gaussian", "1 + x1"])
@pytest.mark.parametrize("method", ["auto", "qmc", "box", "mcmc"])
@pytest.mark.parametrize("budget", [4096, 50_000])
def test_a_budget_ends_the_run_unconverged(method, budget, prior):
    with pytest.warns(ConvergenceWarning, match="not converged"):
        state = assign(SKEW, f"({prior}) * exp(x4)", method=method, tol=1e-8, rng=0, max_evaluations=budget)
    assert not state.converged
    assert 0 < state.evaluations <= budget


def test_the_box_does_not_call_a_missed_peak_converged():
    with pytest.warns(ConvergenceWarning):
        assert not assign([10**6, 10**6, 0], method="box", tol=0.1, rng=0, max_evaluations=1 << 19).converged


def test_the_box_declines_what_it_cannot_hit():
    with pytest.raises(InputError, match="without volume"):
        assign([1, 0, 0], "pure", method="box")


TWO_PEAKS = [Measurement([80_000, 20_000]), Measurement([65_000, 35_000], kets=[[1, 1], [1, -1]])]


@pytest.mark.parametrize("route", ["2 separate peaks", "Gaussian mixture"])
def test_separate_peaks_are_each_found_and_weighed(route, monkeypatch):
    monkeypatch.setattr("qbsa_num.engines.qmc.low_rank.suits", lambda _: route == "Gaussian mixture")
    # A pure qubit with z = 0.6 and x = 0.3 has y = ±√0.55, and the prior favours one sign.
    y = np.sqrt(0.55)
    state = assign(TWO_PEAKS, "pure * exp(x2)", method="qmc", tol=1e-4, rng=0)
    assert route in state.reason
    assert state.converged
    assert state.bloch == pytest.approx([0.3, y * np.tanh(y), 0.6], abs=3e-4)


def test_narrow_bumps_in_a_function_are_both_found():
    def bumps(rho):
        return np.exp(400 * (rho[:, 0, 0].real - 1)) + 2 * np.exp(400 * (rho[:, 1, 1].real - 1))

    # Each bump is a gamma distribution of shape 6 for the two other populations together.
    def moment(power):
        return quad(
            lambda t: t ** (5 + power) * (1 - t) ** 2 * np.exp(-400 * t), 0, 1, epsabs=0, points=[0.02]
        )[0]

    rest = moment(1) / moment(0)
    expected = [(1 - rest) / 3 + rest / 3, 2 * (1 - rest) / 3 + rest / 6, rest / 2]
    assert agrees(assign([0, 0, 0], bumps, tol=1e-3, rng=0), np.diag(expected))


def test_a_thin_shell_of_nearly_pure_qubits():
    # One count gives z = E[r²]/3, and r² > 0.98 in a uniform ball.
    r = np.sqrt(0.98)
    z = (1 - r**5) / (1 - r**3) / 5
    state = assign([1, 0], "(purity > 0.99)", method="qmc", tol=1e-3, rng=0)
    assert agrees(state, np.diag([1 + z, 1 - z]) / 2)


@pytest.mark.parametrize("prior", ["flat", "det^(-1/2)"])
def test_a_free_direction_beside_a_billion_counts(prior):
    # x and z are fixed, and y is free on a chord; its mean under the tilted prior is one integral.
    data = [
        Measurement([8 * 10**8, 2 * 10**8]),
        Measurement([65 * 10**7, 35 * 10**7], kets=[[1, 1], [1, -1]]),
    ]
    half, power = np.sqrt(0.55), 0 if prior == "flat" else -0.5
    mass, moment = (
        quad(lambda y, n=n: y**n * np.exp(2 * y), -half, half, weight="alg", wvar=(power, power))[0]
        for n in (0, 1)
    )
    state = assign(data, f"{prior} * exp(2*x2)", tol=1e-4, rng=0)
    assert state.converged
    assert state.bloch == pytest.approx([0.3, moment / mass, 0.6], abs=3e-4)


def bures_qubit(plus, shots):
    """The mean Bloch vector and log evidence after X, Y and Z, by Gauss's rule on the three-sphere."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    chi, cosine, phi = np.meshgrid(
        (nodes + 1) * np.pi / 4, nodes, np.arange(240) * np.pi / 120, indexing="ij"
    )
    sine = np.sqrt(1 - cosine**2)
    r = np.sin(chi) * np.array([sine * np.cos(phi), sine * np.sin(phi), cosine])
    prior = np.sin(chi) ** 2 * weights[:, None, None] * weights[:, None]
    logs = sum(
        n * np.log((1 + x) / 2) + (shots - n) * np.log((1 - x) / 2) for n, x in zip(plus, r, strict=True)
    )
    posterior = prior * np.exp(logs - logs.max())
    mean = (r * posterior).sum(axis=(1, 2, 3)) / posterior.sum()
    return mean, logs.max() + np.log(posterior.sum() / prior.sum())


@pytest.mark.parametrize("seed", range(4))
def test_a_bures_posterior_that_grazes_the_boundary(seed):
    plus, shots = (160, 150, 131), 200
    kets = ([[1, 1], [1, -1]], [[1, 1j], [1, -1j]], [[1, 0], [0, 1]])
    data = [Measurement([n, shots - n], kets=basis) for n, basis in zip(plus, kets, strict=True)]
    state = assign(data, "bures", method="qmc", tol=3e-4, rng=seed)
    (x, y, z), log_evidence = bures_qubit(plus, shots)
    assert agrees(state, np.array([[1 + z, x - 1j * y], [x + 1j * y, 1 - z]]) / 2)
    assert abs(state.log_evidence - log_evidence) <= 1.5 * state.log_evidence_error < 0.03


@pytest.mark.parametrize(("k", "prior"), [(3, "(rho22 < 0.4)"), (1, "pure * (rho22 < 0.4)")])
def test_a_step_on_the_diagonal_leaves_two_dimensions(k, prior):
    # ρ22 is a beta variable cut at 0.4, and the other two levels share the rest as k + 1 to k.
    mass, moment = (quad(lambda p, n=n: p ** (k - 1 + n) * (1 - p) ** (2 * k), 0, 0.4)[0] for n in (0, 1))
    middle = moment / mass
    state = assign([1, 0, 0], prior, method="qmc", tol=1e-5, rng=0)
    assert "2 dimensions" in state.reason
    assert agrees(
        state, np.diag([(1 - middle) * (k + 1), middle * (2 * k + 1), (1 - middle) * k]) / (2 * k + 1)
    )
    assert state.std[0, 1] > 0.1
