"""Assign quantum states by Bayes' rule, and check analytical claims against the numbers."""

from qbsa_sym._lazy import lazy_exports

_HOMES = {
    "Assignment": ".assignment",
    "ConvergenceWarning": ".errors",
    "Experiment": ".experiment",
    "FitWarning": ".errors",
    "InputError": ".errors",
    "Integral": ".integration",
    "Measurement": ".measurement",
    "Report": ".verification",
    "assign": ".assignment",
    "from_qiskit": ".files",
    "integrate": ".integration",
    "load": ".files",
    "verify": ".verification",
}
__all__ = sorted(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
