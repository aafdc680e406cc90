"""Users' own claims, from a TOML file or from dictionaries with the same keys."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from qbsa_sym import bloch, language, quantities, reduction, symmetry
from qbsa_sym.language.operations import FUNCTIONS
from qbsa_sym.language.parser import Syntax, unknown_name
from qbsa_sym.priors import Prior

from ..errors import InputError
from ..experiments.entries import read_count, shown
from ..files.text import read_bytes, read_text
from .checks.closed_forms import ClosedForm, Convexity, frequency_symbols
from .checks.identities import Equation, Identity
from .checks.maps import Symmetry
from .checks.table import Number, Row, Table
from .checks.vanishing import Vanishing, all_zero
from .claim import Check, Claim
from .subject import Subject
from .typeset import bracketed, indexed

MAX_DIM = quantities.MAX_SPELLED_DIM
MAX_CLAIMS = 200
MAX_ROWS = 200
MAX_TEXT = 2000
_COMMON = ("id", "kind", "statement", "source", "section", "dim", "params")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,30}")
Built = tuple[Check, str]
"""A check, and what it says in words."""


def read_claims(source: Any, prior: Any, params: Mapping[str, Any] | None) -> tuple[str, list[Claim]]:
    """The title and the claims. `prior` and `params` serve the claims that do not give their own."""
    if isinstance(source, str | PathLike):
        text = read_text(source)
        with _within(str(source)):
            _check_unicode(source, text)
            try:
                # Decimal keeps the trailing zeros that say how precise a printed number is.
                document = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "), parse_float=Decimal)
            except (ValueError, RecursionError) as error:
                raise InputError(f"this is not valid TOML: {error}") from None
            if "format" not in document:
                raise InputError("a claims file starts with the line `format = 1`")
            return _read_document(document, prior, params)
    if isinstance(source, Mapping):
        return _read_document({"claim": [source]} if "kind" in source else source, prior, params)
    if isinstance(source, list | tuple):
        return _read_document({"claim": source}, prior, params)
    raise InputError(f"claims must be the path of a TOML file or a list of dictionaries, not {shown(source)}")


def _check_unicode(path: str | PathLike[str], text: str) -> None:
    """Refuse letters whose code page would be a guess, since the report quotes them. ± is in nearly all."""
    # Only an ordinary file can be read twice.
    if text.replace("±", "").isascii() or not Path(path).is_file() or b"\0" in (data := read_bytes(path)):
        return
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8, which TOML requires; save the file as UTF-8") from None


def _read_document(
    document: Mapping[str, Any], prior: Any, params: Mapping[str, Any] | None
) -> tuple[str, list[Claim]]:
    _check_keys(document, ("format", "title", "dim", "claim"))
    if document.get("format", 1) != 1 or document.get("format") is True:
        raise InputError(
            f"format {shown(document['format'])} is not known; this version reads `format = 1`, without "
            "quotes"
        )
    items = document.get("claim")
    if not isinstance(items, list | tuple) or not 1 <= len(items) <= MAX_CLAIMS:
        raise InputError(
            f"there must be from 1 to {MAX_CLAIMS} claims; in a file, each starts with [[claim]]"
        )
    shared = _Shared(document.get("dim"), prior, {str(k): v for k, v in (params or {}).items()}, {}, set())
    claims: dict[str, Claim] = {}
    for index, item in enumerate(items, 1):
        named = f" ({shown(item['id'])})" if isinstance(item, Mapping) and "id" in item else ""
        with _within(f"claim {index}{named}"):
            claim = _read_claim(item, f"claim-{index}", shared)
            if claims.setdefault(claim.id, claim) is not claim:
                raise InputError("an earlier claim has the same id")
    if prior is not None and "prior" not in shared.used:
        raise InputError("the prior would not be used: every claim that needs one names its own")
    if unused := [name for name in shared.params if ("param", name) not in shared.used]:
        raise InputError(f"the parameter {shown(unused[0])} is not used by any claim")
    return _text(document.get("title", "Verification of your claims"), "title"), list(claims.values())


def _read_claim(item: Any, default_id: str, shared: "_Shared") -> Claim:
    if not isinstance(item, Mapping):
        raise InputError(f"expected a table of keys and values, not {shown(item)}")
    if "kind" not in item:
        raise InputError(f"the key 'kind' is missing; it is one of {', '.join(KINDS)}")
    kind = _text(item["kind"], "kind").lower()
    if kind not in KINDS:
        raise unknown_name(kind, KINDS, "kind")
    build, required, optional = KINDS[kind]
    _check_keys(item, (*_COMMON, *required, *optional), required)
    if not isinstance(item.get("params", {}), Mapping):
        raise InputError(f"params must be a table such as {{beta = 7}}, not {shown(item['params'])}")
    entry = _Entry(item, shared)
    check, words = build(entry)
    if unused := [name for name in item.get("params", ()) if name not in entry.seen]:
        raise InputError(f"the parameter {shown(unused[0])} is not used by this claim")
    defaults = {"id": default_id, "source": kind, "section": "Claims", "statement": words}
    name, source, section, statement = (_text(item[k], k) if k in item else v for k, v in defaults.items())
    # The verdict is on what was checked, so that is always said, whatever the user's own words are.
    said = statement if statement == words else f"{statement} (Checked: {words})"
    return Claim(name, source, section, (said,), check)


@dataclass(frozen=True)
class _Shared:
    """What the claims of one document have in common."""

    dim: Any
    prior: Any
    params: dict[str, Any]
    subjects: dict[Any, Subject]
    """One for each distinct prior, so that its claims share their integrations."""
    used: set[Any]


@dataclass(frozen=True)
class _Entry:
    """The keys of one claim, read on demand."""

    item: Mapping[str, Any]
    shared: _Shared
    seen: set[str] = field(default_factory=set)
    """The names that its expressions and its prior hold."""

    @cached_property
    def dim(self) -> int:
        fixed = self.item["prior"].dim if isinstance(self.item.get("prior"), Prior) else None
        dim = next(d for d in (self.item.get("dim"), self.shared.dim, fixed, 3) if d is not None)
        if isinstance(dim, bool) or not isinstance(dim, Integral) or not 2 <= int(dim) <= MAX_DIM:
            raise InputError(f"dim must be a whole number from 2 to {MAX_DIM}, not {shown(dim)}")
        return int(dim)

    def params_of(self, *sources: Any) -> dict[str, Any]:
        """The values of the parameters that occur in the sources; the claim's own come first."""
        own = self.item.get("params", {})
        names = set().union(*map(_names, sources))
        self.seen.update(names)
        self.shared.used.update(("param", name) for name in names - own.keys())
        return {name: _exact(value) for name, value in {**self.shared.params, **own}.items() if name in names}

    @cached_property
    def subject(self) -> Subject:
        spec = self.item.get("prior", self.shared.prior)
        if "prior" not in self.item:
            self.shared.used.add("prior")
        spec = "flat" if spec is None else spec
        params = self.params_of(spec)
        key = (spec if isinstance(spec, str) else id(spec), self.dim, repr(params))
        if key not in self.shared.subjects:
            self.shared.subjects[key] = Subject.of(spec, self.dim, params)
        return self.shared.subjects[key]

    def expression(self, source: Any, names: Mapping[str, sp.Expr], key: str) -> sp.Expr:
        with _within(key):
            values = {name: language.exact_number(value) for name, value in self.params_of(source).items()}
            if clash := values.keys() & names.keys():
                raise InputError(f"{clash.pop()!r} already has a meaning and cannot be a parameter")
            if isinstance(source, str):
                return language.parse(source, {**names, **values})
            if isinstance(source, sp.Expr) and not source.is_Matrix:
                return language.adopt(source, {**names, **values})
            return language.exact_number(_exact(source))

    def indices(self, key: str) -> tuple[int, ...]:
        values, last = _list(self.item[key], key), self.dim**2 - 1
        whole = all(
            isinstance(j, Integral) and not isinstance(j, bool) and 1 <= int(j) <= last for j in values
        )
        if not values or not whole or len(set(values)) < len(values):
            raise InputError(
                f"{key} must be distinct whole numbers from 1 to {last}, not {shown(self.item[key])}"
            )
        return tuple(map(int, values))


