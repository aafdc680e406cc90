"""Linear conditions on relative frequencies, read from text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np
import sympy as sp

from ..coordinates import Array
from ..errors import InputError
from .entries import is_sequence, located, shown

MAX_CONDITIONS = 100


@dataclass(frozen=True)
class Condition:
    """`Σ coefficients[i] · fᵢ  relation  bound`."""

    coefficients: tuple[Fraction, ...]
    relation: Literal[">=", ">", "=="]
    bound: Fraction


def read_conditions(region: Any, outcomes: int) -> tuple[Condition, ...]:
    """The conditions in texts such as `0.2 <= f1 - f3 < 0.5`, on `outcomes` frequencies."""
    items = list(region) if is_sequence(region) else [region]
    if not 1 <= len(items) <= MAX_CONDITIONS:
        raise InputError(f'region must hold 1 to {MAX_CONDITIONS} conditions, such as "f2 >= 1/2"')
    found = []
    for item in items:
        if isinstance(item, Condition) and len(item.coefficients) == outcomes:
            found.append(item)
        elif isinstance(item, str):
            with located(f"region {shown(item)}"):
                found += _parse(item, outcomes)
        else:
            raise InputError(f'region must hold texts such as "f2 >= 1/2", not {shown(item)}')
    return tuple(found)


def _parse(text: str, outcomes: int) -> list[Condition]:
    from qbsa_sym.language import parse_relation

    symbols = sp.symbols(f"f1:{outcomes + 1}", real=True)
    found = []
    for relation in parse_relation(text.strip().lower(), {symbol.name: symbol for symbol in symbols}):
        sign, excess = relation.rel_op, relation.lhs - relation.rhs
        if sign == "!=":
            raise InputError("the comparisons are <, <=, =, >= and >")
        if "<" in sign:
            sign, excess = sign.replace("<", ">"), -excess
        # Derivatives find the slopes without expanding a power such as (f1 + f2 + f3)^1000.
        slopes = {symbol: excess.diff(symbol) for symbol in excess.free_symbols}
        if not excess.is_polynomial(*symbols) or any(slope.free_symbols for slope in slopes.values()):
            raise InputError("it is not linear in the frequencies")
        if not any(slope != 0 for slope in slopes.values()):
            raise InputError(f"it does not depend on the frequencies f1 to f{outcomes}")
        offset = excess.xreplace(dict.fromkeys(slopes, sp.S.Zero))
        coefficients = tuple(as_fraction(slopes.get(symbol, sp.S.Zero)) for symbol in symbols)
        found.append(Condition(coefficients, sign, -as_fraction(offset)))
    return found


def as_fraction(number: sp.Expr) -> Fraction:
    """A rational number as it is, and any other real one to 13 significant digits."""
    if number.is_Rational and abs(number) < 1e100:
        return Fraction(number.p, number.q)
    value = complex(number)
    if value.imag or not abs(value) < 1e100:
        raise InputError("its numbers must be real and of ordinary size")
    return Fraction(f"{value.real:.13g}")


def is_empty(conditions: Sequence[Condition], shots: float, possible: Array) -> bool:
    """Whether no counts of `shots` trials, or in the limit no frequencies, meet all the conditions.

    `possible` marks the outcomes that can occur.
    """
    finite = math.isfinite(shots)
    # In the limit any total will do; a large one makes the solver's absolute tolerance negligible.
    total = int(shots) if finite else 10**6
    kinds = list({tuple(c.coefficients[i] for c in conditions) for i in np.flatnonzero(possible)})
    rows, lows, highs = [[1.0] * len(kinds)], [float(total)], [float(total)]
    for condition, slopes in zip(conditions, zip(*kinds, strict=True), strict=True):
        # Since the frequencies sum to 1, the smallest slope can move into the bound.
        row = [slope - min(slopes) for slope in slopes]
        bound = (condition.bound - min(slopes)) * total
        reach, strict = max(row) * total, condition.relation == ">"
        if bound > reach or (strict and bound == reach) or (condition.relation == "==" and bound < 0):
            return True
        if not reach or bound < 0:
            continue
        unit = max(row)
        if finite:
            # The left side is a multiple of `step`, so the bound can be rounded up to one, exactly.
            common = math.lcm(*(slope.denominator for slope in row))
            step = Fraction(math.gcd(*(int(slope * common) for slope in row)), common)
            if condition.relation == "==" and bound % step:
                return True
            bound = step * (bound // step + 1 if strict else math.ceil(bound / step))
            unit = max(step, unit / 1000)
        elif strict:
            bound = min(bound + unit / 10**4, reach)
        rows.append([float(slope / unit) for slope in row])
        lows.append(float(bound / unit))
        highs.append(lows[-1] if condition.relation == "==" else math.inf)
    if len(rows) == 1 or (len(rows) == 2 and highs[1] == math.inf):
        return False

    from scipy.optimize import LinearConstraint, milp

    result = milp(
        np.zeros(len(kinds)),
        constraints=LinearConstraint(rows, lows, highs),
        integrality=int(finite),
        options={"time_limit": 5},
    )
    return result.status == 2
