"""Pictures of an `Assignment`.

Each function draws on the Axes that it is given, or on a new figure that pyplot does not know of, and
returns the Axes. None needs a display or changes matplotlib's settings.
"""

from .distribution import scalar
from .matrix import density_matrix
from .overview import save
from .simplex import triangle

__all__ = ["density_matrix", "save", "scalar", "triangle"]
