"""qmc under priors of the eigenvalues: probabilities, direct draws, and the poles of the named priors."""

import numpy as np
import pytest
from scipy.stats import beta

from benchmarks.calibration import random_state
from benchmarks.calibration.named import qubit_mean
from qbsa_num import Measurement, assign, integrate
from qbsa_num.coordinates import to_bloch, to_matrix
from qbsa_num.engines.qmc import direct
from qbsa_num.engines.qmc.orbits import kept_by
from qbsa_num.engines.sampling.charts import BlooreChart, CholeskyChart, log_volume
from qbsa_num.engines.sampling.frame import Frame
from qbsa_num.engines.sampling.spectral_chart import GapChart, SpectralChart
from qbsa_sym import Prior, Quantity

QUBIT_RADIUS = "2*purity(ptrace(rho, {})) - 1 < 1/4"


@pytest.mark.parametrize(
    ("text", "options", "mean", "route"),
    [
        ("ppt", {}, 8 / 33, "spectra for each"),
        ("not ppt", {"prior": "bures"}, 316 / 341, "spectra for each"),
        ("det(ptranspose(rho, 2)) > det", {"dim": 4}, 4 / 33, "spectra for each"),
        ("eigmin(ptranspose(rho, 1)) > 0", {"dim": 4, "tol": 1e-2}, 8 / 33, "each ray"),
        ("concurrence", {"prior": "pure"}, 3 * np.pi / 16, "1 dimension,"),
        ("eigmin(rho) > 1/100", {"dim": 5}, 0.95**24, "4 dimensions"),
        ("x1*(x1 > 1/2)", {"dim": 2}, 27 / 256, "each ray"),
        # A qubit beside m levels is induced of order mk, so its squared radius is Beta(3/2, mk − 1).
        (
            QUBIT_RADIUS.format(2),
            {"dims": [3, 2], "prior": "induced(2)", "tol": 1e-2},
            beta.cdf(0.25, 1.5, 5),
            "local",
        ),
        (QUBIT_RADIUS.format(1), {"dims": [2, 4], "prior": "pure"}, beta.cdf(0.25, 1.5, 3), "1 dimension,"),
    ],
)
def test_prior_means_over_orbits(text, options, mean, route):
    found = integrate(text, method="qmc", rng=0, max_evaluations=100_000, **({"tol": 2e-3} | options))
    assert found.converged
    assert route in found.reason
    assert abs(found.value - mean) <= 1.5 * found.error


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("entropy - det", ()),
        ("negativity + concurrence*entropy(ptrace(rho, 1))", (2, 2)),
        ("tr(ptranspose(rho, 2)^3)", (2, 2)),
        ("tr(rho*ptranspose(rho, 2))", None),
        ("ppt*rho11", None),
        ("concurrence*fidelity(phi_plus)", None),
        ("eigmin(ptranspose(rho, 2) + pauli(ZZ))", None),
    ],
)
def test_local_unitaries_are_left_out_only_where_they_keep_the_quantity(text, parts):
    assert kept_by(Quantity(text, 4)) == parts


def test_a_probability_after_data():
    data = Measurement([60, 30, 10], kets=[[1, 1, 0], [1, -1, 0], [0, 0, 1]])
    found = integrate("fidelity([1, 1, 0]) > 0.6", data=data, method="qmc", tol=2e-3, rng=0)
    assert found.converged
    assert abs(found.value - beta.sf(0.6, 63, 46)) <= 1.5 * found.error


@pytest.mark.parametrize("prior", ["induced(2)", "det^(-1/2)", "bures", "student", "dirichlet(1/3)"])
def test_direct_draws_have_the_purity_of_the_eigenvalue_route(prior):
    density = Prior(prior).parts(3)[0].density
    assert direct.can_draw(density)
    purity = (np.abs(direct.draw(np.random.default_rng(0), density, 20_000)) ** 2).sum(axis=(1, 2))
    assert abs(purity.mean() - integrate("purity", 3, prior).value) < 4 * purity.std() / np.sqrt(20_000)


