"""Equations between expressions in a state and in other real variables."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from qbsa_sym import bloch, body, quantities
from qbsa_sym.codegen import vectorise
from qbsa_sym.language import Step

from ...display import bound
from ..algebra import is_equal
from ..claim import Finding
from ..lab import Lab
from ..results import Math, Prose, Verdict
from ..typeset import formula, in_words, ket, listed

DIGITS = 40
Point = dict[sp.Symbol, Any]


@dataclass(frozen=True)
class Equation:
    """`claimed` is said to equal `actual`; both are expressions, or matrices of one shape."""

    name: Math | str
    claimed: sp.Expr | sp.ImmutableMatrix
    actual: sp.Expr | sp.ImmutableMatrix

    def entries(self) -> Iterator[tuple[str, sp.Expr, sp.Expr]]:
        if not self.claimed.is_Matrix:
            yield "", self.claimed, self.actual
            return
        for place in np.ndindex(*self.claimed.shape):
            yield f"entry ({place[0] + 1}, {place[1] + 1}) of ", self.claimed[place], self.actual[place]


@dataclass(frozen=True, eq=False)
class Identity:
    """Equations that hold at every state of `dim` levels, and for all values of the variables."""

    equations: tuple[Equation, ...]
    dim: int = 3
    variables: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]] = field(default_factory=dict)
    """The range of each variable."""
    where: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """Variables that depend on the others."""
    example: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """Values to try first, so that a counterexample is easy to redo."""
    method: str = ""
    """Where the actual sides come from."""
    reference: Callable[[dict[sp.Symbol, float]], Sequence[Any]] | None = None
    """The actual sides by plain linear algebra. With it they are checked, and so can serve as corrections."""

    def run(self, lab: Lab) -> Finding:
        entries = [(equation, *entry) for equation in self.equations for entry in equation.entries()]
        sides = [side for _, _, *pair in entries for side in pair]
        unproved = [
            i for i, (_, _, claimed, actual) in enumerate(entries) if not self._equal(claimed, actual)
        ]
        evaluate = _Evaluator(sides)
        wrong: dict[int, tuple[Equation, Prose]] = {}
        tried, slip = 0, 0.0
        for words, point in islice(
            self._points(lab, evaluate.symbols), 80 if unproved and not self.reference else 8
        ):
            if (values := evaluate(point)) is None:
                continue
            tried += 1
            for i, (claimed, actual, differ) in enumerate(values):
                if differ:
                    equation, place, *pair = entries[i]
                    # The paper's own formulas are small, so their exact values are safe to ask for.
                    shown = (
                        [formula(sp.expand(e.xreplace(point))) for e in pair]
                        if self.reference and i not in wrong
                        else _numbers(claimed, actual)
                    )
                    wrong.setdefault(
                        i,
                        (
                            equation,
                            (f"{words}{place}", equation.name, " is ", shown[1], ", not ", shown[0], "."),
                        ),
                    )
            if self.reference:
                numbers = self.reference({symbol: float(value) for symbol, value in point.items()})
                expected = np.concatenate([np.ravel(number) for number in numbers])
                slip = max(slip, abs(expected - np.array([actual for _, actual, _ in values], complex)).max())
            elif wrong:
                break

        if slip > 1e-11 or not set(wrong) <= set(unproved):
            return Finding.inconclusive("The algebra and the numbers disagree with each other.")
        check = (
            f" Plain linear algebra gives the derived values within {bound(slip + 1e-16)}."
            if self.reference
            else ""
        )
        if wrong:
            return self._refutation(list(wrong.values()), f"{self.method}{check}")
        if tried < 4:
            return Finding.inconclusive(
                "The two sides are undefined or overflow at nearly every point tried."
            )
        numbers_agree = (
            f"The two sides agree to {DIGITS} digits{f' at {tried} points' if evaluate.symbols else ''}."
        )
        if not unproved:
            argument = f"{self.method} The difference of the two sides multiplies out to exactly 0.".strip()
            return Finding(Verdict.PROVED, ((argument,), (numbers_agree + check,)))
        if any(side.has(Step, sp.Abs, sp.Min, sp.Max, sp.sign) for side in sides):
            doubt = (
                "No proof was found, and sides that are defined piece by piece can differ between such "
                "points."
            )
            return Finding.inconclusive(f"{numbers_agree} {doubt}")
        return Finding(Verdict.CONFIRMED, ((f"No proof was found. {numbers_agree}",),))

    def _equal(self, claimed: sp.Expr, actual: sp.Expr) -> bool:
        difference = (claimed - actual).xreplace(self.where)
        spelled = quantities.in_coordinates(difference, self.dim)
        return is_equal(difference, sp.S.Zero) or (spelled != difference and is_equal(spelled, sp.S.Zero))

    def _points(self, lab: Lab, symbols: list[sp.Symbol]) -> Iterator[tuple[str, Point]]:
        """Exact points with their descriptions: simple ones alternate with generic ones."""
        rng = lab.rng("identity")
        on_state = not quantities.state_symbols(self.dim).isdisjoint(symbols)
        for index, (words, rho) in enumerate(_states(self.dim, rng)):
            steps = 8 if index < 3 else 10**6
            values = {
                symbol: low + (high - low) * sp.Rational(int(rng.integers(1, steps)), steps)
                for symbol, (low, high) in self.variables.items()
            } | dict(self.example if index == 0 else {})
            values |= {symbol: value.xreplace(values) for symbol, value in self.where.items()}
            named = [in_words(f"{symbol} = {value}") for symbol, value in values.items()]
            described = [words, *named] if on_state else named
            yield (
                (f"At {listed(described)}, " if described else ""),
                values | (_quantities(rho, symbols) if on_state else {}),
            )

    def _refutation(self, wrong: list[tuple[Equation, Prose]], method: str) -> Finding:
        counterexample = wrong[0][1]
        found = Finding(Verdict.REFUTED, (counterexample,))
        if not self.reference:
            return found
        equations = [item for item in self.equations if any(item is entry[0] for entry in wrong)]
        printed = tuple(formula(item.name, "=", item.claimed) for item in equations)
        corrected = tuple(formula(item.name, "=", item.actual) for item in equations)
        correction = (*(piece for line in corrected for piece in ("; ", line)), ".")[1:]
        return replace(
            found,
            evidence=(counterexample, (method,)),
            correction=correction,
            printed=printed,
            corrected=corrected,
        )


class _Evaluator:
    """Pairs of sides at several precisions: a true difference stays the same, and rounding does not."""

    def __init__(self, sides: list[sp.Expr]) -> None:
        margins = [step.args[0] for side in sides for step in side.atoms(Step, sp.sign)]
        self.count = len(sides)
        self.symbols = sorted(set().union(*(side.free_symbols for side in sides)), key=str)
        self.rough = vectorise(sides, self.symbols)
        self.precise = vectorise([*sides, *margins], self.symbols, "mpmath")

    def __call__(self, point: Point) -> list[tuple[Any, Any, bool]] | None:
        """`(claimed, actual, whether they differ)` for each pair; `None` where a side has no sure value."""
        arguments = [_digits(point[symbol]) for symbol in self.symbols]
        try:
            # mpmath would follow a tower of exponentials until the memory ran out.
            with np.errstate(all="raise", under="ignore"):
                self.rough(*map(np.float64, arguments))
            # The last is for sums that swallow a small term whole, at both of the lower precisions.
            runs = [self._values(arguments, digits) for digits in (DIGITS + 5, 2 * DIGITS, 800)]
        except (ArithmeticError, ValueError, TypeError):
            return None
        best = runs[-1]
        if not all(mpmath.isfinite(value) for run in runs for value in run):
            return None
        if any(abs(margin) < 10.0**-DIGITS for margin in best[self.count :]):
            return None
        found = []
        for i in range(0, self.count, 2):
            gap, *others = (run[i] - run[i + 1] for run in runs[::-1])
            steady = all(abs(gap - other) < 1e-6 * abs(gap) for other in others)
            found.append((best[i], best[i + 1], steady))
        return found

    def _values(self, arguments: list[Any], digits: int) -> list[Any]:
        with mpmath.workdps(digits):
            values = self.precise(*(+mpmath.mpmathify(argument) for argument in arguments))
            return [mpmath.mpmathify(value) for value in values]


def _digits(value: Any) -> Any:
    return value.evalf(2 * DIGITS) if isinstance(value, sp.Expr) else value


def _states(dim: int, rng: np.random.Generator) -> Iterator[tuple[str, sp.ImmutableMatrix]]:
    yield "the maximally mixed state", sp.ImmutableMatrix(sp.eye(dim) / dim)
    kets = body.simple_kets(dim)
    while True:
        if amplitudes := next(kets, None):
            yield f"the pure state {ket(amplitudes)}", body.pure_state(amplitudes)
        real, imaginary = (sp.Matrix(part) for part in rng.integers(-9, 10, (2, dim, dim)))
        product = ((real + sp.I * imaginary) * (real - sp.I * imaginary).T).expand() + sp.eye(dim)
        entries = str(product.tolist()).replace("*I", "i").replace("I", "i")
        yield f"the state ρ = {entries}/{product.trace()}", sp.ImmutableMatrix(product / product.trace())


def _quantities(rho: sp.ImmutableMatrix, wanted: Collection[sp.Symbol]) -> Point:
    """The values of the state's symbols, from the matrix itself; the costly ones only if `wanted`."""
    values = dict(zip(bloch.coordinates(rho.rows), bloch.bloch_vector(rho), strict=True))
    values.update(zip(quantities.populations(rho.rows), rho.diagonal(), strict=True))
    if not quantities.INVARIANTS.isdisjoint(wanted):
        with mpmath.workdps(3 * DIGITS):
            spectrum = mpmath.eighe(mpmath.matrix(rho.evalf(3 * DIGITS).tolist()), eigvals_only=True)
            # Zeros and ones must be exact, or rounding would pass for a small entropy or determinant.
            spectrum = [mpmath.nint(v) if abs(v - mpmath.nint(v)) < 1e-100 else v for v in spectrum]
            values[quantities.PURITY] = mpmath.fsum(v**2 for v in spectrum)
            values[quantities.DET] = mpmath.fprod(spectrum)
            values[quantities.ENTROPY] = -mpmath.fsum(v * mpmath.log(v) for v in spectrum if v)
    return values


def _numbers(*values: Any) -> list[str]:
    """Two values, to enough digits to tell them apart."""
    digits = max(6, 3 - int(mpmath.log10(abs(values[0] - values[1]) / max(map(abs, values)))))
    return [_number(value, digits) for value in values]


def _number(value: Any, digits: int) -> str:
    real, imaginary = (mpmath.nstr(part, digits).removesuffix(".0") for part in (value.real, abs(value.imag)))
    if abs(value.imag) <= 1e-30 * abs(value):
        return real.replace("-", "−")
    start = "" if abs(value.real) <= 1e-30 * abs(value) else f"{real} "
    sign = ("− " if value.imag < 0 else "+ ") if start else ("−" if value.imag < 0 else "")
    return f"{start}{sign}{imaginary}i".replace("-", "−")
