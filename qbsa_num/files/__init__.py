"""Reading experiments from files and from other programs' results."""

import os
import re
from pathlib import Path

from ..experiments.entries import located
from ..experiments.experiment import Experiment
from .experiment_file import parse_experiment
from .qiskit_counts import from_qiskit
from .settings import read_circular
from .tables import parse_table
from .text import read_text

__all__ = ["from_qiskit", "load"]


def load(path: str | os.PathLike[str], *, circular: str | None = None) -> Experiment:
    """Read an experiment from a JSON file, or from a table of counts in CSV or TSV.

    Args:
        path: the file, of at most 10 MB.
        circular: `"R=+i"` if right-circular polarisation is (1, i), or `"R=-i"` if it is (1, −i).
            A table with R or L is refused without it.
    """
    circular = read_circular(circular)
    text = read_text(path)
    with located(path):
        if Path(path).suffix.lower() == ".json" or re.match(r'\s*\{\s*"', text):
            return parse_experiment(text)
        return parse_table(text, circular)
