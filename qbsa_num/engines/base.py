"""What an engine is, and what it takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any, ClassVar, Protocol

import sympy as sp

from qbsa_sym.density import Density

from ..coordinates import Array
from ..errors import InputError
from ..model.likelihood import Likelihood
from ..model.measurement import Measurement
from .diagnostics import Doubt

Progress = Callable[[int, float], None]
TIGHT = 1e-6
"""An error that no sampler is likely to get below."""


class Observable(Protocol):
    """A function of the state, with what its structure tells of it."""

    smooth: bool
    """Whether its formula shows that it has no jump, ramp or bump on a small set. Values never show that."""
    steps: bool
    """Whether its formula holds a comparison."""
    span: float
    """A proved bound on the range of every component; infinite if there is none."""
    complex: bool
    """Whether the second half of the components are the imaginary parts of the first half."""
    magnitude: Array
    """The size `(m,)` of each component at generic states."""
    formula: Any
    """The parsed quantity whose values it gives, or `None` for a function that cannot be looked into."""
    quantity: Any
    """The `formula`, if exact routes and symmetries may use it."""

    def parts(self) -> Sequence["Observable"]:
        """The real and the imaginary part of a `quantity`."""

    def __call__(self, states: Array) -> Array:
        """Real values `(n, m)` at a stack of states `(n, d, d)`."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The mean of `observable` (by default of ρ itself) under likelihood × density."""

    density: Density
    likelihood: Likelihood
    observable: Observable | None = None

    @classmethod
    def of(
        cls, density: Density, measurements: Sequence[Measurement] = (), observable: Observable | None = None
    ) -> "Problem":
        """With the likelihood of the measurements."""
        return cls(density, Likelihood.of(measurements, density.dim), observable)

    @property
    def dim(self) -> int:
        return self.density.dim


@dataclass(frozen=True)
class Settings:
    """How well to solve a problem, and at what cost."""

    tol: float = 1e-4
    mass_tol: float = float("inf")
    """The error wanted of `Estimate.log_mass`; finite only where masses weigh a mixture."""
    max_evaluations: int | None = None
    """`None` is the engine's own default budget."""
    seed: int = 0
    workers: int | Executor = 1
    digits: int | None = None
    reduce: bool = True
    """False forbids every use of a symmetry or an exact identity, so that the result can test them."""
    progress: Progress | None = None
    """Called now and then with the evaluations so far and the largest error."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """An engine's answer."""

    value: Array
    """The complex `(d, d)` mean of ρ, or the real `(m,)` mean of the observable."""
    error: Array
    """A 99% bound on the modulus of each entry's numerical error."""
    route: str
    """What was done, as a phrase for users."""
    evaluations: int = 0
    log_mass: float | None = None
    """log ∫ likelihood × factor dμ, with μ the induced measure of the density's order and mass 1."""
    log_mass_error: float = 0.0
    doubts: tuple[Doubt, ...] = ()
    """Diagnostics that failed. With any, the result is not converged, whatever its error."""
    covariance: Array | None = None
    """Of the Bloch vector, where the engine has it for free, and there are few levels."""
    std: Array | None = None
    """√E|ρᵢⱼ − ρ̂ᵢⱼ|², `(d, d)`, where the engine has that but no `covariance`."""
    exact: sp.ImmutableMatrix | None = None
    precise: sp.ImmutableMatrix | None = None
    """The mean to `Settings.digits` digits, as SymPy floats."""


Solver = Callable[[Problem, Settings], Estimate]


class NotApplicable(Exception):
    """The engine cannot take this problem; the message says why, as a clause for users."""


class Slower(NotApplicable):
    """The engine could take the problem, but would need minutes even where a later one has failed."""


class NoSupport(InputError):
    """This density gives the data no weight. Another part of a mixture still may."""


class Capability(Flag):
    """What an engine can give."""

    MEAN_STATE = auto()
    FUNCTIONS = auto()
    """The mean of any `Observable`, from its values."""
    QUANTITIES = auto()
    """The mean of an `Observable.quantity`, from its formula."""
    DIGITS = auto()
    EVIDENCE = auto()
    SAMPLES = auto()


@dataclass(frozen=True)
class Engine(ABC):
    """A method of integration. It holds no state, and imports what is slow to load only when it runs."""

    name: ClassVar[str]
    """The `method` that asks for it."""
    capabilities: ClassVar[Capability]
    max_levels: ClassVar[int]
    sampled: ClassVar[bool] = True
    """Whether its error is a matter of chance."""
    automatic: ClassVar[bool] = True
    """Whether `auto` may choose it."""
    reaches_limits: ClassVar[bool] = False
    """Whether it takes the equalities of a large-N limit as they are, and not at a finite N."""

    @abstractmethod
    def solve(self, problem: Problem, settings: Settings) -> Estimate:
        """The mean, for a problem that `check` has passed. Raises `NotApplicable` to decline."""

    def attempt(self, problem: Problem, settings: Settings) -> Estimate:
        """What `auto` runs: as `solve`, but it may also decline what a later engine does better."""
        return self.solve(problem, settings)

    def absorbed(self, density: Density) -> Density:
        """What is left of a density beside the poles that the engine takes into its own measure."""
        return density

    def is_best(self, problem: Problem, estimate: Estimate) -> bool:
        """Whether a later engine would do no better than this sound estimate, which only lacks digits."""
        return problem.observable is None and bool(estimate.error.max() < TIGHT)

    def sample(self, problem: Problem, settings: Settings, n: int, found: Estimate) -> tuple[Array, Array]:
        """`n` states of the posterior as Bloch vectors `(d² − 1, n)`, and their log weights `(n,)`."""
        raise NotApplicable("it gives no samples")

    def gives(self, problem: Problem) -> bool:
        """Whether it declares the kind of mean that the problem asks for."""
        if problem.observable is None:
            return Capability.MEAN_STATE in self.capabilities
        parsed = problem.observable.quantity is not None and Capability.QUANTITIES in self.capabilities
        return parsed or Capability.FUNCTIONS in self.capabilities

    def check(self, problem: Problem, needs: Capability) -> None:
        """Raise `NotApplicable` unless it declares the problem's mean, its levels, and the other `needs`."""
        if not self.gives(problem):
            raise NotApplicable(
                f"it gives no mean of {'this function' if problem.observable else 'the state'}"
            )
        for missing in needs & ~self.capabilities:
            raise NotApplicable(f"it gives no {str(missing.name).lower()}")
        if problem.dim > self.max_levels:
            raise NotApplicable(f"it takes at most {self.max_levels} levels")
