"""What the numeric layer raises and warns of."""

from qbsa_sym.errors import InputError

__all__ = ["ConvergenceWarning", "FitWarning", "InputError"]


class ConvergenceWarning(UserWarning):
    """A result missed its tolerance or failed a diagnostic; its `converged` is false."""


class FitWarning(UserWarning):
    """The counts are too far from what any plausible state predicts, so the model is in doubt."""
