"""The importance proposal: independent skewed coordinates, an affine map, and a chart."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...coordinates import Array
from ..sampling.charts import Chart
from ..sampling.target import Batch, Target
from ..sampling.tempering import effective_size, largest_power

# L-moments 2 to 4 of the standard normal distribution.
_NORMAL = np.array([[0.5642], [0.0], [0.0692]])
_WIDEN = 1.04
_FATTEN = 0.06
_MIN_TAIL = 0.3


def _shapes(moments: Array) -> Array:
    """The (a, b, c) of z = a log u − b log(1 − u) + c u with the given L-moments, a little fattened.

    The family holds the uniform, exponential and logistic distributions and is close to the normal one.
    Its tails are exponential, the heaviest that a log-concave posterior can have.
    """
    scale, skew, kurtosis = moments
    a, b = (np.maximum(6 * kurtosis + 3 * sign * skew + _FATTEN, _MIN_TAIL) for sign in (-1, 1))
    c = np.maximum(6 * _WIDEN * scale - 3 * (a + b), -0.6 * (np.sqrt(a) + np.sqrt(b)) ** 2)
    return np.array([a, b, c])[:, :, None]


@dataclass(frozen=True, eq=False)
class Proposal:
    """The chart's point y = centre + root @ z. Each z has mean 0 and the given L-moments `(3, size)`."""

    target: Target
    chart: Chart
    centre: Array
    root: Array
    moments: Array
    single: bool = False
    """Whether z is drawn in single precision: twice as fast, and good to 10⁻⁷ of the posterior's width."""

    @classmethod
    def gaussian(cls, target: Target, chart: Chart, centre: Array, root: Array) -> "Proposal":
        return cls(target, chart, centre, root, np.tile(_NORMAL, chart.size))

    @property
    def size(self) -> int:
        return self.chart.size

    @cached_property
    def _shape(self) -> Array:
        return _shapes(self.moments)

    @cached_property
    def _log_volume(self) -> float:
        return float(np.linalg.slogdet(self.root)[1])

    def quantiles(self, u: Array) -> tuple[Array, Array]:
        """z at `u`, and dz/du."""
        kind = np.float32 if self.single else np.float64
        a, b, c = self._shape.astype(kind)
        u, v = u.astype(kind, copy=False), np.subtract(1, u, out=np.empty(u.shape, kind))
        z, slope = np.log(u), a / u
        z *= a
        work = np.log(v)
        work *= b
        z -= work
        z += np.multiply(c, u, out=work)
        z += a - b - c / 2
        slope += np.divide(b, v, out=v)
        slope += c
        return z.astype(float, copy=False), slope

    def draw(self, u: Array, gradient: bool) -> Batch:
        return self.draw_with_coordinates(u, gradient)[0]

    def draw_with_coordinates(self, u: Array, gradient: bool) -> tuple[Batch, Array, Array]:
        """The batch, z for all of `u`, and the indices of the points that the batch kept."""
        z, slope = self.quantiles(u)
        y = self.root @ z
        y += self.centre[:, None]
        x, log_weights = self.chart.forward(y)
        log_weights += np.log(slope.prod(axis=0, dtype=float))
        log_weights += self._log_volume
        batch, kept = self.target.weigh(x, log_weights, gradient)
        return batch, z, kept

    def locate(self, x: Array) -> tuple[Array, Array]:
        """For given states: nearly the log weights that they would get before the target's, and their z."""
        y = self.chart.inverse(x)
        z = self._inverse_root @ (y - self.centre[:, None])
        stretch = sum(np.interp(*row) for row in zip(z, *self._table, strict=True))
        return self.chart.forward(y)[1] + stretch + self._log_volume, z

    @cached_property
    def _inverse_root(self) -> Array:
        return np.linalg.inv(self.root)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """z and log dz/du on a grid that reaches far beyond any point drawn."""
        logits = np.linspace(-36, 36, 289)
        u = np.tile(1 / (1 + np.exp(-logits)), (self.size, 1))
        grid, slopes = replace(self, single=False).quantiles(u)
        return grid, np.log(slopes)

    def refitted(self, z: Array, log_weights: Array) -> "Proposal":
        """Moved towards weighted points, as far as their number supports."""
        log_weights = log_weights - log_weights.max()
        log_weights = log_weights * largest_power(log_weights, min(5 * self.size, len(log_weights) / 2))
        count = effective_size(log_weights)
        share = np.exp(log_weights)
        share /= share.sum()
        identity, trust = np.eye(self.size), count / (count + self.size)
        mean = z @ share
        z = z - mean[:, None]
        root = np.linalg.cholesky(trust * (z * share @ z.T) + (1 - trust) * identity)
        # Couplings within their noise are dropped: there are size²/2 of them, and each costs efficiency.
        root[np.abs(root) < 2 * root.diagonal()[:, None] * min(count**-0.5, 0.1)] = 0
        z = np.linalg.inv(root) @ z
        order = np.argsort(z, axis=1)
        ranked = share[order]
        t = 2 * np.cumsum(ranked, axis=1) - ranked - 1
        terms = np.take_along_axis(z, order, axis=1) * ranked
        legendre = (t, 1.5 * t * t - 0.5, t * (2.5 * t * t - 1.5))
        moments = np.array([np.einsum("in,in->i", terms, polynomial) for polynomial in legendre])
        moments = _NORMAL + (moments - _NORMAL) * count / (count + 150)
        return replace(self, centre=self.centre + self.root @ mean, root=self.root @ root, moments=moments)
