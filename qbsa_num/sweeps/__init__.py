"""Many assignments into one table, which survives a bad file and a killed run."""

from .rows import Options
from .run import sweep

__all__ = ["Options", "sweep"]
