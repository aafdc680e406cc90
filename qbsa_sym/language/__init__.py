"""The expression language of priors, claims, regions and numbers in files."""

from .adoption import adopt, exact_number
from .operations import Step
from .parser import parse, parse_number, parse_relation, state_names

__all__ = ["Step", "adopt", "exact_number", "parse", "parse_number", "parse_relation", "state_names"]
