"""One continuous prior on d levels: its values, and the structure found in its expression."""

from .model import Density, Tame, diagonal_symbols, eigenvalue_symbols

__all__ = ["Density", "Tame", "diagonal_symbols", "eigenvalue_symbols"]
