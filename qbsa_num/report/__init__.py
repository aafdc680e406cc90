"""A `Report` for people: Markdown, one HTML page, JSON, figures, and a summary for the terminal."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from .folder import check_writable, publish
from .summary import terminal_text

if TYPE_CHECKING:
    from ..verification.results import Report

__all__ = ["check_writable", "terminal_text", "write"]


def write(report: "Report", folder: str | os.PathLike[str]) -> None:
    """Write `report.md`, `report.html`, `report.json` and `figures/`, all or nothing."""
    from . import pages
    from .figures import figures_of

    check_writable(folder)
    figures = figures_of(report)
    texts = {
        "report.html": pages.html(report, figures),
        "report.md": pages.markdown(report, figures),
        "report.json": json.dumps(report.to_dict(), indent=1, ensure_ascii=False) + "\n",
    }
    files = {figure.path: figure.png for figure in figures}
    files |= {name: text.encode(errors="replace") for name, text in texts.items()}
    publish(Path(folder), files)
