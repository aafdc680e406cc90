"""A control variate for the mean of ρ, with no regression across entries and nothing of size d⁴.

The matrix C of `Target.stein` has mean zero, by integration by parts along the flows δρ = ρA. Those suit an
eigenvalue that the prior holds. One that the data hold wants a flow that does not grow with it, and yet
vanishes on the boundary: δρ = GA, with H = (ρ + c)⁻¹ and G = ρH. That gives a second matrix of mean zero,

    C′ = (C − tr G + Gρ) H.

In the eigenbasis of the mean state, Cᵢⱼ/⟨ρ⟩ⱼⱼ, C′ᵢⱼ/⟨G⟩ⱼⱼ and their adjoints are four estimates of one score.
B is their weighted mean, with the weights that give each entry the least variance on a pilot.

Integration by parts gives Cov(B, ρ) = −1 on traceless directions, so the best coefficient is Cov(B)⁻¹, and
ρ + Cov(B)⁻¹B has the mean of ρ with little of its scatter. Near a peak B = −(F + e) δρ + r, with F the Fisher
information and e what the prior, positivity and curvature add, so Cov(B) = F + e + Cov(r). The last two are
taken to act entry by entry, and are measured on the pilot. Conjugate gradients then apply the inverse.

A poor coefficient only costs variance: the pilot is discarded, and the means of C and C′ are zero whatever
multiplies them.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...coordinates import Array
from ...model.operators import Operator
from ..hmc.target import Point, Target

# Conjugate gradients end when the whole residual is this share of one entry of B, or after so many steps:
# time against what is left of the scatter.
_RESIDUAL, _MAX_STEPS = 0.05, 100
_CHUNK_ENTRIES = 1 << 16
# The most draws that it is fitted to. More take longer, and gain a few percent.
_PILOT = 256


def _dots(first: Array, second: Array) -> Array:
    return np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1)).real[:, None, None]


def _chunks(matrices: Array) -> list[slice]:
    step = max(1, _CHUNK_ENTRIES // matrices.shape[-1] ** 2)
    return [slice(start, start + step) for start in range(0, len(matrices), step)]


def _flows(states: Array, stein: Array, shift: float) -> tuple[Array, Array]:
    """C and C′ `(n, 2, d, d)`, and G, for c = `shift`."""
    eye = np.eye(states.shape[-1])
    resolvent = np.linalg.inv(states + shift * eye)
    flow = eye - shift * resolvent
    second = (stein + states - shift * flow - np.einsum("nii->n", flow)[:, None, None] * eye) @ resolvent
    return np.stack([stein, second], axis=1), flow


def controls(target: Target, point: Point, shift: float) -> Array:
    """C and C′ `(n, 2, d, d)`, for c = `shift`."""
    return _flows(point.states, target.stein(point), shift)[0]


def may_miss_a_pole(target: Target, states: Array) -> bool:
    """Whether the prior may have a pole on the boundary that these draws seldom come near.

    The little mass there is hidden in the plain scatter, but not in what the control variate leaves of it.
    """
    if target.density.constant and not target.student and target.k >= target.dim:
        return False
    least = np.linalg.eigvalsh(states[:: 1 + len(states) // _PILOT])[:, 0]
    return bool(least.mean() > 1.5 * least.std())


def _shift(values: Array, changes: Array, pulls: Array, target: Target) -> float:
    """c, from the mean's rising eigenvalues, and from δρ and F δρ in their basis.

    A flow matters only where eigenvalues are small. There the prior's stiffness k/λ² meets the data's at
    about c = k/Fλ. And c is at least the spread of ρ, since a smaller one would put all the flux through the
    boundary into spikes of C′, which a run might never draw.
    """
    rank = target.density.rank
    inverses = 1 / values[-rank:]
    shares = inverses / inverses.sum()
    variance, share = (
        shares @ (changes * each.conj()).real.mean(axis=0)[-rank:, -rank:] @ shares
        for each in (changes, pulls)
    )
    crossing = target.k * inverses.mean() * variance / max(share, 1e-100)
    return float(np.clip(np.sqrt(variance) + crossing / 4, 1e-9, 1))


def _residual(moments: Array, values: Array, flow: Array) -> Array:
    """The weights `(d², 6)` of C, C′, C†, C′†, δρ and F δρ in B + (F + e) δρ, from their covariances.

    They give it the least variance, entry by entry. That is the variance of B but for a constant, and has far
    less noise. `values` and `flow` are the diagonals of ⟨ρ⟩ and ⟨G⟩. A ridge keeps terms that repeat others
    near the plain weights, which are those of C and C† in proportion to their ⟨ρ⟩ⱼⱼ and ⟨ρ⟩ᵢᵢ.
    """
    dim, eye, diagonals = len(flow), np.eye(6), np.column_stack([values, flow])
    scales = np.hstack([np.tile(diagonals, (dim, 1)), diagonals.repeat(dim, axis=0), np.zeros((dim**2, 2))])
    plain = scales * [1, 0, 1, 0, 0, 0]
    plain /= np.vecdot(plain, plain)[:, None]
    # The changes of the weights that keep B a mean of the four estimates, and then δρ.
    moves = eye[:5] - scales[:, :5, None] * plain[:, None]
    products = moves @ moments
    normal = products @ moves.mT
    ridge = 1e-4 * np.abs(normal.diagonal(0, 1, 2)) + 1e-11 * moments.diagonal(0, 1, 2)[:, :5] + 1e-200
    sizes = np.linalg.solve(normal + ridge[:, None] * eye[:5, :5], products @ (plain + eye[5])[..., None])
    return plain + eye[5] - (sizes * moves).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Control:
    """The map from C and C′ to the correction of ρ. Matrices `(d, d)` here are in the `frame`."""

    operator: Operator
    weights: Array
    """n/p² for each effect."""
    frame: Array
    values: Array
    shift: float
    blend: Array
    """`(2, d, d)`: B = T + T†, where T is the sum of these times C and C′, entry by entry."""
    extra: Array
    """What is added to F, entry by entry."""
    variances: Array
    """Of the entries of B: the diagonal of the whole, and so its preconditioner."""

    @classmethod
    def fitted(cls, target: Target, pilot: Point) -> "Control":
        pilot = pilot.take(np.linspace(0, len(pilot.y) - 1, min(len(pilot.y), _PILOT)).astype(int))
        (operator, powers), mean, unset = target.likelihood.power_law, pilot.states.mean(axis=0), np.zeros(1)
        values, frame = np.linalg.eigh(mean)
        values = np.maximum(values, 1e-15)
        weights = np.maximum(powers, 0) / np.maximum(operator.apply(mean[None])[0], 1e-100) ** 2
        control = cls(operator, weights, frame, values, 1.0, unset, unset, unset)
        changes = pilot.states - mean
        pulls = np.concatenate([control._fisher(changes[part]) for part in _chunks(changes)])
        changes = control._turned(changes)
        shift = _shift(values, changes, pulls, target)
        moments, sums, flow = (
            np.zeros((mean.size, 6, 6)),
            np.zeros((mean.size, 6, 1), complex),
            np.zeros(len(mean)),
        )
        for part in _chunks(changes):
            stein = control._turned(target.stein(pilot.take(part)))
            both, flows = _flows(changes[part] + np.diag(values), stein, shift)
            terms = *both.swapaxes(0, 1), *both.conj().mT.swapaxes(0, 1), changes[part], pulls[part]
            rows = np.stack([each.reshape(len(each), -1).T for each in terms], axis=1, dtype=complex)
            sums += rows.sum(axis=2, keepdims=True) / len(changes)
            rows = np.ascontiguousarray(rows).view(float)
            moments += rows @ rows.mT / len(changes)
            flow += np.einsum("nii->i", flows).real / len(changes)
        moments -= sums.view(float) @ sums.view(float).mT
        residual = _residual(moments, values, np.maximum(flow, 1e-15))
        variances, noise = (
            np.abs(np.vecdot(each, (moments @ each[..., None])[..., 0])).reshape(mean.shape) + 1e-100
            for each in (residual * [1, 1, 1, 1, 0, 0], residual)
        )
        unsure = np.sqrt(noise / (moments[:, 4, 4].reshape(mean.shape) + 1e-100) / len(changes))
        weighted = residual.T.reshape(6, *mean.shape)
        extra = np.maximum(weighted[4], unsure) + noise
        return replace(control, shift=shift, blend=weighted[:2], extra=extra, variances=variances)

    def _fisher(self, changes: Array) -> Array:
        """F of changes in the standard basis."""
        return self._turned(self.operator.adjoint(self.weights * self.operator.apply(changes)))

    def _turned(self, matrices: Array) -> Array:
        return self.frame.conj().T @ matrices @ self.frame

    def _unturned(self, matrices: Array) -> Array:
        return self.frame @ matrices @ self.frame.conj().T

    def __call__(self, means: Array) -> Array:
        """What to add to means of ρ, given the means `(n, 2, d, d)` of C and C′ over the same draws."""
        halves = (self.blend * self._turned(means)).sum(axis=1)
        scores = halves + halves.conj().mT
        x = np.concatenate([self._solve(scores[part]) for part in _chunks(scores)])
        x -= np.einsum("nii->n", x)[:, None, None] * np.diag(self.values)
        x = self._unturned(x)
        return (x + x.conj().mT) / 2

    def _solve(self, residual: Array) -> Array:
        """Stopping early is not linear, but it is odd, so it adds no bias to a symmetric B."""
        x, direction = np.zeros_like(residual), residual / self.variances
        first = size = _dots(residual, direction) + 1e-300
        for _ in range(_MAX_STEPS):
            image = self._fisher(self._unturned(direction)) + self.extra * direction
            rate = size / (_dots(direction, image) + 1e-300)
            x += rate * direction
            residual = residual - rate * image
            scaled = residual / self.variances
            last, size = size, _dots(residual, scaled) + 1e-300
            if (size / first).mean() * self.frame.size < _RESIDUAL**2:
                break
            direction = scaled + size / last * direction
        return x
