"""Which priors are priors. Each pole's verdict follows from its order and its codimension."""

import ast

import numpy as np
import pytest

from qbsa_sym import InputError, Prior, derive


def density(prior, dim=3):
    return Prior(prior).parts(dim)[0].density


def determinant(rho):
    return np.linalg.det(rho).real


@pytest.mark.parametrize(
    ("prior", "value"),
    [
        ("0.999 + x1", lambda r: 0.999 + 2 * r[0, 1].real),
        ("purity - 0.334", lambda r: (abs(r) ** 2).sum() - 0.334),
        ("1 - 2*(rho11 > 0.999)", lambda r: 0.999 - r[0, 0].real),
        (
            "1 - 2*exp(-1e5*((rho11 - 0.2)^2 + (x1 - 0.3)^2 + (x5 - 0.1)^2))",
            lambda r: np.linalg.norm([r[0, 0] - 0.2, 2 * r[0, 1].real - 0.3, 2 * r[0, 2].imag + 0.1]) - 0.003,
        ),
        (
            "1 - 1.01*gaussian(center=[1, 2j, 3], s=0.01)",
            lambda r: np.linalg.norm(r - np.outer([1, 2j, 3], [1, -2j, 3]) / 14) - 0.0011,
        ),
        (lambda r: abs(r[:, 0, 1] - 0.2 - 0.1j) ** 2 - 1e-6, lambda r: abs(r[0, 1] - 0.2 - 0.1j) - 1.1e-3),
    ],
)
def test_a_small_negative_corner_is_found_and_shown(prior, value):
    with pytest.raises(InputError, match="negative at the state") as refusal:
        density(prior)
    rho = np.array(ast.literal_eval(str(refusal.value).split("rho = ")[1]))
    assert np.linalg.eigvalsh(rho)[0] > -1e-4
    assert value(rho) < 0


@pytest.mark.parametrize(
    ("cause", "priors"),
    [
        ("negative", ["-1", "-gaussian", "det - 1e-9", "log(purity)", "pure * (x1 + 0.9)", "rho11 - 1e-9"]),
        ("complex", ["rho12", "sqrt(x1)", "1 + 0.001j*x1", "det^I", "(-2)^0.5", lambda r: 1 + r[:, 0, 1]]),
        (
            "zero everywhere",
            [
                "0",
                "x1 - x1",
                "sin(x1)^2 + cos(x1)^2 - 1",
                "pure * (rho11*rho22 - abs(rho12)^2)",
                "purity >= 1",
                "0.8 < x1 and 0.8 < x2",
                "pure * det",
                "pure * (purity < 0.9)",
                "induced(2) * (purity < 0.5)",
                lambda r: np.zeros(len(r)),
            ],
        ),
        (
            "not normalisable",
            [
                "det^(-1)",
                "induced(1.5)",
                "bures^2",
                "pure * bures",
                "rho11^(-3)",
                "det^(-1) * (1 + x1)",
                "1/abs(x1)",
                "1 + 1e-20/abs(x1)",
                "(purity > 0.99)/abs(x1)",
                "exp(1/x1)",
                "(abs(purity - 0.7) < 1e-4)/abs(x1)",
                "abs(tan(3*x1))",
                "1/abs(rho12)^2",
                "1/abs(rho12 - 0.2)^2",
                "1/(purity - 1/3)^4",
                "1/(purity - 1/3)^5",
                lambda r: 1 / determinant(r),
                lambda r: 1 / abs(r[:, 0, 1].real),
            ],
        ),
    ],
)
def test_refusals(cause, priors):
    for prior in priors:
        with pytest.raises(InputError, match=cause):
            density(prior)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [("exp(a*x1)/det", "not normalisable"), ("-exp(a*x1)", "negative"), ("exp(a*x1 - I*rho22)", "imaginary")],
)
def test_a_symbolic_parameter_does_not_hide_a_fault(prior, cause):
    with pytest.raises(InputError, match=cause):
        derive(prior)


def test_a_pole_in_a_far_corner_of_a_large_body_is_found():
    with pytest.raises(InputError, match="not normalisable"):
        density("1/abs(x1 - 0.99)", 6)


@pytest.mark.parametrize(
    ("prior", "dim"),
    [
        ("purity > 0.99", 3),
        ("abs(purity - 0.7) < 1e-5", 3),
        ("rho11 > 0.49 and rho22 > 0.49 and x1 > 0.9", 3),
        ("purity < 0.13", 8),
        ("pure * (rho11 > 0.999)", 3),
        ("x1^2 - 2*x1*x2 + x2^2", 3),
        ("sqrt(x1) * (x1 > 0)", 3),
        ("det^(-0.99)", 3),
        ("det^(-1) * (det > 0.001)", 3),
        ("det^(-2) * exp(-1/det)", 3),
        ("-log(det)", 3),
        ("1/abs(rho12 - 0.2)", 3),
        ("-log((x1^2 - 0.4*x1 + 0.04)/2)", 3),
        ("1/(rho11*rho22*rho33)", 3),
        ("bures / sqrt(rho11)", 3),
        ("bures * gaussian", 8),
        ("1/(purity - 1/3)", 3),
        ("exp(2000*rho22) / abs(x1)^0.3", 3),
        (lambda r: determinant(r) ** -0.4, 3),
        (lambda r: np.exp(300 * r[:, 0, 0].real), 3),
        (lambda r: r[:, 0, 0].real > 0.99, 3),
    ],
)
def test_true_priors_pass_without_doubt(prior, dim):
    assert density(prior, dim).sampling_doubt is None


@pytest.mark.parametrize(
    "prior", ["rho11^(-2.5)", "abs(x1)^(-0.75)", "det/(1 - purity)^5", lambda r: determinant(r) ** -0.75]
)
def test_an_integrable_pole_of_infinite_variance_is_flagged(prior):
    assert "pole" in density(prior).sampling_doubt
