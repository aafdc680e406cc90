"""Several measurements on copies of one system."""

from dataclasses import dataclass
from typing import Any

from qbsa_sym.bloch import check_dim

from ..errors import InputError
from .entries import is_sequence, shown
from .measurement import DEFAULT_DIM, Measurement

MAX_EFFECTS = 100_000


@dataclass(frozen=True, eq=False)
class Experiment:
    """Measurements with their data, all on `dim` levels. There may be none."""

    dim: int
    measurements: tuple[Measurement, ...] = ()

    def __post_init__(self) -> None:
        vars(self).update(dim=check_dim(self.dim), measurements=tuple(self.measurements))
        for index, measurement in enumerate(self.measurements, 1):
            if not isinstance(measurement, Measurement):
                raise InputError(f"measurement {index}: expected a Measurement, not {shown(measurement)}")
            if measurement.dim != self.dim:
                raise InputError(
                    f"measurement {index}: its dimension is {measurement.dim}, "
                    f"but the experiment has dim {self.dim}"
                )
            if not measurement.has_data:
                raise InputError(f"measurement {index}: its counts (or region, or frequencies) are missing")
        check_size(sum(len(measurement.effects) for measurement in self.measurements))


def check_size(effects: int) -> None:
    """Refuse an experiment with too many effects."""
    if effects > MAX_EFFECTS:
        raise InputError(f"the experiment is past the limit of {MAX_EFFECTS:,} effects")


def as_experiment(data: Any, dim: int | None = None) -> Experiment:
    """An experiment from counts, a `Measurement`, an `Experiment`, a list of the last two, or `None`."""
    dim = None if dim is None else check_dim(dim)
    if data is None:
        items = []
    elif isinstance(data, Measurement | Experiment):
        items = [data]
    elif is_sequence(data):
        items = list(data)
    else:
        raise InputError(
            f"the data must be counts, a Measurement, a list of them or an Experiment, not {shown(data)}; "
            "load() reads files, and from_qiskit() reads dictionaries of counts"
        )
    parts = [item for item in items if isinstance(item, Measurement | Experiment)]
    if items and not parts:
        items = parts = [Measurement(items, dim=dim)]
    dim = dim or (parts[0].dim if parts else DEFAULT_DIM)
    measurements: list[Measurement] = []
    for item in items:
        if isinstance(item, Experiment) and item.dim != dim:
            raise InputError(f"the experiment has dimension {item.dim}, but dim is {dim}")
        measurements += item.measurements if isinstance(item, Experiment) else [item]
    return Experiment(dim, tuple(measurements))
