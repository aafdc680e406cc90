"""The paper's formulas beside what follows from the generators, and beside plain linear algebra."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy as sp

from qbsa_sym import bloch, body, integrals

from ...coordinates import Array, to_bloch, to_matrix
from ...coordinates import generators as numeric_generators
from ..checks.identities import Equation, Identity
from ..results import Math
from ..typeset import indexed
from .printed import Printed, a, alpha1, alpha2, b, beta, c, gamma, s, x

Values = dict[sp.Symbol, float]
_RHO = Math(r"\rho(x)", "ρ(x)")
_RAY: dict[str, Any] = {
    "variables": {a: (0, sp.Rational(7, 10)), b: (0, sp.Rational(7, 10)), beta: (0, 6), gamma: (0, 6)},
    "where": {c: sp.sqrt(1 - a**2 - b**2)},
    "example": {a: sp.Rational(2, 3), b: sp.Rational(1, 3), beta: sp.pi / 2, gamma: sp.S.Zero},
}


def _name(letter: str, j: int) -> Math:
    return Math({"λ": r"\lambda"}.get(letter, letter) + f"_{j}", indexed(letter, j))


def _bloch(values: Values) -> Array:
    return np.array([values[xj] for xj in x])


def _ket_matrix(values: Values) -> Array:
    ket = np.array([values[a], values[b], values[c]]) * np.exp(
        -1j * np.array([0, values[beta], values[gamma]])
    )
    return np.outer(ket, ket.conj())


def generators(paper: Printed) -> Identity:
    matrices, pairs = paper.generators, list(combinations_with_replacement(range(8), 2))
    names = [_name("λ", j) for j in range(1, 9)]

    def trace(*factors: Math) -> Math:
        return Math(
            r"\operatorname{tr}" + "".join(f.latex for f in factors), "tr " + "".join(map(str, factors))
        )

    def reference(values: Values) -> list[Any]:
        m = np.array([matrix.tolist() for matrix in matrices], complex)
        products = [np.trace(m[i] @ m[j]) for i, j in pairs]
        return [numeric_generators(3), m.conj().swapaxes(1, 2), np.trace(m, axis1=1, axis2=2), products]

    equations = (
        *map(Equation, names, matrices, bloch.generators(3)),
        *(
            Equation(Math(rf"{n.latex}^\dagger", f"{n}†"), m, m.H)
            for n, m in zip(names, matrices, strict=True)
        ),
        *(Equation(trace(n), sp.S.Zero, m.trace()) for n, m in zip(names, matrices, strict=True)),
        *(
            Equation(
                trace(names[i], names[j]),
                paper.inner_product * int(i == j),
                (matrices[i] * matrices[j]).trace(),
            )
            for i, j in pairs
        ),
    )
    method = (
        "The 8 printed matrices are the toolkit's own, and their adjoints, traces and 36 products were "
        "formed."
    )
    return Identity(equations, method=method, reference=reference)


def bloch_matrix(paper: Printed) -> Identity:
    inverse = bloch.bloch_vector(bloch.state(3))
    traces = (Math(rf"\operatorname{{tr}}\lambda_{j}\rho", f"tr {indexed('λ', j)}ρ") for j in range(1, 9))
    return Identity(
        (Equation(_RHO, paper.state, bloch.state(3)), *map(Equation, traces, x, inverse)),
        method="ρ = 1/3 + Σxⱼλⱼ/2 was summed from the generators, and tr λⱼρ was taken of the result.",
        reference=lambda values: [to_matrix(_bloch(values)), to_bloch(to_matrix(_bloch(values)))],
    )


def convex_isomorphism(paper: Printed) -> Identity:
    y = sp.symbols("y1:9", real=True)
    first, second = sp.ImmutableMatrix([x]), sp.ImmutableMatrix([y])
    rho, sigma = bloch.state(3), bloch.state_of(y, 3)

    def reference(values: Values) -> list[Any]:
        ends = [(values[alpha1], _bloch(values)), (values[alpha2], np.array([values[yj] for yj in y]))]
        return [
            to_bloch(np.sum([w * to_matrix(end) for w, end in ends], axis=0)),
            to_matrix(np.sum([w * end for w, end in ends], axis=0)),
        ]

    equations = (
        Equation(
            Math(r"x(\alpha_1\rho(x) + \alpha_2\rho(y))", "x(α₁ρ(x) + α₂ρ(y))"),
            paper.mixture(first, second),
            sp.ImmutableMatrix([bloch.bloch_vector(alpha1 * rho + alpha2 * sigma)]),
        ),
        Equation(
            Math(r"\rho(\alpha_1 x + \alpha_2 y)", "ρ(α₁x + α₂y)"),
            paper.mixture(rho, sigma),
            bloch.state_of(list(alpha1 * first + alpha2 * second), 3),
        ),
    )
    return Identity(
        equations,
        variables={alpha1: (0, 1)} | dict.fromkeys(y, (-sp.Rational(1, 5), sp.Rational(1, 5))),
        where={alpha2: 1 - alpha1},
        method="Both maps were applied to a mixture of two generic points x and y, with α₁ + α₂ = 1.",
        reference=reference,
    )


def orthotope(paper: Printed) -> Identity:
    box = body.orthotope(3)
    names = (Math(rf"(\min x_{j}, \max x_{j})", f"the range of {indexed('x', j)}") for j in range(1, 9))
    claimed, actual = ([sp.ImmutableMatrix([ends]) for ends in ranges] for ranges in (paper.orthotope, box))
    share = body.volume(3) / sp.Mul(*(high - low for low, high in box))
    return Identity(
        tuple(map(Equation, names, claimed, actual)),
        method=(
            f"The body, of volume {float(body.volume(3)):.5f}, fills {float(share):.3%} of its smallest "
            "box. Each xⱼ = tr λⱼρ ranges exactly between the extreme eigenvalues of λⱼ, which were set "
            "against the printed ends."
        ),
        reference=lambda values: [np.linalg.eigvalsh(numeric_generators(3))[:, [0, -1]]],
    )


def pure_matrix(paper: Printed) -> Identity:
    actual = body.projector(body.ray((a, b, c), (beta, gamma))).applyfunc(sp.powsimp)
    return Identity(
        (Equation(Math(r"|\psi\rangle\langle\psi|", "|ψ⟩⟨ψ|"), paper.pure_matrix, actual),),
        method="The ket of eq:gen_ray was multiplied by its adjoint.",
        reference=lambda values: [_ket_matrix(values)],
        **_RAY,
    )


def pure_bloch(paper: Printed) -> Identity:
    vector = bloch.bloch_vector(body.projector(body.ray((a, b, c), (beta, gamma))))
    forms = (sp.expand(sp.powsimp(xj).rewrite(sp.cos)) for xj in vector)
    actual = (
        min(form, sp.factor_terms(form.subs(c**2, 1 - a**2 - b**2)), key=sp.count_ops) for form in forms
    )
    return Identity(
        tuple(map(Equation, (_name("x", j) for j in range(1, 9)), paper.pure_bloch, actual)),
        method="xⱼ = ⟨ψ|λⱼ|ψ⟩ was formed for the ket of eq:gen_ray, with a² + b² + c² = 1.",
        reference=lambda values: [to_bloch(_ket_matrix(values))],
        **_RAY,
    )


def squared_distance(paper: Printed) -> sp.Expr:
    """(x − x̂)²."""
    return sum((xj - cj) ** 2 for xj, cj in zip(x, paper.center, strict=True))


def gaussian_exponent(paper: Printed) -> Identity:
    center, distance2 = bloch.state_of(paper.center, 3), squared_distance(paper)
    derived = integrals.gaussian_exponent(center, s)
    # A multiple of the squared distance, as the paper writes it.
    actual = derived.coeff(x[0] ** 2) * distance2
    actual = actual if sp.expand(actual - derived) == 0 else derived

    def reference(values: Values) -> list[Any]:
        difference = to_matrix(_bloch(values)) - np.array(center.tolist(), complex)
        return [-np.trace(difference @ difference) / values[s] ** 2]

    return Identity(
        (Equation(Math(r"\ln g", "ln g"), paper.exponent(distance2), actual),),
        variables={s: (sp.Rational(1, 4), 2)},
        example={s: paper.breadth},
        method="The paper's definition, ln g = −tr[(ρ − |2⟩⟨2|)²]/s², was multiplied out in the coordinates.",
        reference=reference,
    )
