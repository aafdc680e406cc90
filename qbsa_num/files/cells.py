"""Delimited text as rows of cells, and cells as numbers, however a spreadsheet has spelled them."""

import csv
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from ..errors import InputError
from ..experiments.entries import shown

MAX_LINES = 100_000
MAX_LINE_LENGTH = 10_000
_SAMPLE = 200

# "#N/A" and "#REF!" are a spreadsheet's errors, and "####" a cell too narrow: none starts a comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+[,;\t]\s*\d)")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED = re.compile(r"([1-9]\d{0,2}([ '’.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII)
_AMBIGUOUS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(text: str, is_data: Callable[[list[str]], bool]) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter: the one under which most rows are data."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    if len(lines) > MAX_LINES:
        raise InputError(f"the table is past the limit of {MAX_LINES:,} lines")
    for number, line in lines:
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(f"line {number}: it is past the limit of {MAX_LINE_LENGTH:,} characters")
    lines = [(number, line) for number, line in lines if not _COMMENT.match(line.lstrip())]
    found = {mark: sum(is_data(_split(line, mark)) for _, line in lines[:_SAMPLE]) for mark in ",;\t| "}
    # Spaces also split a table that has tabs, but would close up its empty cells: they are the last resort.
    delimiter = max(",;\t|", key=found.__getitem__)
    if not found[delimiter] and found[" "]:
        delimiter = " "
    rows = (Row(number, _split(line, delimiter)) for number, line in lines)
    return [row for row in rows if any(row.cells)], delimiter


def _split(line: str, delimiter: str) -> list[str]:
    # Line by line, so that a stray quotation mark in a title cannot swallow the rows below it.
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [" ".join(re.sub("[\u200b\ufeff]", "", cell).split()) for cell in cells]


def unmarked(cell: str) -> str:
    """A cell without the marks that keep it as text in a spreadsheet: `'01` or `="01"`."""
    return cell.removeprefix("=").strip("'\"")


def read_number(cell: str, name: str, *, decimal_point: bool = False) -> Decimal:
    """The number in a cell. `decimal_point` says that the point in `1.500` cannot mark thousands."""
    if not cell:
        raise InputError(f"{name} is empty; a missing value is not taken for 0")
    text = unmarked(cell).replace("−", "-")
    if _AMBIGUOUS.fullmatch(text) and not (decimal_point and "." in text):
        raise InputError(
            f"{name} is {text}, which is ambiguous: the mark may separate thousands or decimals; "
            "save the numbers without thousands separators or padding zeros"
        )
    if len(text) < 50:
        if _PLAIN.fullmatch(text):
            return Decimal(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return Decimal(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}")
    raise InputError(f"{name} is {shown(cell)}, which is not a number")
