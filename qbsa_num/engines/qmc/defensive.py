"""The guard against missed mass: defensive importance sampling of the proposal's heavy tail.

Each curved chart is singular somewhere in the body, and the linear one cannot absorb a singular prior. Where
the posterior π reaches such a place, the proposal q gives it weights w = π/q so large that no replicate draws
them. So wide proposals q₁, q₂, … in every chart draw r points each for one of q's, and the weight above a cap
c is shared among all of them by the balance heuristic of multiple importance sampling:

    a point of q weighs  min(w, c) + e,    a point of qⱼ weighs  e,    e = (w − c)₊ q / (q + r Σⱼ qⱼ).

The expected sum is ∫ π for any fixed c and r, and a weight is large only where every chart fails. The cap is
the weight that q's own points have exceeded a few hundred times or more, so the bulk needs no density but its
own and keeps the smoothness that Sobol points gain from.

Where tempering has explored the posterior, its particles test the result: each is weighed as if it were
drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...coordinates import Array
from ..sampling.charts import LinearChart
from ..sampling.modes import Mode
from ..sampling.target import Batch
from .proposal import Proposal

# A defensive proposal is 1 + this/√size times as wide as its fit. Wider ones reach farther, with fewer hits.
_WIDEN = 0.9


@dataclass(frozen=True, eq=False)
class DefensiveMixture:
    """The `Defence` of a proposal. The log weights of the batches that it draws are those of the target."""

    main: Proposal
    parts: tuple[Proposal, ...]
    particles: Array | None

    @property
    def count(self) -> int:
        return len(self.parts)

    def draw(self, log_cap: float, u: Array, gradient: bool) -> Batch:
        x, logs, _ = zip(*(part.states(u) for part in self.parts), strict=True)
        inside = np.flatnonzero(np.hstack(logs) > -np.inf)
        batch = self._above(log_cap, np.hstack(x).take(inside, axis=1), gradient)
        return batch._replace(origins=inside[batch.origins] % u.shape[1])

    def shared(self, heavy: Batch, drawn: Batch, log_cap: float, ratio: float) -> tuple[Batch, Batch, float]:
        explored = self._above(log_cap, heavy.x[:, :0] if self.particles is None else self.particles, False)
        x = np.hstack([heavy.x, drawn.x, explored.x])
        first, second = len(heavy.origins), len(heavy.origins) + len(drawn.origins)
        if not x.size:
            return heavy, drawn, -np.inf
        own = self.main.log_density(x)
        with np.errstate(all="ignore"):
            whole = np.logaddexp.reduce([own, *(part.log_density(x) + np.log(ratio) for part in self.parts)])
            target = np.hstack([heavy.log_weights + own[:first], drawn.log_weights, explored.log_weights])
            excess = target + np.log(-np.expm1(np.minimum(log_cap + own - target, 0))) - whole
            # A state that rounding has put beyond every chart stays with the proposal that drew it.
            kept = np.where(whole[:first] > -np.inf, np.logaddexp(log_cap, excess[:first]), heavy.log_weights)
        heavy = heavy._replace(log_weights=np.where(np.isnan(kept), log_cap, kept))
        excess[~np.isfinite(excess)] = -np.inf
        drawn = drawn._replace(log_weights=excess[first:second])
        return (
            heavy,
            drawn.take(np.flatnonzero(drawn.log_weights > -np.inf)),
            excess[second:].max(initial=-np.inf),
        )

    def _above(self, log_cap: float, x: Array, gradient: bool) -> Batch:
        """Those of the states that the main proposal would weigh above the cap."""
        target = self.main.target
        batch = target.weigh(x, np.zeros(x.shape[1]), gradient)
        if not len(batch.origins):
            return batch
        return batch.take(np.flatnonzero(batch.log_weights - self.main.log_density(batch.x) > log_cap))


def defence_of(
    mode: Mode, main: Proposal, fits: Sequence[Proposal], known: Array | None = None
) -> DefensiveMixture | None:
    """The defence of `main`, from the pilot's `fits` in all the charts; `None` if it can miss nothing.

    That is so in Bloch coordinates, which are singular nowhere, for one smooth mode of bounded density.
    `known` states of the posterior test it beside the mode's own particles.
    """
    target = mode.target
    if isinstance(main.chart, LinearChart) and target.bounded:
        return None
    # A chart without the phases draws only some of the states, so only its like can share them.
    width = 1 + _WIDEN / np.sqrt(main.size)
    parts = tuple(replace(fit, root=width * fit.root) for fit in fits if fit.size == main.size)
    particles = [each for each in (mode.particles, known) if each is not None]
    return DefensiveMixture(main, parts, np.hstack(particles) if particles else None)
