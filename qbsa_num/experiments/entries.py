"""Numbers, vectors and matrices as users give them: checked, in floating point, and exact on demand."""

import cmath
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Number
from typing import Any

import numpy as np
import sympy as sp

from ..coordinates import Array
from ..errors import InputError

MAX_COUNT = 10**9
MAX_OUTCOMES = 10_000
TYPED_DIGITS = 8
"""A float of at most this many significant digits was typed, and means the decimal that it prints as."""

_DECIMAL = r"(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][+-]?\d{1,2})?"
_LITERAL = re.compile(rf"[+-]?{_DECIMAL}(?:j|[+-]{_DECIMAL}j)?", re.ASCII)


def shown(value: object) -> str:
    """A short, printable form of a user's value, for a message."""
    try:
        return reprlib.repr(value.item() if isinstance(value, np.generic) else value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Start the message of any `InputError` with where the fault is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@dataclass(frozen=True, eq=False)
class Entries:
    """An array of finite numbers, with the cells it was read from."""

    values: Array
    cells: tuple[Any, ...]

    def numbers(self) -> tuple[sp.Expr, ...]:
        """The entries in row order as SymPy numbers; those that are not exact hold a `Float`."""
        return tuple(_symbolic(cell) for cell in self.cells)

    def exact(self) -> Array | None:
        """An object array of exact SymPy numbers, or `None` if any entry is a computed float."""
        found = []
        for cell in self.cells:
            number = _symbolic(cell)
            if number.has(sp.Float):
                return None
            found.append(number if number.is_Rational else sp.expand_complex(number))
        return np.array(found, object).reshape(self.values.shape)


def read_entries(
    value: Any, name: str, *, real: bool = False, check: Callable[[tuple[int, ...]], None] | None = None
) -> Entries:
    """Read nested sequences, arrays, and SymPy or QuTiP objects. `name` is what messages call them.

    `check` may refuse the shape, before any time goes into parsing the cells.
    """
    cells: list[Any] = []
    shape = _flatten(value, cells, name, 0)
    if max(shape, default=0) > MAX_OUTCOMES:
        raise InputError(f"{name} is {shape_in_words(shape)}, past the limit of {MAX_OUTCOMES:,} outcomes")
    if check:
        check(shape)
    values = np.array([_complex(cell, name) for cell in cells], complex).reshape(shape)
    if real:
        if values.imag.any():
            raise InputError(f"{name} must be real, but holds {values[values.imag != 0][0]:g}")
        values = values.real.copy()
    return Entries(values, tuple(cells))


def read_count(value: Any, name: str) -> int:
    """A whole number from 0 to `MAX_COUNT`; `120.0` and `"120"` are 120."""
    if type(value) is int and 0 <= value <= MAX_COUNT:
        return value
    if is_sequence(value):
        raise InputError(f"{name} must be one whole number, not {shown(value)}")
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}|0\d\d", value.strip()):
        raise InputError(f"{name} is {value}, which is ambiguous; write counts without thousands separators")
    number = _complex(value, name)
    if number.imag or number.real != int(number.real):
        raise InputError(f"{name} must be a whole number, not {shown(value)}")
    if number.real < 0:
        raise InputError(f"{name} cannot be negative, but is {shown(value)}")
    if number.real > MAX_COUNT:
        raise InputError(f"{name} is {shown(value)}, past the limit of {MAX_COUNT:,}")
    return int(number.real)


def is_sequence(value: Any) -> bool:
    """Whether `value` holds items in a meaningful order."""
    if isinstance(value, str | bytes | Mapping | Set) or getattr(value, "ndim", None) == 0:
        return False
    return hasattr(value, "__iter__")


def _flatten(value: Any, cells: list[Any], name: str, depth: int) -> tuple[int, ...]:
    """Append the leaves of `value` to `cells`, and give its shape."""
    if not isinstance(value, list | tuple):
        if hasattr(value, "full"):  # QuTiP, whose objects NumPy takes for scalars
            value = value.full()
        if not hasattr(value, "tolist") and hasattr(value, "__array__"):
            value = np.asarray(value)
        if hasattr(value, "tolist"):
            value = value.tolist()
        if not is_sequence(value):
            cells.append(value)
            return ()
    if depth == 3:
        raise InputError(f"{name} is nested too deeply")
    shapes = []
    for item in value:
        if type(item) in (float, complex, int, str):
            cells.append(item)
            shapes.append(())
        else:
            shapes.append(_flatten(item, cells, name, depth + 1))  # type: ignore[arg-type]
    if len(set(shapes)) > 1:
        odd = next(i for i, shape in enumerate(shapes) if shape != shapes[0])
        raise InputError(
            f"the rows of {name} differ in shape: row 1 is {shape_in_words(shapes[0])} "
            f"and row {odd + 1} is {shape_in_words(shapes[odd])}"
        )
    return (len(shapes), *(shapes[0] if shapes else ()))


def shape_in_words(shape: tuple[int, ...]) -> str:
    """An array's shape, for a message."""
    if len(shape) > 1:
        return "a " + "×".join(map(str, shape)) + " array"
    return f"a list of {shape[0]}" if shape else "a single number"


def _complex(cell: Any, name: str) -> complex:
    if type(cell) in (float, complex):
        number = cell
    elif isinstance(cell, str):
        try:
            number = complex(cell) if _LITERAL.fullmatch(cell) else _parsed(cell)[1]
        except InputError as error:
            raise InputError(f"{name}: {shown(cell)} is not a number ({error})") from None
    elif isinstance(cell, bool) or not isinstance(cell, Number | sp.Expr):
        what = "a value is missing" if cell is None else f"{shown(cell)} is not a number"
        raise InputError(f"{name}: {what}")
    else:
        try:
            number = complex(cell)  # type: ignore[arg-type]
        except OverflowError:
            raise InputError(f"{name}: {shown(cell)} is too large") from None
        except (TypeError, ValueError):
            raise InputError(f"{name}: {shown(cell)} is not a number") from None
    if not cmath.isfinite(number):
        raise InputError(f"{name}: {shown(cell)} is not finite")
    return number


@lru_cache(maxsize=4096)
def _parsed(text: str) -> tuple[sp.Expr, complex]:
    from qbsa_sym.language import parse_number

    number = parse_number(re.sub(r"(?<=[0-9.])[iI]\b", "j", text.strip()))
    return number, complex(number)


def _symbolic(cell: Any) -> sp.Expr:
    if isinstance(cell, sp.Expr):
        return cell.xreplace({part: _symbolic(float(part)) for part in cell.atoms(sp.Float)})
    if isinstance(cell, str):
        return _parsed(cell)[0]
    if isinstance(cell, int | Fraction | Decimal):
        return sp.Rational(*cell.as_integer_ratio())
    number = complex(cell)
    real, imaginary = (
        sp.Rational(repr(part)) if float(f"{part:.{TYPED_DIGITS}g}") == part else sp.Float(part)
        for part in (number.real, number.imag)
    )
    return real + sp.I * imaginary if number.imag else real
