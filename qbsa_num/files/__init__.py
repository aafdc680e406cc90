"""Reading experiments from files."""

import os

from ..errors import InputError
from ..experiment import Experiment
from .experiment_file import parse_experiment
from .text import read_text


def load(path: str | os.PathLike[str]) -> Experiment:
    """Read an experiment from a JSON file."""
    text = read_text(path)
    try:
        return parse_experiment(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
