"""Prose as HTML and as Markdown. Text is always escaped; only a `Math` becomes markup."""

import re
from xml.etree import ElementTree

from latex2mathml.converter import convert
from markupsafe import Markup, escape

from ..terminal import one_line
from ..verification.results import Math, Prose

_BREAK_BEFORE = set("+−=≥≤↦→∝")
_OPENING, _CLOSING = set("([{⟨"), set(")]}⟩")
_ACTIVE = re.compile(
    r"[\\`*\[\]|~#]"
    r"|(?<![^\W_])_|_(?![^\W_])"  # An underscore inside a word is inert.
    r"|:(?=//|[\w+-]+:)|(?<=www)\.|(?<=\w)@"  # These would start links and emoji.
    r"|^[-+=](?=[-+=\s]|$)",
    re.IGNORECASE,
)


def to_html(prose: Prose | Math | str, display: bool = False) -> Markup:
    """HTML with MathML, which browsers render with no script and no network."""
    return Markup().join(
        _mathml(piece.latex, display) if isinstance(piece, Math) else escape(_flat(piece))
        for piece in _pieces(prose)
    )


def to_markdown(prose: Prose | Math | str, display: bool = False) -> str:
    """Markdown with mathematics in the backtick forms, which GitHub and GitLab pass on untouched."""
    if display and isinstance(prose, Math):
        return f"```math\n{_for_git_hosts(prose.latex)}\n```"
    return "".join(
        f"$`{_for_git_hosts(piece.latex)}`$" if isinstance(piece, Math) else _markdown_text(piece)
        for piece in _pieces(prose)
    ).strip()


def _pieces(prose: Prose | Math | str) -> Prose:
    """The pieces, with neighbouring texts joined, so that no markup can form across a seam."""
    joined: list[str | Math] = []
    for piece in prose if isinstance(prose, tuple) else (prose,):
        if not isinstance(piece, Math) and joined and isinstance(joined[-1], str):
            joined[-1] += str(piece)
        else:
            joined.append(piece if isinstance(piece, Math) else str(piece))
    return tuple(joined)


def _flat(text: str) -> str:
    """`one_line`, but a space at either end stays: it parts the text from a formula."""
    return one_line(f".{text}.")[1:-1]


def _markdown_text(text: str) -> str:
    text = _flat(text)
    lead = " " if text.startswith(" ") else ""
    text = _ACTIVE.sub(r"\\\g<0>", text.lstrip())
    text = re.sub(r"^(\d+)([.)])(?=\s|$)", r"\1\\\2", text)
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # GitHub looks for dollar signs after backslashes are gone; a span is its documented way to hide one.
    return lead + text.replace("$", r"<span>\$</span>")


def _for_git_hosts(latex: str) -> str:
    """GitHub forbids one macro, and reads a bare < as the start of a tag."""
    latex = re.sub(r"\\operatorname\{([^{}]*)\}", r"\\mathop{\\mathrm{\1}}\\nolimits", one_line(latex))
    return latex.replace("<", r"\lt ").replace(">", r"\gt ")


def _mathml(latex: str, display: bool) -> Markup:
    """The formula as a run of `<math>` elements, since browsers break lines only between them."""
    root = ElementTree.fromstring(re.sub(r' xmlns="[^"]*"', "", convert(latex), count=1))
    runs: list[list[ElementTree.Element]] = [[]]
    depth = 0
    for node in root[0]:
        sign = (node.text or "") if node.tag == "mo" else ""
        if depth == 0 and runs[-1]:
            last = runs[-1][-1]
            if last.tag == "mspace" and last.get("width") in ("1em", "2em"):
                runs.append([])
            elif sign in _BREAK_BEFORE and (last.tag != "mo" or last.text in _CLOSING):
                # At the head of a run the sign would otherwise be spaced as a unary one.
                node.set("form", "infix")
                runs.append([])
        depth += (sign in _OPENING) - (sign in _CLOSING)
        runs[-1].append(node)
    style = ' displaystyle="true"' if display else ""
    rows = ("".join(ElementTree.tostring(node, encoding="unicode") for node in run) for run in runs)
    return Markup("<wbr>".join(f"<math{style}><mrow>{row}</mrow></math>" for row in rows))