def _identity(entry: _Entry) -> Built:
    names, ranges = language.state_names(entry.dim), {}
    variables = entry.item.get("variables", {})
    if not isinstance(variables, Mapping) or len(variables) > 20:
        raise InputError("variables must be a table of up to 20 ranges, such as {t = [0, 1]}")
    for name, ends in variables.items():
        if (
            not isinstance(name, str)
            or not _NAME.fullmatch(name)
            or name in (*names, *FUNCTIONS, "pi", "I", "pairs")
        ):
            raise InputError(f"{shown(name)} cannot name a variable")
        low, high = (entry.expression(end, {}, name) for end in _list(ends, f"the range of {name}", 2))
        if not (low.is_real and high.is_real and low < high):
            raise InputError(f"the range of {name} must go from a real number to a larger one")
        sign = {"positive": True} if low > 0 else {"nonnegative": True} if low == 0 else {"real": True}
        names[name] = sp.Symbol(name, **sign)
        ranges[names[name]] = low, high
    left, right = (entry.expression(entry.item[key], names, key) for key in ("left", "right"))
    words = f"{entry.item['left']} = {entry.item['right']}"
    domain = "".join(f", for {symbol} from {low} to {high}" for symbol, (low, high) in ranges.items())
    equation = Equation(str(entry.item["left"]), right, left)
    return Identity((equation,), entry.dim, ranges), f"{words} at every state of {entry.dim} levels{domain}."


