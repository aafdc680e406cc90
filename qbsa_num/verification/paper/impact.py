"""Whether a misprint reaches the paper's conclusions, worked out from the printed formula itself."""

from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from qbsa_sym import bloch, symmetry

from ...errors import InputError
from ..checks.maps import Symmetry
from ..checks.table import Number
from ..claim import Check, Finding, Impact
from ..lab import Lab
from ..results import Verdict
from ..subject import Subject
from ..typeset import formula, indexed, listed
from .printed import Printed, s

UNKNOWN: Impact = None, ()


@dataclass(frozen=True)
class Impacts:
    """Each method ends with the finding and the lab, as `Claim.impact` is called."""

    paper: Printed
    gaussian: Subject
    exponent: sp.Expr
    """The Gaussian prior's, as printed."""

    def cubic(self, found: Finding, lab: Lab) -> Impact:
        """Harmless if the printed body is a mirror image in coordinates whose sign nothing else feels."""
        determinant = bloch.positivity_polynomials(3)[-1]
        scale = symmetry.pull_back(self.paper.cubic / determinant, (sp.S.Zero,) * 8)
        for flipped in (c for size in (1, 2) for c in combinations(symmetry.off_diagonal(3)[::-1], size)):
            mirror = symmetry.flip_map(flipped, 3)
            mirrored = sp.expand(symmetry.pull_back(self.paper.cubic, mirror) - scale * determinant) == 0
            if mirrored and scale > 0 and symmetry.pull_back(self.exponent, mirror) == self.exponent:
                return False, (
                    f"The printed cubic is {scale} det ρ with the sign of "
                    f"{listed(indexed('x', j) for j in flipped)} changed, so the printed body is a mirror "
                    "image of the true one. The likelihood and both priors do not depend on that sign, so "
                    "L₃, L₈ and Z are the same on both.",
                )
        return UNKNOWN

    def pure_states(self, orthotope: Check, found: Finding, lab: Lab) -> Impact:
        if orthotope.run(lab).verdict is not Verdict.PROVED:
            return UNKNOWN
        return False, ("The formula serves only to find the box of eq:def_C, and that box is right.",)

    def projector(self, orthotope: Check, found: Finding, lab: Lab) -> Impact:
        affects, why = self.pure_states(orthotope, found, lab)
        expanded = sp.expand(self.paper.pure_matrix.det(method="berkowitz"))
        cosines = sp.expand(sp.powsimp(expanded).rewrite(sp.cos))
        if determinant := sp.factor(cosines.replace(sp.cos, lambda angle: 1 - 2 * sp.sin(angle / 2) ** 2)):
            why = ("The printed matrix has the determinant ", formula(determinant), ", not 0. ", *why)
        return affects, why

    def sign_of_exponent(self, found: Finding, lab: Lab) -> Impact:
        """Harmless if the paper's own table was computed with the right prior."""
        try:
            as_printed = Subject.of(sp.exp(self.exponent.xreplace({s: self.paper.breadth})))
        except InputError:
            return UNKNOWN
        table = Number.read(self.paper.table["gaussian", (0, 0, 0)][1])
        states = [lab.best((0, 0, 0), subject, 1e-4) for subject in (as_printed, self.gaussian)]
        fits = [table.admits(x.rho[1, 1].real, x.error[1, 1]) if x.converged else None for x in states]
        wrong, right = (f"{state.rho[1, 1].real:.3f}" for state in states)
        means = f"As printed, the prior mean of ρ₂₂ would be {wrong}, not {right}. The table has {table.text}"
        if fits == [False, True]:
            return False, (f"{means}, so the paper computed with the right prior.",)
        return (True if fits == [True, False] else None), (f"{means}.",)

    def mass(self, unbounded: Check, found: Finding, lab: Lab) -> Impact:
        ratio = found.values["mass"] / unbounded.run(lab).values["mass"]
        if abs(ratio - 1) < 0.1:
            return UNKNOWN
        return False, (
            f"The footnote's point is that this mass is not that of a Gaussian on ℝ⁸, and it is {ratio:.1f} "
            "times that.",
        )

    def flip(self, check: Symmetry, found: Finding, lab: Lab) -> Impact:
        if not (found.correction and check.shows):
            return UNKNOWN
        return False, (
            f"The corrected change of signs shows that {indexed('L', check.shows)} = 0 all the same.",
        )

    def permutation(self, check: Symmetry, found: Finding, lab: Lab) -> Impact:
        """Harmless if the printed map is right on x₃ and x₈, from which the relations follow."""
        right = check.nearest()
        if (
            not found.correction
            or not right
            or any(sp.expand(right.image[j] - check.image[j]) for j in (2, 7))
        ):
            return UNKNOWN
        why = (
            "The corrected map acts on x₃ and x₈ as the printed one does, so the relations between the "
            "integrals stand."
        )
        if sp.expand(symmetry.pull_back(self.paper.cubic, check.image) - self.paper.cubic) == 0:
            why += " The printed map keeps the printed cubic, eq:bvII, whose error it inherits."
        return False, (why,)

    def row(self, found: Finding, lab: Lab) -> Impact:
        why = {
            "exchanged": "The numbers are right and only stand in the wrong places.",
            "narrow": "The values are off by less than twice what the printed figures allow, so the stated "
            "uncertainty is only a little too small.",
        }.get(found.values["slip"])
        return (False, (why,)) if why else UNKNOWN
