"""The mathematics of Bayesian quantum-state assignment, as SymPy objects."""

from ._lazy import lazy_exports

_HOMES = {
    "Derivation": ".derivation",
    "InputError": ".errors",
    "Prior": ".priors",
    "derive": ".derivation",
}
__all__ = sorted(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