def _symmetry(entry: _Entry) -> Built:
    item, dim = entry.item, entry.dim
    if ("map" in item) == ("flip" in item):
        raise InputError(
            "give either 'map', the images of x1, x2, …, or 'flip', the coordinates that change sign"
        )
    if "flip" in item:
        image = symmetry.flip_map(entry.indices("flip"), dim)
        words = f"Changing the signs of {bracketed(indexed('x', j) for j in entry.indices('flip'))}"
    else:
        names = {xj.name: xj for xj in bloch.coordinates(dim)}
        image = tuple(entry.expression(text, names, "map") for text in _list(item["map"], "map", len(names)))
        words = f"The map x ↦ {bracketed(item['map'])}"
    subjects = (entry.subject,) if "prior" in item or entry.shared.prior is not None else ()
    shows = (
        replace(entry, item={**item, "shows": [item["shows"]]}).indices("shows")[0]
        if "shows" in item
        else None
    )
    words += " keeps the body" + "".join(f" and the prior {subject.label}" for subject in subjects)
    words += f", and shows that {indexed('L', shows)} = 0." if shows else "."
    return Symmetry(dim, image, subjects, shows=shows), words


def _vanishing(entry: _Entry) -> Built:
    components = entry.indices("components")
    return Vanishing(
        (entry.subject,), components
    ), f"{entry.subject.heading} {all_zero(components)} for all counts."


def _convexity(entry: _Entry) -> Built:
    words = f"{entry.subject.heading} the assigned state is affine in the frequencies, for each N."
    return Convexity(entry.subject, frequency_symbols(entry.dim)), words


def _closed_form(entry: _Entry) -> Built:
    counts = reduction.count_symbols(entry.dim)
    names = {symbol.name: symbol for symbol in (*counts, *entry.subject.sample)}
    if "N" in names:
        raise InputError("'N' is the sum of the counts in a closed form, and cannot be a parameter")
    names["N"] = sum(counts)
    texts = _list(entry.item["diagonal"], "diagonal", entry.dim)
    diagonal = tuple(entry.expression(text, names, "diagonal") for text in texts)
    words = f"{entry.subject.heading} the assigned state has the diagonal {bracketed(texts)}."
    return ClosedForm(entry.subject, diagonal), words


def _table(entry: _Entry) -> Built:
    items, rows = _list(entry.item["rows"], "rows"), []
    if not 1 <= len(items) <= MAX_ROWS:
        raise InputError(f"a table has from 1 to {MAX_ROWS} rows, not {len(items)}")
    if entry.subject.sample:
        raise InputError(f"a table needs a value for the parameter {next(iter(entry.subject.sample)).name!r}")
    for index, row in enumerate(items, 1):
        with _within(f"row {index}"):
            if not isinstance(row, Mapping):
                raise InputError(f"expected a table with counts and diagonal, not {shown(row)}")
            _check_keys(row, ("counts", "diagonal", "uncertainty"), ("counts", "diagonal"))
            counts = tuple(read_count(n, "a count") for n in _list(row["counts"], "counts", entry.dim))
            spread = f" ± {row['uncertainty']}" if "uncertainty" in row else ""
            values = _list(row["diagonal"], "diagonal", entry.dim)
            rows.append(Row(counts, tuple(Number.read(f"{value}{spread}") for value in values)))
    listing = "; ".join(
        f"{bracketed(r.counts)} give diag{bracketed(n.text for n in r.diagonal)}" for r in rows[:3]
    )
    more = f"; and {len(rows) - 3} more" if len(rows) > 3 else ""
    return Table(entry.subject, tuple(rows)), f"{entry.subject.heading} counts {listing}{more}."


KINDS: dict[str, tuple[Callable[[_Entry], Built], tuple[str, ...], tuple[str, ...]]] = {
    "identity": (_identity, ("left", "right"), ("variables",)),
    "symmetry": (_symmetry, (), ("map", "flip", "prior", "shows")),
    "vanishing": (_vanishing, ("components",), ("prior",)),
    "convexity": (_convexity, (), ("prior",)),
    "closed-form": (_closed_form, ("diagonal",), ("prior",)),
    "table": (_table, ("rows",), ("prior",)),
}
"""Each kind with its builder, its required keys and its optional ones."""


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_keys(table: Mapping[str, Any], known: Sequence[str], required: Sequence[str] = ()) -> None:
    for key in table:
        if key not in known:
            raise unknown_name(str(key), known, "key")
    for key in required:
        if key not in table:
            raise InputError(f"the key {key!r} is missing")


def _text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip() or len(value) > MAX_TEXT:
        raise InputError(f"{key} must be text of 1 to {MAX_TEXT} characters, not {shown(value)}")
    return " ".join(value.split())


def _list(value: Any, key: str, length: int | None = None) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple | sp.Tuple) or length not in (None, len(value)):
        raise InputError(f"{key} must be a list{f' of {length} items' if length else ''}, not {shown(value)}")
    return list(value)


def _exact(value: Any) -> Any:
    """A value of TOML's in a form that the language reads exactly."""
    if isinstance(value, list):
        return [_exact(item) for item in value]
    return str(value) if isinstance(value, Decimal) else value


def _names(source: Any) -> set[str]:
    if isinstance(source, str):
        with language.parser.quoting(source):
            return Syntax(source).names
    return {str(symbol) for symbol in source.free_symbols} if isinstance(source, sp.Basic) else set()
