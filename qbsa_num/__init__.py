"""Assign quantum states by Bayes' rule, and check analytical claims against the numbers."""

from typing import TYPE_CHECKING

from qbsa_sym._lazy import lazy_exports

if TYPE_CHECKING:
    from .assignment import Assignment as Assignment
    from .assignment import assign as assign
    from .errors import ConvergenceWarning as ConvergenceWarning
    from .errors import FitWarning as FitWarning
    from .errors import InputError as InputError
    from .experiment import Experiment as Experiment
    from .files import from_qiskit as from_qiskit
    from .files import load as load
    from .integration import Integral as Integral
    from .integration import integrate as integrate
    from .measurement import Measurement as Measurement
    from .verification import Report as Report
    from .verification import verify as verify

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


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
