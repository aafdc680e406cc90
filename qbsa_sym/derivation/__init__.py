"""The paper's analysis for any prior: symmetries, vanishing components, reduction and closed form."""

from .analysis import Derivation, derive, kept_permutations

__all__ = ["Derivation", "derive", "kept_permutations"]