def test_a_prior_mean_above_eight_levels():
    # Page's formula for 2 of 18 levels.
    found = integrate("entropy(ptrace(rho, 1))", dims=[2, 9], prior="pure", tol=3e-3, rng=0, reduce=False)
    assert "independent draws" in found.reason
    assert abs(found.value - (sum(1 / n for n in range(10, 19)) - 1 / 18)) <= 1.5 * found.error < 5e-3
    assert not direct.can_draw(Prior("kubo_mori").parts(9)[0].density)


@pytest.mark.parametrize("name", ["gaps", "knees", "linear"])
def test_density_is_the_jacobian_times_the_measure(name):
    rng, frame, k, steps = np.random.default_rng(0), Frame(np.eye(3, dtype=complex)), 2.5, 1e-6 * np.eye(8)
    chart = {
        "gaps": GapChart(CholeskyChart(frame, k, 3, np.full(2, 0.3)), 3, k, np.array([0.5, 2])),
        "knees": SpectralChart(frame, k, 3, 0, np.array([[[0.2], [-0.3]], [[1.5], [0.7]]])),
        "linear": BlooreChart(frame, k, 3, np.array([2, 0, 1]), linear=True),
    }[name]
    start = to_bloch(np.array([random_state(rng, 3, 6) for _ in range(6)]))
    y = chart.inverse(start)
    x, density = chart.forward(y)
    moves = [chart.forward(y + step[:, None])[0] - chart.forward(y - step[:, None])[0] for step in steps]
    low, middle, high = np.linalg.eigvalsh(to_matrix(x)).T
    expected = np.linalg.slogdet(np.array(moves).T / 2e-6)[1] + (k - 3) * np.log(low * middle * high)
    expected -= 2 * np.log((high - low) * (high - middle) * (middle - low)) * (name != "linear")
    assert x == pytest.approx(start, abs=1e-9)
    assert density == pytest.approx(expected - log_volume(3, k), abs=1e-4)


@pytest.mark.parametrize(
    ("prior", "mean"),
    [("kubo_mori", 0.43434), ("wigner_yanase", 0.4296087), ("dirichlet(1)", 3 / 8), ("student", 0.454678)],
)
def test_the_named_priors_converge(prior, mean):
    state = assign([1, 0, 0], prior, method="qmc", tol=2e-3, rng=0)
    assert state.converged
    assert abs(state.rho[0, 0] - mean) <= 1.5 * state.error[0, 0]

    data = [Measurement([22, 18]), Measurement([7, 5], setting="X")]
    state = assign(data, prior, tol=1e-3, rng=0)
    assert (state.converged, state.method) == (True, "qmc")
    assert (np.abs(state.rho - qubit_mean(data, prior)) <= 1.5 * state.error).all()


@pytest.mark.parametrize("reduce", [True, False])
def test_an_average_fixed_by_infinitely_many_shots(reduce):
    data = Measurement.average(np.diag([1, 0, -1]), 0.5)
    state = assign(data, method="qmc", tol=1e-3, rng=0, reduce=reduce, max_evaluations=100_000)
    assert state.converged
    assert abs(state.rho[1, 1] - 83 / 352) <= 1.5 * state.error[1, 1]


@pytest.mark.parametrize("route", ["uniform phases", "Gaussian mixture"])
def test_the_ridges_of_a_pure_qutrit_are_covered(route, monkeypatch):
    monkeypatch.setattr("qbsa_num.engines.qmc.low_rank.suits", lambda _: route == "Gaussian mixture")
    # The moment recurrence is exact, and the second basis leaves the phases several peaks.
    fourier = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3)
    data = [Measurement([4, 3, 2]), Measurement([9, 0, 8], kets=fourier)]
    state = assign(data, "pure", method="qmc", tol=3e-4, rng=0)
    assert state.converged
    assert route in state.reason
    assert (np.abs(state.rho - assign(data, "pure", method="exact").rho) <= 1.5 * state.error).all()
