"""Mass that a curved chart hides must show in the error bound."""

import numpy as np
import pytest

from benchmarks.calibration import as_function
from qbsa_num import Measurement, assign, integrate
from qbsa_num.engines.sampling.replicates import Scouts

# Two close bases that disagree: the posterior is a broad disc whose rim reaches round the centre of the ball.
CASES = [
    [Measurement([14, 0]), Measurement([8, 12], kets=[[5, 1], [1, -5]])],
    [Measurement([12, 0]), Measurement([7, 9], kets=[[8, 1], [1, -8]])],
]


def disc_mean(data):
    """The mean state after real effects under the flat prior, by a Gauss rule that is good to rounding."""
    t, weights = np.polynomial.legendre.leggauss(150)
    radius, angle = np.meshgrid(np.cos((t + 1) * np.pi / 4), np.arange(300) * np.pi / 150, indexing="ij")
    x, z = radius * np.cos(angle), radius * np.sin(angle)
    rho = np.array([[1 + z, x], [x, 1 - z]]) / 2
    posterior = weights[:, None] * radius * (1 - radius**2)
    for measurement in data:
        for effect, count in zip(measurement.effects, measurement.counts, strict=True):
            posterior = posterior * np.tensordot(effect.real, rho, 2) ** count
    return (rho * posterior).sum(axis=(2, 3)) / posterior.sum()


def check(values, errors, truth):
    """Of twelve 99% bounds hardly two fail, and the runs do not all lean one way."""
    misses, errors = np.array(values) - truth, np.array(errors)
    assert (np.abs(misses) > errors).any(axis=(1, 2)).sum() <= 1
    assert (np.abs(misses.mean(axis=0)) < 0.5 * errors.mean(axis=0)).all()


@pytest.mark.parametrize(("data", "hidden"), [(CASES[0], True), (CASES[1], False)])
def test_the_bounds_hold_for_a_posterior_that_reaches_round_a_chart(data, hidden):
    given = (data[:1], as_function(data[1])) if hidden else (data, "flat")
    states = [assign(*given, method="qmc", tol=3e-4, rng=seed) for seed in range(12)]
    assert all(state.converged for state in states)
    check([state.rho for state in states], [state.error for state in states], disc_mean(data))


def test_they_hold_for_the_mean_of_a_function():
    found = [integrate(np.real, data=CASES[0], method="qmc", tol=1e-3, rng=seed) for seed in range(12)]
    assert all(mean.converged for mean in found)
    check([mean.value for mean in found], [mean.error for mean in found], disc_mean(CASES[0]))


def test_only_the_weight_beyond_the_cap_is_missed():
    scouts = Scouts(np.log([1.7, 0.2, 0.1]), np.log([1, 20, 50]), np.array([[9.0], [3.0], [-1.0]]))
    share, shift = scouts.missed(np.log(10), np.log(2), np.array([1.0]))
    assert share == pytest.approx(0.1 * 0.5 + 0.05 * 0.8)
    assert shift == pytest.approx([2 * share])
