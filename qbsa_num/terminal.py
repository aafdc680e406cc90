"""Text that any terminal can show."""

import sys
import textwrap
import unicodedata

WIDTH = 80

_SPELLED = {
    "−": "-", "–": "-", "—": "-", "±": "+/-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~",
    "→": "->", "↦": "->", "↔": "<->", "√": "sqrt", "∞": "inf", "²": "^2", "³": "^3", "λ": "lambda",
    "‘": "'", "’": "'", "“": '"', "”": '"', "⟨": "<", "⟩": ">", "∫": "int", "∏": "prod", "∝": "~",
}  # fmt: skip


def one_line(text: object) -> str:
    """`text` without line breaks and control characters, which could redraw a screen or end a table row."""
    return " ".join(
        "".join(" " if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in str(text)).split()
    )


def showable(text: str) -> str:
    """`text` with every character that standard output cannot encode spelled in ASCII."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else _spell(c) for c in text)


def wrap(text: str, first: str = "", width: int = WIDTH) -> list[str]:
    """One paragraph as lines that hang under the end of `first`."""
    return textwrap.wrap(
        showable(one_line(text)),
        width,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _spell(character: str) -> str:
    if character in _SPELLED:
        return _SPELLED[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        word = name.split()[-1]
        return word.title() if "CAPITAL" in name else word.lower()
    if name.startswith("COMBINING"):
        return ""
    base = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (base or character.encode("ascii", "backslashreplace")).decode()
