"""The large-N limit, at a point (eq:rhomatrix_inf) and on a region (eq:post_N, eq:post_N_delt)."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from qbsa_sym import quantities, reduction, symmetry
from qbsa_sym.density.bounds import never_zero

from ...coordinates import Array, to_bloch
from ...errors import InputError
from ...experiments.measurement import Measurement
from ...inference.assignment import Assignment
from ...inference.display import bound
from ..claim import Finding
from ..lab import MARGIN, Lab
from ..means import Counts, counts_up_to
from ..precise import is_piecewise
from ..results import Math, Prose, Series, Verdict
from ..states import random_states, varied_states, with_diagonal
from ..subject import Subject
from ..typeset import bracketed, formula, indexed, measured
from .closed_forms import frequency_symbols
from .vanishing import seems_zero
from .weighing import for_each, holds

POINTS = ((0.5, 0.3, 0.2), (0.07, 0.12, 0.81), (0.11, 0.84, 0.05), (0.86, 0.05, 0.09))
NEAR = 1e-3
"""How near its limit a state must come."""
LIMIT = Math(r"\hat\rho", "ρ̂")


@dataclass(frozen=True)
class LimitAtPoint:
    """As N grows at frequencies f, the assigned state tends to `limit`, a matrix in `frequency_symbols`."""

    subjects: tuple[Subject, ...]
    limit: sp.ImmutableMatrix

    def run(self, lab: Lab) -> Finding:
        found = for_each(self.subjects, lambda subject: self._find(lab, subject))
        if found.verdict is not Verdict.REFUTED:
            return found
        found = replace(found, printed=(formula(LIMIT, "→", self.limit),))
        diagonal = sp.ImmutableMatrix.diag(*frequency_symbols(3))
        if self.limit != diagonal and holds(replace(self, limit=diagonal).run(lab)):
            line = formula(LIMIT, "→", diagonal)
            return replace(found, correction=(line,), corrected=(line,))
        return found

    def _find(self, lab: Lab, subject: Subject) -> Finding:
        try:
            if (outside := _outside_support(lab, subject)) is not None:
                return self._beyond_support(lab, subject, outside)
            ladder = {10**n: _state(lab, subject, POINTS[0], 10**n) for n in range(1, 6)}
            ladder = {shots: state for shots, state in ladder.items() if state.converged}
            series = self._series(subject, POINTS[0], ladder)
            reached = []
            for point in POINTS:
                outcome = self._approach(lab, subject, point)
                if isinstance(outcome, Finding):
                    return replace(outcome, series=(series,))
                reached.append(outcome)
        except InputError as error:
            return Finding.inconclusive(f"{subject.heading} no state is assigned at large N: {error}")

        shots, distance = max(n for n, _ in reached), max(gap for _, gap in reached)
        numbers = (
            f"At {len(POINTS)} sets of frequencies{subject.sample_note}, every entry of ρ̂ is within "
            f"{bound(distance)} of the limit by N = {shots:,}, errors included; {NEAR:g} was asked for."
        )
        values = {"distance": distance, "shots": shots}
        if proof := self._proof(subject):
            evidence = ((f"{subject.heading} ", *proof), (numbers,))
            return Finding(Verdict.PROVED, evidence, series=(series,), values=values)
        doubt = ""
        if subject.sample or not all(seems_zero(lab, subject, j) for j in symmetry.off_diagonal(3)):
            doubt = " That does not exclude a small limit off the diagonal, or at other parameters."
        elif _may_exclude_a_diagonal(lab, subject):
            doubt = " But the prior may have no state near some other diagonal."
        return Finding(
            Verdict.INCONCLUSIVE if doubt else Verdict.CONFIRMED,
            ((f"{subject.heading} no proof was found. {numbers}{doubt}",),),
            series=(series,),
            values=values,
        )

    def _gap(self, point: tuple[float, ...], state: Assignment) -> Array:
        values = dict(zip(frequency_symbols(3), map(sp.Float, point), strict=True))
        return state.rho - np.array(self.limit.xreplace(values), complex)

    def _series(self, subject: Subject, point: tuple[float, ...], states: dict[int, Assignment]) -> Series:
        return Series(
            f"{subject.label}, f = {bracketed(point)}",
            tuple(states),
            tuple(float(abs(self._gap(point, state)).max()) for state in states.values()),
            tuple(float(state.error.max()) for state in states.values()),
        )

    def _approach(self, lab: Lab, subject: Subject, point: tuple[float, ...]) -> Finding | tuple[int, float]:
        """The N at which the limit is reached and the distance left, or else the finding."""
        states = []
        for shots in (10**6, 10**8):
            state = _state(lab, subject, point, shots)
            if not state.converged:
                break
            distance = float((abs(self._gap(point, state)) + MARGIN * state.error).max())
            if distance <= NEAR:
                return shots, distance
            states.append(state)
        if len(states) == 2:
            earlier, state = states
            gap = abs(self._gap(point, state))
            i, j = divmod(int(gap.argmax()), len(gap))
            # A very narrow prior also stalls for a while, so the data must have fixed the diagonal.
            unsettled = max(abs(state.rho - earlier.rho).max(), abs(state.rho.diagonal() - point).max())
            if gap[i, j] > MARGIN * (state.error[i, j] + unsettled):
                counterexample = (
                    f"{subject.heading} at frequencies {bracketed(point)}{subject.sample_note}, "
                    f"{indexed('ρ̂', i + 1, j + 1)} settles {measured(gap[i, j], state.error[i, j])} away "
                    "from the claimed limit: from N = 10⁶ to 10⁸ the state moves by less than "
                    f"{bound(float(unsettled))}."
                )
                return _refuted(counterexample, point, gap[i, j], state.error[i, j])
        return Finding.inconclusive(
            f"{subject.heading} at frequencies {bracketed(point)} the state was seen neither to reach the "
            "limit nor to settle elsewhere."
        )

    def _beyond_support(self, lab: Lab, subject: Subject, point: tuple[float, ...]) -> Finding:
        states = {n: lab.assign(_counts(point, n), subject, tol=2e-3) for n in (100, 300, 1000, 3000)}
        series = self._series(subject, point, {n: state for n, state in states.items() if state.converged})
        opening = (
            f"{subject.heading} the density is zero at every state tried whose diagonal is near "
            f"{bracketed(point)}{subject.sample_note}"
        )
        caveat = (
            "The paper excepts data that contradict the prior; the claim as stated has no such exception."
        )
        if len(series.shots) >= 2:
            (*_, before, last), (*_, error_before, error) = series.distances, series.errors
            if last - MARGIN * error > 0.75 * (before + error_before):
                counterexample = (
                    f"{opening}, and ρ̂ does not go there: at those frequencies it stays "
                    f"{measured(before, error_before)} away at N = {series.shots[-2]} and "
                    f"{measured(last, error)} at N = {series.shots[-1]}."
                )
                found = _refuted(counterexample, point, last, error)
                return replace(found, evidence=(*found.evidence, (caveat,)), series=(series,))
        return Finding.inconclusive(f"{opening}, but the assigned states there did not settle the matter.")

    def _proof(self, subject: Subject) -> Prose | None:
        if (
            not set(symmetry.off_diagonal(3)) <= set(subject.derivation.vanishing)
            or not self.limit.is_diagonal()
        ):
            return None
        shots, k = sp.Dummy(positive=True), sp.Dummy(positive=True)
        f = frequency_symbols(3)
        counts = reduction.count_symbols(3)
        ray = {n: shots * fi for n, fi in zip(counts, f, strict=True)}

        def tends_to(form: sp.Expr, target: sp.Expr) -> bool:
            numerator, denominator = sp.fraction(
                sp.cancel((form.xreplace(ray) - target).xreplace({f[2]: 1 - f[0] - f[1]}))
            )
            return bool(sp.degree(numerator, shots) < sp.degree(denominator, shots))

        targets = self.limit.diagonal()
        if (form := subject.rational_form) and all(map(tends_to, form, targets)):
            return (
                "the closed form of the diagonal has this limit, and the other entries vanish by symmetry.",
            )
        means = reduction.assigned_diagonal(3, k)
        squares = (mean * mean.xreplace({n: n + 1}) for mean, n in zip(means, counts, strict=True))
        if subject.is_bounded and all(
            map(tends_to, (*means, *squares), (*targets, *(t**2 for t in targets)))
        ):
            return (
                "the density lies between two positive multiples of a power of det ρ. Under such a power "
                "the exact first and second moments of ρᵢᵢ tend to fᵢ and fᵢ², so the posterior mean of "
                "(ρᵢᵢ − fᵢ)² tends to 0, and a bounded factor cannot prevent that. The other entries "
                "vanish by symmetry.",
            )
        return None


def _counts(point: tuple[float, ...], shots: int) -> Counts:
    return tuple(round(shots * f) for f in point)


def _state(lab: Lab, subject: Subject, point: tuple[float, ...], shots: int) -> Assignment:
    # The distance falls as 1/N, and the plot should show it rather than the error.
    tol = NEAR / (MARGIN + 1) if shots > 10**5 else min(1e-4, 0.1 / shots)
    state = lab.assign(_counts(point, shots), subject, tol=tol, max_evaluations=2**20)
    if state.converged or shots <= 10**5:
        return state
    # A verdict hangs on this one, and a sampler's pilot can be unlucky.
    return lab.assign(_counts(point, shots), subject, attempt=1, tol=tol)


def _refuted(counterexample: str, point: tuple[float, ...], distance: float, error: float) -> Finding:
    record = {"frequencies": point, "distance": float(distance), "error": float(error)}
    return Finding(Verdict.REFUTED, ((counterexample,),), values={"counterexample": record})


def _outside_support(lab: Lab, subject: Subject) -> tuple[float, ...] | None:
    """A diagonal near which the prior seems to have no state, if a scan of the triangle finds one."""
    if subject.is_bounded:
        return None
    rng, size = lab.rng("support"), 500
    states = varied_states(3, size, rng)
    grid = (np.array([n for n in counts_up_to(19, 3) if sum(n) == 19]) * 5 + (1, 2, 2)) / 100
    jitter = rng.uniform(-0.005, 0.005, (size, 3))
    jitter -= jitter.mean(axis=1, keepdims=True)
    met = np.array([subject.supports(to_bloch(with_diagonal(states, point + jitter))) for point in grid])
    if met.all():
        return None
    if not met.any():
        return POINTS[0]
    # Far enough from the support to tell, and no further, since the posterior is pressed against its edge.
    distance = abs(grid[~met, None] - grid[met]).max(axis=2).min(axis=1)
    return tuple(grid[~met][abs(distance - 0.2).argmin()].tolist())


def _may_exclude_a_diagonal(lab: Lab, subject: Subject) -> bool:
    """Whether the support may have a hole that the scan of the triangle misses: a thin one, or at its rim."""

    def cuts(part: sp.Expr) -> bool:
        """Whether a factor may be zero on a whole range of diagonals."""
        if part.is_Pow or isinstance(part, sp.Abs):
            return cuts(part.args[0])
        if isinstance(part, sp.Min | sp.Max) and not any(a.is_number for a in part.args):
            return any(map(cuts, part.args))
        return is_piecewise(part) and part.has(*quantities.populations(3)) and not never_zero(part, 3)

    factors = [density.expression for density in subject.densities]
    if all(factor is not None and any(map(cuts, sp.Mul.make_args(factor))) for factor in factors):
        return True
    states = varied_states(3, 500, lab.rng("support"))
    rim = (np.array(n) + 1e-5 for n in counts_up_to(10, 3) if sum(n) == 10 and 0 in n)
    return not all(subject.supports(to_bloch(with_diagonal(states, n / n.sum()))) for n in rim)


@dataclass(frozen=True)
class LimitOnRegion:
    """Given only f₂ ≥ 1/2, posterior ÷ prior tends to `inside` where ρ₂₂ ≥ 1/2 and to `outside` elsewhere."""

    subjects: tuple[Subject, ...]
    inside: sp.Expr
    outside: sp.Expr

    def run(self, lab: Lab) -> Finding:
        found = for_each(self.subjects, lambda subject: self._find(lab, subject))
        if found.verdict is not Verdict.REFUTED:
            return found
        found = replace(found, printed=(self._line(),))
        restricted = replace(self, inside=sp.S.One, outside=sp.S.Zero)
        if restricted != self and holds(restricted.run(lab)):
            return replace(found, correction=(restricted._line(),), corrected=(restricted._line(),))
        return found

    def _line(self) -> str:
        return f"posterior ∝ prior × {self.inside} inside the region, and × {self.outside} outside it"

    def _find(self, lab: Lab, subject: Subject) -> Finding:
        weight = f"{self.inside} * (rho22 >= 1/2) + {self.outside} * (rho22 < 1/2)"
        restricted = lab.assign((0, 0, 0), Subject.of(f"({subject.label}) * ({weight})"), tol=2e-4)
        states = {
            shots: lab.assign(Measurement(region=["f2 >= 1/2"], shots=shots, dim=3), subject, tol=1e-4)
            for shots in (10, 30, 100, 300)
        }
        if not all(state.converged for state in (restricted, *states.values())):
            return Finding.inconclusive(f"{subject.heading} an integration missed its tolerance.")
        limit, limit_error = restricted.rho.diagonal().real, float(restricted.error.max())
        series = Series(
            f"{subject.label}, f₂ ≥ 1/2",
            tuple(states),
            tuple(float(abs(state.rho - restricted.rho).max()) for state in states.values()),
            tuple(float(state.error.max()) + limit_error for state in states.values()),
        )
        variation = self._variation(lab, subject)
        last, error = series.distances[-1], series.errors[-1]
        means = (
            f"{subject.heading} given only f₂ ≥ 1/2, ρ̂₂₂ is "
            + ", ".join(f"{state.rho[1, 1].real:.4f} at N = {shots}" for shots, state in states.items())
            + f"; the claimed limit has {measured(limit[1], limit_error)}."
        )
        step = abs(states[300].rho - states[100].rho).max()
        if variation > 0.02 and last > MARGIN * (error + step):
            return Finding(Verdict.REFUTED, ((means,),), series=(series,))
        gap, gap_error = _slice_gap(lab, subject)
        agrees = variation <= 0.02 and last <= 0.02 and gap <= MARGIN * gap_error < 0.005
        distribution = (
            f"At N = 10⁶ the whole posterior is within {variation:.2g} of that limit in total variation; "
            f"0.02 was asked for. At the single point f = {bracketed(POINTS[0])}, its mean purity differs "
            f"by {measured(gap, gap_error)} from that of the prior on the slice q(ρ) = f."
        )
        return Finding(
            Verdict.CONFIRMED if agrees else Verdict.INCONCLUSIVE,
            ((means,), (distribution,)),
            series=(series,),
            values={"limit": limit.tolist(), "error": limit_error, "total_variation": variation},
        )

    def _variation(self, lab: Lab, subject: Subject) -> float:
        """A bound on the total variation between the posterior at N = 10⁶ and the claimed limit.

        For densities u and v of any mass, that of the normalised ones is at most ∫|u − v| / ∫v.
        """
        from scipy.special import bdtrc

        shots, weights = 10**6, np.array([self.outside, self.inside], float)

        def integrands(states: Array) -> Array:
            q = states[:, 1, 1].real.clip(0, 1)
            claimed = np.where(q >= 0.5, weights[1], weights[0]) / weights.max()
            # The mass needs ten times less precision than the mismatch.
            return np.c_[claimed / 10, abs(bdtrc(shots // 2 - 1, shots, q) - claimed)]

        found = lab.integrate(integrands, subject, method="qmc", tol=2e-4)
        mass, mismatch = found.value + MARGIN * found.error * (-1, 1)
        return min(1.0, float(mismatch / (10 * mass))) if found.converged and mass > 0 else 1.0


def _slice_gap(lab: Lab, subject: Subject) -> tuple[float, float]:
    """How far the posterior's mean purity at N = 10⁶ is from that of prior × δ(q − f), with a 99% bound."""

    def purity(states: Array) -> Array:
        return (abs(states) ** 2).sum(axis=(1, 2))

    posterior = lab.integrate(purity, subject, data=list(_counts(POINTS[0], 10**6)), method="qmc", tol=2e-4)
    # Under the flat prior z is independent of the diagonal, so these states are uniform on the slice.
    states = with_diagonal(random_states(3, 100_000, lab.rng("slice")), np.array(POINTS[0]))
    logs = subject.densities[0].log_factor(to_bloch(states))
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    mean = weights @ purity(states)
    error = 2.58 * np.linalg.norm(weights * (purity(states) - mean)) + posterior.error
    return float(abs(posterior.value - mean)), float(error) if posterior.converged else np.inf
