"""Priors that seem to have more structure than they do, against values worked out by hand."""

import numpy as np
import pytest
import sympy as sp

from qbsa_sym import InputError, Prior, derive
from qbsa_sym.derivation import charts
from qbsa_sym.language import parse, parse_number, state_names

# ρ = diag(1/3) + x1 λ1/2 at x1 = ±1/2, where det ρ = 7/432.
POINTS = np.array([[0.5, -0.5], *[[0, 0]] * 7])


@pytest.mark.parametrize(
    ("prior", "ratio"),
    [
        ("1 + im(sqrt(x1))", 1 + 0.5**0.5),
        ("1 + re(sqrt(x1))", 1 / (1 + 0.5**0.5)),
        ("1 + im(log(x1))", 1 + np.pi),
        ("2 + im((-1)^(1/6)*x1)", 1.75 / 2.25),
        ("2 + im(conj(sqrt(x1)))", 1 - 0.5**1.5),
        ("re(2^rho12)", 0.5**0.5),
        ("1 + (1e-200*x1 > 0)", 0.5),
        ("det^(x1/2) + det^(x1/2)*rho11", (432 / 7) ** 0.5),
    ],
)
def test_a_dependence_on_x1_is_not_lost(prior, ratio):
    plus, minus = Prior(prior).parts(3)[0].density.log_factor(POINTS)
    assert np.exp(minus - plus) == pytest.approx(ratio)
    assert 1 not in derive(prior).vanishing


def test_an_arc_whose_branch_is_a_convention_is_not_split():
    with pytest.raises(InputError, match="real only from -1 to 1"):
        derive("2 + im(acos(2*x1))")


def test_a_letter_has_one_meaning_in_a_text():
    symbolic = derive("1 + E*x1 + E^2*x2^2")
    difference = symbolic.mean.subs(symbolic.parameters[0], sp.S.Half) - derive("1 + x1/2 + x2^2/4").mean
    assert difference.applyfunc(sp.cancel).is_zero_matrix
    assert derive("e^x1").parameters == ()


def test_extremes_have_their_values_after_any_substitution():
    assert (parse_number("max(1, 3, 2)"), parse_number("min(2, 1, 3)")) == (3, 1)
    names = state_names(3)
    point = {names["x1"]: 0.1, names["x2"]: 0.3}
    assert [parse(f"{name}(x1, x2)", names).subs(point) for name in ("min", "max")] == [0.1, 0.3]
    assert charts.in_bloch(Prior("max(x1^2, x2^2)").parts(3)[0].density).subs(point) == pytest.approx(0.09)


def test_work_is_bounded():
    assert derive("abs(" * 20 + "x1" + " - a)" * 20).vanishing == (2, 4, 5, 6, 7)
    assert "gave up" in derive(" + ".join(f"rho11^a_{i}" for i in range(40))).render()
