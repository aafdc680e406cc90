"""Quasi-Monte Carlo importance sampling."""

from qbsa_sym.density import Density

from ...coordinates import FEW_LEVELS, Array
from ...model.limits import MAX_LEVELS
from ..base import Capability, Engine, Estimate, NotApplicable, Problem, Settings


class Qmc(Engine):
    """Sobol points through a proposal that a pilot has fitted to the posterior."""

    name = "qmc"
    capabilities = Capability.MEAN_STATE | Capability.FUNCTIONS | Capability.EVIDENCE | Capability.SAMPLES
    max_levels = MAX_LEVELS

    def check(self, problem: Problem, needs: Capability) -> None:
        super().check(problem, needs)
        if problem.dim > FEW_LEVELS:
            from .direct import can_draw

            prior_mean = problem.observable is not None and not problem.likelihood.terms
            weighed = problem.density.constant or Capability.EVIDENCE not in needs
            if not (prior_mean and weighed and can_draw(problem.density)):
                raise NotApplicable(
                    f"above {FEW_LEVELS} levels it takes only prior means, of priors that can be drawn"
                )

    def absorbed(self, density: Density) -> Density:
        from qbsa_sym.density.validation import without
        from qbsa_sym.quantities import DISCRIMINANT, STUDENT

        for base, power in ((DISCRIMINANT, -1), (STUDENT, 1)):
            if density.rank == density.dim and density.powers.get(base) == power:
                density = without(density, base)
        return density

    def solve(self, problem: Problem, settings: Settings) -> Estimate:
        from . import run

        return run.solve(problem, settings, insist=True)

    def attempt(self, problem: Problem, settings: Settings) -> Estimate:
        """Declines a problem on which the pilot shows chains to do better."""
        from . import run

        return run.solve(problem, settings, insist=False)

    def is_best(self, problem: Problem, estimate: Estimate) -> bool:
        return not 4 < problem.dim <= FEW_LEVELS or super().is_best(problem, estimate)

    def sample(self, problem: Problem, settings: Settings, n: int, found: Estimate) -> tuple[Array, Array]:
        from . import run

        return run.sample(problem, settings, n, found)[:2]
