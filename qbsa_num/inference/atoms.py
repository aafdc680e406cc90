"""The single states of a prior (the paper's Dirac deltas): the chance that each gives the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import sympy as sp

from qbsa_sym.moments import MAX_DIGITS, WholeEffects
from qbsa_sym.priors import Part

from ..coordinates import Array
from ..experiments.conditions import is_empty
from ..experiments.measurement import Measurement
from ..experiments.regions import Region

_ROUNDING = 4e-16
# Frequencies are often typed to fewer digits than floats hold, and conditions keep 13.
_SAME_FREQUENCY = 1e-9
_ON_THE_WALL = 1e-12
_MAX_EXACT_TERMS = 1000


@dataclass(frozen=True)
class Chance:
    """The log probability of the data at one state, with its rounding error."""

    log: float = 0.0
    error: float = 0.0
    vanishing: tuple[tuple[float, ...], ...] = ()
    """For each large-N limit whose chance tends to zero as a power of N, and is left out of `log`, the
    state's probabilities, on which that power and its coefficient depend."""
    doubts: tuple[str, ...] = ()

    def __mul__(self, other: "Chance") -> "Chance":
        return Chance(
            self.log + other.log,
            self.error + other.error,
            self.vanishing + other.vanishing,
            self.doubts + other.doubts,
        )


def chances(states: Sequence[sp.ImmutableMatrix], measurements: Sequence[Measurement]) -> list[Chance | None]:
    """For each state the chance of the data, or `None` if it cannot give them."""
    floats = np.array([np.array(state, complex) for state in states])
    found: list[Chance | None] = [Chance()] * len(states)
    for measurement in measurements:
        finite = measurement.conditions and measurement.shots != math.inf
        region = Region.of(measurement) if finite else None
        for index, so_far in enumerate(found):
            if so_far is not None:
                p, errors = _probabilities(measurement, states[index], floats[index])
                chance = _chance(measurement, region, p, errors)
                found[index] = chance and so_far * chance
    return found


def _probabilities(
    measurement: Measurement, state: sp.ImmutableMatrix, rounded: Array
) -> tuple[Array, Array]:
    """tr Eρ for each outcome, and its relative error."""
    terms = measurement.effects * rounded.T
    p, noise = terms.sum(axis=(1, 2)).real, _ROUNDING * np.abs(terms).sum(axis=(1, 2))
    for j in np.flatnonzero(p < 1e6 * noise):
        # Where the terms cancel, only exact numbers tell a rare outcome from an impossible one.
        if measurement.exact_effects is not None:
            p[j] = abs(complex((measurement.exact_effects[j] * state).trace().evalf(20)))
            noise[j] = _ROUNDING * p[j] + 1e-100
    possible = p > 2 * noise
    return p * possible, np.divide(noise, p, out=np.zeros_like(p), where=possible)


def _chance(measurement: Measurement, region: Region | None, p: Array, errors: Array) -> Chance | None:
    if measurement.counts is not None:
        counts = np.array(measurement.counts, float)
        seen = counts > 0
        if not p[seen].all():
            return None
        if measurement.model == "poisson" and seen.any():
            rates = p * np.array(measurement.exposure, float)
            p = rates / rates.sum()
            errors = errors + p @ errors + _ROUNDING
        log = float(counts[seen] @ np.log(p[seen]))
        return Chance(log, float(counts @ errors) + _ROUNDING * abs(log))
    if measurement.frequencies is not None:
        # Every state with these probabilities has the same chance of them.
        gap = np.abs(p - np.array(measurement.frequencies, float)).max()
        return None if gap > _SAME_FREQUENCY else Chance(vanishing=((),))
    if measurement.shots == math.inf:
        return _in_the_limit(measurement, p)
    if region is None:
        return Chance()
    if not p.all() and is_empty(measurement.conditions, region.shots, p > 0):
        return None
    merged = np.array([[p[group].sum()] for group in Region.groups(measurement)])
    log = float(region.log_given(merged)[0])
    return Chance(
        log, region.shots * (errors.max() + _ROUNDING * math.log(3 * region.shots)) + _ROUNDING * abs(log)
    )


def _in_the_limit(measurement: Measurement, p: Array) -> Chance | None:
    """On a wall of the region the frequencies fall on either side, with a normal distribution."""
    normals, equality = [], False
    for condition in measurement.conditions:
        excess = np.array([a - condition.bound for a in condition.coefficients], float)
        margin, slack = excess @ p, _ON_THE_WALL * np.abs(excess) @ p
        if margin < -slack or (margin > slack and condition.relation == "=="):
            return None
        if margin > slack:
            continue
        if slack:
            normal = excess * np.sqrt(p)
            normals.append(normal / np.linalg.norm(normal))
            equality |= condition.relation == "=="
        elif condition.relation == ">":
            # Every outcome that the state can give lies on the wall.
            return None
    distinct = [a for i, a in enumerate(normals) if all(np.abs(a - b).max() > 1e-9 for b in normals[:i])]
    if len(distinct) > 3 and not equality:
        doubt = "a state of the prior lies on more than three walls of the region, so its weight is unknown"
        return Chance(-len(distinct) * math.log(2), doubts=(doubt,))
    # The orthant probability of up to three normal variables is linear in the angles between them.
    angles = (
        2 * math.atan2(np.linalg.norm(a - b), np.linalg.norm(a + b)) for a, b in combinations(distinct, 2)
    )
    share = (1 + sum(1 - 2 * angle / math.pi for angle in angles)) / 2 ** len(distinct)
    if equality or share < 1e-9:
        return Chance(vanishing=(tuple(p.round(12).tolist()),))
    return Chance(math.log(share), 10 * _ON_THE_WALL / share if len(distinct) > 1 else _ROUNDING)


def exact_mean(parts: Sequence[Part], measurements: Sequence[Measurement]) -> sp.ImmutableMatrix | None:
    """A finite set's mean in exact arithmetic, if the input is in a few square roots and short enough."""
    factors = []
    for measurement in measurements:
        if measurement.counts is None or measurement.model == "poisson" or measurement.exact_effects is None:
            return None
        pairs = zip(measurement.exact_effects, measurement.counts, strict=True)
        factors += [(effect, n) for effect, n in pairs if n]
    if len(parts) * max(1, len(factors)) > _MAX_EXACT_TERMS:
        return None
    states = [sp.ImmutableMatrix(part.state) for part in parts]
    dim = states[0].rows
    scalars = [part.weight * sp.eye(dim) for part in parts]
    whole = WholeEffects.of([*states, *scalars, *(effect for effect, _ in factors)], dim)
    if whole is None:
        return None
    largest = dim * max(whole.denominator, abs(whole.parts).max())
    irrational = len({abs(root) for root in whole.roots})
    if 2 * irrational * (1 + sum(n for _, n in factors)) * math.log10(largest) > MAX_DIGITS:
        return None
    weights = []
    for part, state in zip(parts, states, strict=True):
        weight = part.weight
        for effect, n in factors:
            weight = sp.expand(weight * _power(sp.expand((effect * state).trace()), n))
        weights.append(weight)
    total = sum((weight * state for weight, state in zip(weights, states, strict=True)), sp.zeros(dim))
    return sp.ImmutableMatrix(total * sp.radsimp(1 / sum(weights))).expand()


def _power(number: sp.Expr, n: int) -> sp.Expr:
    """By repeated squaring, as the multinomial theorem would write out every term of a sum of roots."""
    if n == 1:
        return number
    half = _power(number, n // 2)
    return sp.expand(sp.expand(half * half) * number ** (n % 2))
